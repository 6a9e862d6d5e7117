"""The step from a reading to `coordinator.data`, called directly."""

import pickle
from dataclasses import FrozenInstanceError, replace
from decimal import Decimal

import pytest

from custom_components.iec62056.meter.data import Aliases, MeterState, Moment
from custom_components.iec62056.meter.settings import MeterSettings
from custom_components.iec62056.meter.validation.calculated_power import calculable_powers
from custom_components.iec62056.meter.validation.step import validate
from custom_components.iec62056.metering import Quantity, decode
from custom_components.iec62056.metering.checks.totals import TotalsGuard

SETTINGS = MeterSettings(interval=60, serial="1", scales={"energy": 0})


def reading(total, power="1.000", serial="1"):
    return decode(f"/SIM5A\nC.1.0({serial})\n1.8.0({total:.3f}*kWh)\n1.7.0({power}*kW)\n!")


def run(*readings):
    results, state = [], MeterState()
    for minute, each in enumerate(readings):
        results.append(validate(each, state, SETTINGS, Moment(60 * minute, 60 * minute)))
        state = results[-1].state
    return results


def test_the_step_leaves_its_input_alone():
    state = MeterState()
    for minute, total in enumerate([100, 100.1, 0, 100.2, 100.3, 5, 5.1, 5.2, 5.3]):
        assert state.values is not None  # Fills the cache, which would count as a change.
        before = pickle.dumps(state)
        data = validate(reading(total), state, SETTINGS, Moment(60 * minute, 60 * minute))
        assert pickle.dumps(state) == before
        state = data.state
    with pytest.raises(FrozenInstanceError):
        data.is_current = False


def test_a_jump_is_held_back_and_then_reported_once():
    results = run(*map(reading, [100, 100.1, 5, 5.1, 5.2, 5.3]))
    shown = [str(data.values["1.8.0"].value) for data in results]
    assert shown == ["100.000", "100.100", "100.100", "100.100", "5.200", "5.300"]
    assert [len(data.jumps) for data in results] == [0, 0, 0, 0, 1, 0]


def test_another_meter_changes_no_value():
    data = run(reading(100), reading(7, serial="2"))[-1]
    assert (data.state.is_other_meter, data.values["1.8.0"].value) == (True, Decimal(100))


def test_a_negative_import_is_redefined_once_as_net_power():
    results = run(reading(100), reading(100, "-1.000"), reading(100), reading(100, "-1.000"))
    assert [len(data.redefined) for data in results] == [0, 1, 0, 0]
    assert {data.values["1.7.0"].quantity for data in results[1:]} == {Quantity.POWER}


def test_net_power_is_remembered_across_a_reading_without_that_line():
    without = decode("/SIM5A\nC.1.0(1)\n1.8.0(100.000*kWh)\n!")
    last = run(reading(100, "-1.000"), without, reading(100))[-1]
    assert (last.values["1.7.0"].quantity, last.redefined) == (Quantity.POWER, ())


@pytest.mark.parametrize("ratio", [7, 10, 200, 1000])
def test_a_ratio_allows_a_rise_by_its_pace_and_one_digit(ratio):
    settings, state = replace(SETTINGS, ratio=ratio), MeterState(totals=TotalsGuard(ratio=ratio))
    for minute, total in enumerate([100, 100.1, 101.7, 103.4]):  # 100 kW are 1.67 kWh a minute.
        data = validate(reading(total), state, settings, Moment(60 * minute, 60 * minute))
        state = data.state
    assert data.values["1.8.0"].value == Decimal("101.7") * ratio
    assert state.totals.resolution(data.values["1.8.0"]) == pytest.approx(0.001 * ratio)


def test_one_reading_under_a_clock_that_is_ahead_holds_no_total_back():
    day, state, shown = 86_400, MeterState(), []
    for days, error in enumerate([0, 0, 400 * day, 0, 0]):
        moment = Moment(days * day + error, days * day)
        data = validate(reading(5000 + 20 * days), state, SETTINGS, moment)
        state = data.state
        shown.append(data.values["1.8.0"].value)
    assert shown == [5000, 5020, 5040, 5060, 5080]


def test_a_total_with_an_alias_has_a_calculated_power():
    state = MeterState(aliases=Aliases({"1.8.0": "older"}))
    for minute in range(10):
        data = validate(
            reading(100 + minute / 50), state, SETTINGS, Moment(60 * minute, 60 * minute)
        )
        state = data.state
    (power,) = calculable_powers(data.values.values())
    assert state.powers[power.identity].value == 1200
