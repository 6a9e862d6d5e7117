"""The worked examples in the policy's docstrings."""

from dataclasses import replace
from datetime import UTC

import pytest

from custom_components.iec62056.guard.policy.budget import PeakReserve, within_budget
from custom_components.iec62056.guard.policy.directions import exporting
from custom_components.iec62056.guard.policy.effects import EffectEstimator
from custom_components.iec62056.guard.policy.model import (
    Budget,
    Estimate,
    Kind,
    Limits,
    Load,
    Pause,
    Readings,
)
from custom_components.iec62056.guard.policy.rules import decide
from custom_components.iec62056.guard.policy.tariff import Tariff, Window

LIMITS = Limits(preferred=5000, normal=7500, maximum=10_000)
TARIFF = replace(LIMITS, is_budget_first=True, budget=Budget(5000, 900, 600, 0))
HEATER = Load(id="heater", kind=Kind.HEATER, power=2000)
BOILER = Load(id="boiler", kind=Kind.BOILER, power=2000)
CHARGER = Load(id="charger", kind=Kind.CHARGER, power=16 * 230, step=1 / 16, least=6 / 16)


def levels(watts, running=(), paused=(), limits=LIMITS, age=0):
    readings = Readings(power=Estimate(watts, watts), reported_at=-age)
    loads = [*running, *(replace(load, level=0) for load in paused)]
    pauses = {load.id: Pause(since=-1000, priority=load.priority) for load in paused}
    return {c.load.id: c.level for c in decide(readings, limits, loads, pauses, 0).commands}


def quarter(watts, since, until):
    window = Window(Tariff.QUARTER, UTC)
    for time in range(since, until + 1, 5):
        window.report(watts, time)
    return window


def test_the_four_rules():
    assert levels(8000, [HEATER], [BOILER], age=151) == {}
    assert levels(8000, [HEATER], [BOILER], age=600) == {"boiler": 1}
    assert levels(6500, [HEATER, BOILER]) == {"boiler": 0}
    assert levels(7500, [HEATER, BOILER]) == {"boiler": 0, "heater": 0}
    assert levels(900, paused=[HEATER, BOILER]) == {"heater": 1}
    assert levels(4680, [CHARGER], [HEATER]) == {"charger": 8 / 16}


def test_a_heaters_priority():
    def priority(degrees, before):
        return replace(HEATER, shortfall=21 - degrees, previous_priority=before).priority

    assert [priority(19, 25), priority(18.9, 25)] == [25, 13]
    assert [priority(19.4, 13), priority(19.5, 13)] == [13, 25]


def test_a_cold_heater_replaces_the_boiler():
    cold = replace(HEATER, shortfall=3)
    assert levels(4500, [BOILER], [cold], TARIFF) == {"heater": 1}
    assert levels(6500, [BOILER, cold], limits=TARIFF) == {"boiler": 0}


def test_a_minimum_run_must_fit_the_next_window():
    late = replace(TARIFF, preferred=7000, budget=Budget(5000, 900, 150, 300_000))
    heater = replace(HEATER, min_on=600)
    assert levels(3900, paused=[heater], limits=late) == {"heater": 1}
    assert levels(3901, paused=[heater], limits=late) == {}


def test_unused_energy_is_spent():
    assert quarter(3000, 0, 450).allowed(5000, 10_000, 450) == 7000
    limits = within_budget(TARIFF, quarter(4000, 0, 300), 10, 300)
    assert limits.preferred == pytest.approx(5370)
    assert levels(5616, [HEATER], limits=limits) == {}
    assert levels(5617, [HEATER], limits=limits) == {"heater": 0}


def test_the_reserve_covers_the_time_until_a_pause():
    limits, reserve = replace(TARIFF, budget=Budget(5000, 900, 600, 30_000)), PeakReserve()
    for now, watts in enumerate((500, 3500)):
        readings = Readings(power=Estimate(watts, watts), interval=10)
        present = reserve.applied(limits, readings, [replace(HEATER, is_idle=True)], {}, now)
    assert present.reserve_limit == 3500 + 1000


def test_missing_time_lowers_a_peak():
    assert quarter(1000, 45, 900).billed_peak(900) == 950


def test_an_estimate_spans_a_pause_that_the_meter_does_not_show_yet():
    estimator = EffectEstimator()
    estimator.report(6000, 0)
    estimator.expect(-2000, 0)
    assert estimator.estimate == Estimate(low=4000, high=6000)


def test_the_power_tells_which_phase_exports():
    surely, _ = exporting({0: 10, 1: 2, 2: 2}, -1380, 230)
    assert surely == {0}
