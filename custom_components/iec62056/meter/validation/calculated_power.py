"""Calculates power from energy totals, for meters that send no power."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from decimal import Decimal

from ...metering import Quantity, Reading, Role, Value
from ...metering.checks.totals import fastest_rise
from ...metering.rate import Rate
from ..data import MeterState
from ..settings import MeterSettings
from .totals import Judged

# The key of a total, and the power that is calculated from it.
_POWERS = {
    "1.8.0": Quantity.POWER_IMPORT,
    "2.8.0": Quantity.POWER_EXPORT,
    "15.8.0": Quantity.POWER_ABSOLUTE,
}
_SENT_POWERS = {Quantity.POWER, *_POWERS.values()}
_MISSED_READINGS = 2
_SHORTEST_OUTAGE_SECONDS = 60


def calculate_powers(
    state: MeterState, sent: Reading, judged: Judged, ratio: Decimal, time: float
) -> tuple[dict[str, Rate], dict[str, Value]]:
    """Return the state's rates and powers after a reading, which is without the ratio."""
    jumped = {value.identity for value, _ in judged.jumps}
    rates, powers = dict(state.rates), dict(state.powers)
    for total in sent.values:
        if not total.is_total or total.key not in _POWERS:
            continue
        rate = rates.get(name := total.identity)
        rate = rates[name] = copy(rate) if rate and name not in jumped else Rate()
        watts = None
        if (kwh := total.in_base_unit) is not None:
            if name not in judged.held:
                watts = rate.add(kwh, total.resolution, time)
            elif rate.last_kwh is not None and 0 < kwh - rate.last_kwh <= fastest_rise(total, 1):
                continue  # A register that moves in large steps is held back after each step.
        number = None if watts is None else Decimal(round(watts * float(ratio)))
        powers[name] = Value(total.key, total.address, number, "W", _POWERS[total.key])
    return rates, powers


def after_failure(state: MeterState, settings: MeterSettings, time: float) -> MeterState:
    """Start again after an outage. The mean across the outage is not the present power."""
    longest_gap = _MISSED_READINGS * settings.interval + _SHORTEST_OUTAGE_SECONDS
    return (
        replace(state, rates={}) if time - (state.read_at_monotonic or 0) > longest_gap else state
    )


def calculable_powers(values: Iterable[Value]) -> list[Value]:
    """Return an empty power for each energy total. It is a main value if no power is sent."""
    values = list(values)
    sends_power = any(v.quantity in _SENT_POWERS and v.role is not Role.HIDDEN for v in values)
    return [
        Value(
            total.key,
            total.address,
            None,
            "W",
            _POWERS[total.key],
            role=Role.EXTRA if sends_power else total.role,
            alias=total.alias,
        )
        for total in values
        if total.key in _POWERS and total.is_total
    ]
