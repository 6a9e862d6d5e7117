from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.guard.policy.effects import EffectEstimator
from custom_components.iec62056.guard.policy.model import (
    Estimate,
    Kind,
    Limits,
    Load,
    Pause,
    Phase,
    Readings,
    Reason,
)
from custom_components.iec62056.guard.policy.rules import decide

NOW = 100_000
LIMITS = Limits(preferred=5000, normal=7000, maximum=9000, amperes=25)
LOW, NORMAL, HIGH = (
    Load(id=name, power=1000, fixed_priority=p)
    for name, p in (("low", 25), ("normal", 15), ("high", 5))
)


def run(watts, *loads, paused=None, amperes=(), **known):
    """`paused` gives the seconds since each load was paused."""
    pauses = {
        load.id: Pause(since=NOW - paused[load.id], priority=known.pop("was", load.priority))
        for load in loads
        if load.id in (paused or {})
    }
    readings = Readings(
        power=Estimate(watts, watts),
        currents={n: Estimate(a, a) for n, a in enumerate(amperes)},
        **{"reported_at": NOW, "last_pause": NOW - min((paused or {0: NOW}).values()), **known},
    )
    loads = [
        replace(load, level=0) if load.id in pauses and load.step == 1 else load for load in loads
    ]
    return decide(readings, LIMITS, loads, pauses, NOW)


def levels(decision):
    return {command.load.id: round(command.level, 2) for command in decision.commands}


@pytest.mark.parametrize(
    ("watts", "paused", "overloaded"),
    [
        (5000, [], False),
        (5001, ["low"], False),
        (8000, ["low"], False),
        (8001, ["low", "normal"], False),
        (11_001, ["low", "normal", "high"], False),
        (12_001, ["low", "normal", "high"], True),
    ],
)
def test_three_limits(watts, paused, overloaded):
    decision = run(watts, HIGH, LOW, NORMAL)
    assert (list(levels(decision)), decision.is_overloaded) == (paused, overloaded)


@pytest.mark.parametrize(
    ("kind", "shortfall", "priority"),
    [
        ("heater", 2, 25),
        ("heater", 2.1, 13),
        ("boiler", 0, 28),
        ("boiler", 10, 15),
        ("boiler", 25, 8),
        ("other", 25, 20),
    ],
)
def test_priority_follows_temperature_unless_fixed(kind, shortfall, priority):
    load = Load(id="a", power=1, kind=Kind(kind), shortfall=shortfall)
    assert (load.priority, replace(load, fixed_priority=0).priority) == (priority, 0)


def test_idle_blocked_and_shielded_loads_are_passed_over():
    decision = run(
        5500,
        replace(LOW, id="idle", is_idle=True),
        replace(LOW, id="failing", blocked=Reason.NOT_RESPONDING),
        replace(LOW, id="by hand", protected=Reason.MANUAL_OVERRIDE),
        replace(LOW, id="just on", min_on=60, on_since=NOW - 59),
        replace(LOW, fixed_priority=20),
    )
    assert list(decision.reasons.values()) == [
        "not_running",
        "not_responding",
        "manual_override",
        "minimum_on_time",
        "over_preferred_limit",
    ]
    assert levels(decision) == {"low": 0}
    assert levels(run(9001, replace(LOW, protected=Reason.MANUAL_OVERRIDE))) == {"low": 0}


@pytest.mark.parametrize(
    ("watts", "load", "age", "known", "reason", "returns"),
    [
        (4000, LOW, 300, {}, "within_limits", True),
        (4000, LOW, 299, {}, "waiting_for_delay", False),
        (4001, LOW, 300, {}, "no_room", False),
        (6000, NORMAL, 1, {"was": 25}, "within_limits", True),
        (4000, LOW, 300, {"last_return": NOW - 5}, "waiting_for_turn", False),
        (4000, LOW, 300, {"is_expensive": True}, "expensive_hour", False),
        (4000, replace(LOW, min_off=600), 300, {}, "minimum_off_time", False),
        (0, replace(LOW, power=6000), 300, {}, "never_fits", False),
        (8000, LOW, 7200, {"is_expensive": True}, "maximum_off_time", True),
        (8000, replace(LOW, protected=Reason.MANUAL_OVERRIDE), 300, {}, "within_limits", True),
        (9000, replace(LOW, draws_anyway=True), 300, {}, "within_limits", True),
        (8001, LOW, 7200, {}, "no_room", False),
        (1000, LOW, 300, {"amperes": [21]}, "no_room", False),
        (1000, LOW, 599, {"reported_at": NOW - 599}, "sensor_silent", False),
        (9999, LOW, 600, {"reported_at": NOW - 600}, "sensor_silent", True),
    ],
)
def test_returns(watts, load, age, known, reason, returns):
    decision = run(watts, load, paused={load.id: age}, **known)
    assert (decision.reasons[load.id], levels(decision)) == (
        reason,
        {load.id: 1} if returns else {},
    )


