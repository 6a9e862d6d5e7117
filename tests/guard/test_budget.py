from dataclasses import replace
from datetime import UTC

import pytest

from custom_components.iec62056.guard.policy.budget import PeakReserve, within_budget
from custom_components.iec62056.guard.policy.model import Estimate, Kind, Limits, Load, Readings
from custom_components.iec62056.guard.policy.rules import decide
from custom_components.iec62056.guard.policy.tariff import Tariff, Window

LIMITS = Limits(preferred=5000, normal=7500, maximum=10_000, is_budget_first=True)
HEATER = Load(id="heater", kind=Kind.HEATER, power=1500)
IDLE = Load(id="idle", kind=Kind.HEATER, power=1500, is_idle=True)
CHARGER = Load(id="car", power=16 * 230, level=8 / 16, step=1 / 16, least=6 / 16)


def commands(loads, *uses, limits=LIMITS):
    """Decide after the house alone has used each (watts, seconds), with the loads as they are."""
    window, now = Window(Tariff.QUARTER, UTC), 0
    reserve = PeakReserve()
    for own, seconds in uses:
        watts = own + sum(load.used * load.power for load in loads)
        for _ in range(seconds // 10):
            window.report(watts, now := now + 10)
            readings = Readings(power=Estimate(watts, watts), reported_at=now, interval=10)
            present = reserve.applied(
                within_budget(limits, window, 10, now), readings, loads, {}, now
            )
    decision = decide(readings, present, loads, {}, now)
    return {each.load.id: (round(each.level, 3), each.reason) for each in decision.commands}


COOKING_AT_THE_TURN = ((500, 600), (3000, 290))


def test_a_window_begins_with_saving_while_somebody_cooks():
    assert commands([HEATER, IDLE], *COOKING_AT_THE_TURN) == {"heater": (0, "keeping_reserve")}


@pytest.mark.parametrize(
    ("loads", "uses", "limits"),
    [
        pytest.param([HEATER], COOKING_AT_THE_TURN, LIMITS, id="all loads fit"),
        pytest.param([HEATER, IDLE], [(3000, 890)], LIMITS, id="the house always takes that"),
        pytest.param([HEATER, IDLE], [(500, 600), (3000, 200)], LIMITS, id="enough is saved"),
        pytest.param(
            [replace(HEATER, is_below_floor=True), IDLE], COOKING_AT_THE_TURN, LIMITS, id="too cold"
        ),
        pytest.param(
            [HEATER, IDLE],
            COOKING_AT_THE_TURN,
            replace(LIMITS, is_budget_first=False),
            id="the priorities come first",
        ),
    ],
)
def test_no_reserve_is_kept_without_need(loads, uses, limits):
    assert commands(loads, *uses, limits=limits) == {}


@pytest.mark.parametrize(("tells_idle", "is_paused"), [(False, True), (True, False)])
def test_cooking_is_not_taken_to_be_over_while_a_switch_may_hide_it(tells_idle, is_paused):
    # The same drop: either the cooking has ended, or the thermostat behind the switch has cut out.
    boiler = Load(id="boiler", kind=Kind.BOILER, power=2000, tells_idle=tells_idle)
    assert bool(commands([boiler, IDLE], (500, 500), (3000, 100), (1700, 290))) == is_paused


def test_a_car_is_slowed_for_the_reserve_and_not_stopped():
    cold = replace(HEATER, power=100, shortfall=3)
    assert commands([CHARGER, cold, IDLE], *COOKING_AT_THE_TURN) == {
        "car": (6 / 16, "keeping_reserve"),
        "heater": (0, "keeping_reserve"),
    }


@pytest.mark.parametrize(("own", "is_held"), [(4000, False), (4950, True), (7000, False)])
def test_an_idle_load_is_paused_only_where_its_start_would_decide_the_window(own, is_held):
    assert bool(commands([IDLE], (own, 100))) == is_held


@pytest.mark.parametrize(("seconds", "is_paused"), [(10, False), (700, True)])
def test_a_small_excess_is_borne_while_it_can_be_made_up_for(seconds, is_paused):
    assert bool(commands([HEATER], (3500, seconds))) == is_paused


@pytest.mark.parametrize(("interval", "allowed"), [(1, 4943), (10, 4913), (60, 4747), (300, 4500)])
def test_a_slower_sensor_needs_a_wider_margin(interval, allowed):
    limits = within_budget(LIMITS, Window(Tariff.QUARTER, UTC), interval, 0)
    assert round(limits.preferred) == allowed
