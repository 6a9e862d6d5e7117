import pytest

from custom_components.iec62056.guard.tariff import Tariff
from scripts.winter_week import LIMITS, Week, simulate


def test_the_guard_flattens_a_winter_week_and_keeps_the_rooms_warm():
    free, guarded = simulate(guarded=False), simulate(guarded=True)
    assert max(guarded.means(900)) < LIMITS.normal < max(free.means(900))
    assert guarded.minutes_over(LIMITS.preferred) < free.minutes_over(LIMITS.preferred) / 2
    assert min(room.lowest for room in guarded.stores[:-1]) > 18.5


@pytest.mark.parametrize("tariff", Tariff)
def test_a_tariffs_limit_holds_through_a_cold_week(tariff):
    week = simulate(guarded=True, degrees=-12, tariff=tariff)
    seconds = 900 if tariff is Tariff.QUARTER else 3600
    alone = Week([], week.uncontrolled).means(seconds)
    # Where cooking takes all of the limit, nothing makes up for the seconds until a pause.
    pairs = zip(week.means(seconds), alone, strict=True)
    assert [mean for mean, own in pairs if mean > max(5000, own + 100)] == []
    assert min(room.lowest for room in week.stores[:-1]) > 18.5
