from functools import partial

import pytest

from custom_components.iec62056.guard.policy.tariff import Tariff
from scripts.winter_week import LIMITS, simulate


def test_the_guard_flattens_a_winter_week_and_keeps_the_rooms_warm():
    free, guarded = simulate(guarded=False), simulate(guarded=True)
    assert max(guarded.means(900)) < LIMITS.normal < max(free.means(900))
    assert guarded.minutes_over(LIMITS.preferred) < free.minutes_over(LIMITS.preferred) / 2
    assert min(room.lowest for room in guarded.stores[:-1]) > 18.5


@pytest.mark.parametrize(
    ("tariff", "seconds", "seed"), [(Tariff.HOUR, 3600, 1), (Tariff.QUARTER, 900, 11)]
)
def test_a_tariffs_limit_holds_through_cold_days_and_costs_no_warmth(tariff, seconds, seed):
    # Without the reserve, seed 11 breaks a quarter-hour on the first day and on the third.
    days = partial(simulate, guarded=True, degrees=-12, tariff=tariff, seed=seed, days=3)
    kept, broken = days(is_budget_first=True), days(is_budget_first=False)
    assert kept.broken_windows(seconds, 5000) == []
    assert broken.broken_windows(seconds, 5000)
    assert kept.cold_hours < broken.cold_hours
    assert kept.stores[-1].lowest > broken.stores[-1].lowest - 2
