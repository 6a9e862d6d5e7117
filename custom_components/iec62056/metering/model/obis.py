"""The meanings of the OBIS codes for electricity, shared by all protocols."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache

from .quantities import Quantity
from .reading import Role, Value

_PRESENT = {
    1: Quantity.POWER_IMPORT,
    2: Quantity.POWER_EXPORT,
    3: Quantity.REACTIVE_POWER_IMPORT,
    4: Quantity.REACTIVE_POWER_EXPORT,
    **dict.fromkeys(range(5, 9), Quantity.REACTIVE_POWER),
    9: Quantity.APPARENT_POWER,
    11: Quantity.CURRENT,
    12: Quantity.VOLTAGE,
    13: Quantity.POWER_FACTOR,
    14: Quantity.FREQUENCY,
    15: Quantity.POWER_ABSOLUTE,
    16: Quantity.POWER,
}
_COUNTERS = {
    1: Quantity.ENERGY_IMPORT,
    2: Quantity.ENERGY_EXPORT,
    3: Quantity.REACTIVE_ENERGY_IMPORT,
    4: Quantity.REACTIVE_ENERGY_EXPORT,
    **dict.fromkeys(range(5, 9), Quantity.REACTIVE_ENERGY),
    15: Quantity.ENERGY_ABSOLUTE,
}
_MAXIMA = {1: Quantity.PEAK_DEMAND_IMPORT, 2: Quantity.PEAK_DEMAND_EXPORT}
_AVERAGES = {1: Quantity.AVERAGE_DEMAND_IMPORT, 2: Quantity.AVERAGE_DEMAND_EXPORT}
_BY_GROUP_D = {4: _AVERAGES, 6: _MAXIMA, 7: _PRESENT, 8: _COUNTERS}
_MAIN = re.compile(r"([357][12]|1|2|16)\.7\.0|[12]\.8\.1?\d")
# Israeli meters number their tariffs from 11.
_TARIFF = re.compile(r"([1-8]|15)\.8\.(1?)[1-9]")
_ACTIVE_POWER = (Quantity.POWER, Quantity.POWER_IMPORT, Quantity.POWER_EXPORT)


@dataclass(frozen=True, slots=True)
class Meaning:
    """What a code measures."""

    quantity: Quantity
    detail: str = ""
    role: Role = Role.EXTRA


UNKNOWN = Meaning(Quantity.REGISTER)
_IRREGULAR = {
    "91.7.0": Meaning(Quantity.CURRENT, "N"),
    "131.7.0": Meaning(Quantity.REACTIVE_POWER),
    "151.7.0": Meaning(Quantity.REACTIVE_POWER, "L1"),
    "171.7.0": Meaning(Quantity.REACTIVE_POWER, "L2"),
    "191.7.0": Meaning(Quantity.REACTIVE_POWER, "L3"),
    "97.97.0": Meaning(Quantity.ERROR_CODE, role=Role.MAIN),
}


@lru_cache(maxsize=1024)
def meaning(code: str) -> Meaning:
    """Return the meaning of an OBIS code in the form C.D.E, or `UNKNOWN`."""
    if code in _IRREGULAR:
        return _IRREGULAR[code]
    if not re.fullmatch(r"[0-9]{1,2}\.(?:[467]\.[0-9]|8\.(?:[0-9]|1[1-9]))", code):
        return UNKNOWN
    group_c, group_d, tariff = map(int, code.split("."))
    # Group C repeats every 20: all phases together, then L1, L2 and L3.
    phase, kind = divmod(group_c, 20)
    quantity = _BY_GROUP_D[group_d].get(kind)
    # For an instantaneous value (D = 7), group E is the harmonic, not a tariff.
    if quantity is None or phase > 3 or (group_d == 7 and tariff):
        return UNKNOWN
    details = (
        f"Q{kind - 4}" if 5 <= kind <= 8 else "",
        f"L{phase}" if phase else "",
        f"T{tariff}" if tariff else "",
    )
    is_main = _MAIN.fullmatch(code) or code in ("11.7.0", "12.7.0")
    return Meaning(quantity, " ".join(filter(None, details)), Role.MAIN if is_main else Role.EXTRA)


def measured(code: str, address: str, number: Decimal | None, unit: str | None) -> Value:
    """Build a `Value` with its OBIS code's meaning, or a raw register if the unit is wrong."""
    known = meaning(code)
    if not known.quantity.fits(unit):
        known = UNKNOWN
    return Value(code, address, number, unit, known.quantity, known.detail, known.role)


def completed(values: list[Value], *, may_lack_tariff: bool = False) -> list[Value]:
    """Add the values that a complete readout lacks.

    A missing total is calculated from its tariffs; with `may_lack_tariff` (a tariff may have been
    lost) its value is None. If the usual power or energy registers are missing, the other active
    powers or the absolute energy are promoted to `Role.MAIN`.
    """
    keys = {value.key for value in values}
    tariffs = defaultdict(list)
    for value in values:
        if (tariff := _tariff(value.key)) and value.is_total:
            tariffs[tariff].append(value)
    for (kind, tens), parts in sorted(tariffs.items()):
        if (key := f"{kind}.8.0") not in keys:
            total = _sum(key, parts, sum(f"{kind}.8.{tens}{n}" in keys for n in range(1, 10)))
            values = [*values, replace(total, value=None) if may_lack_tariff else total]
            keys.add(key)
    shown: list[Quantity] = []
    if keys.isdisjoint({"1.7.0", "2.7.0", "16.7.0"}):
        shown += _ACTIVE_POWER
    if "1.8.0" not in keys:
        shown.append(Quantity.ENERGY_ABSOLUTE)
    if not shown:
        return values
    return [
        replace(value, role=Role.MAIN)
        # Skip maxima and stored values: same quantity, but their key is no known OBIS code.
        if value.quantity in shown
        and value.role is Role.EXTRA
        and meaning(value.key) is not UNKNOWN
        else value
        for value in values
    ]


@lru_cache(maxsize=1024)
def _tariff(key: str) -> tuple[str, str] | None:
    match = _TARIFF.fullmatch(key)
    return (match[1], match[2]) if match else None


def _sum(key: str, parts: list[Value], count: int) -> Value:
    numbers = [p.value for p in parts if isinstance(p.value, Decimal) and p.unit == parts[0].unit]
    # A sum that leaves a tariff out would be a wrong number.
    total = sum(numbers, Decimal()) if len(numbers) == count else None
    value = measured(key, "+".join(part.address for part in parts), total, parts[0].unit)
    return replace(value, is_assumed=True) if parts[0].is_assumed else value
