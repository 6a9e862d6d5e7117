"""Plausibility checks: value ranges, power against currents, and tariffs against totals."""

import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Any

from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Reading, Role, Value

_ANY = float("inf")
_DIRECTED_POWERS = (Quantity.POWER_IMPORT, Quantity.POWER_EXPORT)
# The limits for any meter, in each dimension's base unit.
_POSSIBLE = {
    Quantity.VOLTAGE: (0, 1e6),
    Quantity.FREQUENCY: (0, 500),
    Quantity.POWER_FACTOR: (-100, 100),
    Quantity.POWER_IMPORT: (0, _ANY),
}
# Tighter limits for values whose meaning or scale is assumed: those of the low-voltage grid.
_BELIEVABLE = {
    Quantity.VOLTAGE: (0, 500),
    Quantity.CURRENT: (-10_000, 10_000),
    Quantity.FREQUENCY: (0, 70),
    Quantity.POWER_FACTOR: (-1, 1),
    Quantity.POWER: (-5e6, 5e6),
    Quantity.ENERGY_IMPORT: (0, _ANY),
    Quantity.ENERGY_EXPORT: (0, _ANY),
    **dict.fromkeys(
        (*_DIRECTED_POWERS, Quantity.REACTIVE_POWER_IMPORT, Quantity.REACTIVE_POWER_EXPORT),
        (0, 5e6),
    ),
}
_LEAST_MAINS_VOLTS = 50
_NOMINAL_VOLTS = 230
# Power and currents are not sampled together, and a power factor may be poor.
_MOST_POWER_PER_VA, _MOST_VA_PER_POWER, _SLACK_WATTS = 3, 6, 500
_PHASES = (
    ("32.7.0", "31.7.0", "21.7.0", "22.7.0"),
    ("52.7.0", "51.7.0", "41.7.0", "42.7.0"),
    ("72.7.0", "71.7.0", "61.7.0", "62.7.0"),
)
_PHASE_IMPORTS, _EXPORTS = ("21.7.0", "41.7.0", "61.7.0"), ("2.7.0", "22.7.0", "42.7.0", "62.7.0")
_IMPORTS_AND_EXPORTS = {"1.7.0", *_PHASE_IMPORTS, *_EXPORTS}
_SLACK_SHARE = 0.1
_TARIFF = re.compile(r"([12])\.8\.[1-9]")


def figures(values: Iterable[Value]) -> dict[str, float]:
    """Return the measurements by key, converted to base units."""
    return {
        value.key: float(value.value * UNIT_SIZE.get(value.unit or "", 1))
        for value in values
        if value.quantity is not Quantity.REGISTER and isinstance(value.value, Decimal)
    }


def out_of_range(values: tuple[Value, ...]) -> set[str]:
    """Return the keys of the values that are out of range. Assumed values have tighter limits."""
    keys, volts = set(), {}
    for value in values:
        limits = (_BELIEVABLE if value.is_assumed else _POSSIBLE).get(value.quantity)
        if limits and isinstance(value.value, Decimal) and value.role is not Role.HIDDEN:
            figure = float(value.value * UNIT_SIZE.get(value.unit or "", 1))
            if not limits[0] <= figure <= limits[1]:
                keys.add(value.key)
            elif value.is_assumed and value.quantity is Quantity.VOLTAGE:
                volts[value.key] = figure
    # A dead phase can show any voltage, but at least one phase must be powering the meter.
    return keys | volts.keys() if 0 < max(volts.values(), default=0) < _LEAST_MAINS_VOLTS else keys


def power_and_volt_amperes(known: dict[str, float]) -> tuple[float, float] | None:
    """Return the active power, and the sum of volts times amperes, if both are there."""
    phases = [(known.get(u, _NOMINAL_VOLTS), known[i]) for u, i, *_ in _PHASES if i in known]
    powers = [abs(known[key]) for key in ("1.7.0", "2.7.0", "16.7.0") if key in known]
    return (max(powers), sum(abs(u * i) for u, i in phases)) if phases and powers else None


def fits_currents(known: dict[str, float]) -> bool:
    """Return whether the power is consistent with the currents; True if either is missing."""
    if (both := power_and_volt_amperes(known)) is None:
        return True
    power, volt_amperes = both
    live = [i for u, i, *_ in _PHASES if u in known] or [i for _, i, *_ in _PHASES]
    has_all = all(i in known for i in live)
    if has_all and power > _MOST_POWER_PER_VA * volt_amperes + _SLACK_WATTS:
        return False
    # One phase may export what another imports, which only per-phase powers would show.
    by_phase = [abs(known[key]) for _, _, *keys in _PHASES for key in keys if key in known]
    currents = sorted(
        abs(known[i]) * known.get(u, _NOMINAL_VOLTS) for u, i, *_ in _PHASES if i in known
    )
    least = volt_amperes if by_phase else currents[-1] - sum(currents[:-1])
    flow = max(power, sum(by_phase)) + known.get("3.7.0", 0) + known.get("4.7.0", 0)
    return least <= _MOST_VA_PER_POWER * flow + _SLACK_WATTS


def fits_tariffs(known: dict[str, float]) -> bool:
    """Return whether the sum of the tariffs does not exceed their total."""
    sums = {"1": 0.0, "2": 0.0}
    for key, figure in known.items():
        if tariff := _TARIFF.fullmatch(key):
            sums[tariff[1]] += figure
    return all(part <= known.get(f"{kind}.8.0", _ANY) + 0.01 for kind, part in sums.items())


def without_false_total_power(reading: Reading) -> Reading:
    """Blank an import power that is only one phase's, and show the phases' powers instead.

    An Elster T510 shows its phases in turn under the code of the total.
    """
    values = reading.values
    known = figures([value for value in values if value.key in _IMPORTS_AND_EXPORTS])
    if not known.keys() >= {"1.7.0", *_PHASE_IMPORTS} or any(map(known.get, _EXPORTS)):
        return reading
    total, phases = known["1.7.0"], [known[key] for key in _PHASE_IMPORTS]
    if not any(abs(total - each) <= 0.05 * each + 5 for each in phases):
        return reading
    # A phase's power may have no sign, and then an exporting phase lowers the total.
    sums = [sum(phases), *(abs(sum(phases) - 2 * each) for each in phases)]
    is_explained = any(abs(total - each) <= _SLACK_SHARE * sum(phases) + 50 for each in sums)
    if is_explained or not total or min(phases) < 0:
        return reading
    changes: dict[str, dict[str, Any]] = {key: {"role": Role.MAIN} for key in _PHASE_IMPORTS}
    changes["1.7.0"] = {"value": None}
    return replace(reading, values=tuple(replace(v, **changes.get(v.key, {})) for v in values))


def without(reading: Reading, keys: set[str]) -> Reading:
    """Return the reading with the values of `keys` turned into raw registers.

    The exception is an import power that the meter itself labels, in a reading without an export
    power: it becomes the net power.
    """
    if not keys:
        return reading
    has_export = any(value.quantity is Quantity.POWER_EXPORT for value in reading.values)

    def raw(value: Value) -> Value:
        if value.quantity is Quantity.POWER_IMPORT and not (has_export or value.is_assumed):
            return replace(value, quantity=Quantity.POWER)  # Negative, so it is net power.
        return Value(value.key, value.address, value.value, value.unit)

    return replace(reading, values=tuple(raw(v) if v.key in keys else v for v in reading.values))