def test_the_most_important_returns_first_and_among_equals_the_coldest():
    cold = replace(LOW, id="z cold", shortfall=1)
    assert levels(run(0, LOW, cold, NORMAL, paused={"low": 999, "z cold": 999, "normal": 999})) == {
        "normal": 1
    }
    assert levels(run(0, LOW, cold, paused={"low": 999, "z cold": 999})) == {"z cold": 1}


def test_expensive_hours_pause_only_low_priorities():
    assert levels(run(100, LOW, NORMAL, is_expensive=True)) == {"low": 0}


def test_a_throttled_load_gives_and_takes_just_what_is_needed():
    boiler = replace(LOW, power=3000, step=0.05)
    assert levels(run(5700, boiler)) == {"low": 0.75}
    assert levels(run(4650, replace(boiler, level=0.5), paused={"low": 999})) == {"low": 0.6}


def test_a_phase_over_its_limit_pauses_a_load_on_that_phase():
    loads = replace(LOW, phase=Phase.L1), replace(HIGH, phase=Phase.L2)
    assert run(3000, *loads, amperes=[5, 26, 5]).reasons == {
        "low": "within_limits",
        "high": "over_phase_limit",
    }
    assert run(3000, *loads, amperes=[5, 5, 26]).is_overloaded


def test_a_pause_counts_until_the_meter_shows_it_or_plainly_never_will():
    estimator = EffectEstimator()
    estimator.report(6000, 0)
    estimator.expect(-2000, 0)
    lows = []
    for time, watts in ((2, 6000), (4, 5000), (6, 5500), (16, 5500)):
        estimator.report(watts, time)
        lows.append(estimator.estimate.low)
    assert lows == [4000, 4000, 4500, 5500]


ANY_LOADS = st.lists(
    st.builds(
        Load,
        id=st.uuids().map(str),
        power=st.integers(100, 6000),
        fixed_priority=st.integers(0, 30),
        level=st.sampled_from([0, 1]),
        blocked=st.sampled_from([None, None, Reason.OUT_OF_REACH]),
        protected=st.sampled_from([None, None, Reason.MANUAL_OVERRIDE]),
    ),
    max_size=8,
    unique_by=lambda load: load.id,
)


@given(st.integers(-2000, 20_000), ANY_LOADS, st.randoms(use_true_random=False))
def test_the_rules_hold_for_any_house(watts, loads, random):
    paused = {
        load.id: random.choice([1, 400, 8000])
        for load in loads
        if not load.level and random.random() < 0.7
    }
    decision = run(watts, *loads, paused=paused)
    assert decision.reasons.keys() == {load.id for load in loads}
    assert levels(decision) == levels(run(watts, *reversed(loads), paused=paused))

    remaining = watts
    for load, level, reason in decision.commands:
        assert load.blocked is None
        hard = reason is Reason.MAXIMUM_OFF_TIME or load.protected
        limit = LIMITS.maximum if hard else LIMITS.for_priority(load.priority)[0]
        if level:
            assert (load.id in paused, len(decision.commands)) == (True, 1)
            assert watts + load.power <= limit
        else:
            assert remaining > limit
            remaining -= load.power
    assert decision.is_overloaded == (remaining > LIMITS.maximum)
    if decision.is_overloaded:
        assert levels(decision).keys() == {
            load.id for load in loads if load.level and not load.blocked
        }
