"""Maps the M-Bus records of an electricity meter to OBIS codes, or else to readable keys."""

import re
from dataclasses import replace
from decimal import Decimal

from ...model import obis
from ...model.quantities import Quantity
from ...model.reading import Role, Value
from .makers import Marks
from .vif import Information

# Group C of the OBIS code for all phases together.
_PRESENT = {"voltage": 12, "current": 11, "frequency": 14, "power_factor": 13}
_SIGNED_POWER = {"active": 16, "reactive": 131, "apparent": 9}
_FIRST_DIRECTED = {"active": 1, "reactive": 3}
_UNITS = {
    ("W", "reactive"): "var",
    ("W", "apparent"): "VA",
    ("kWh", "reactive"): "kvarh",
    ("kWh", "apparent"): "kVAh",
}
_PARTIAL = {"active": Quantity.PARTIAL_ENERGY, "reactive": Quantity.PARTIAL_REACTIVE_ENERGY}


def true_unit(unit: str | None, kind: str) -> str | None:
    """Return the unit of a reactive or apparent value that is coded as an active one."""
    return _UNITS.get((unit or "", kind), unit)


def electrical(
    general: Value, known: Information, marks: Marks, number: Decimal | None
) -> Value | None:
    """Return a record as an electrical value, or None to keep its generic form, `general`."""
    unit = true_unit(known.unit, marks.kind)
    raw = Value(general.key, general.address, number, unit)
    if known.name == "energy":
        return _energy(raw, marks)
    if marks.is_partial:
        return None
    if known.name == "power":
        if marks.direction and marks.kind in _FIRST_DIRECTED:
            return _coded(raw, _FIRST_DIRECTED[marks.kind] + marks.direction - 1, marks, "7.0")
        is_main = marks.kind != "apparent"
        value = _coded(raw, _SIGNED_POWER[marks.kind], marks, "7.0")
        return replace(value, role=Role.MAIN) if is_main else value
    if known.name not in _PRESENT or marks.kind != "active":
        return None
    if not marks.detail:
        return replace(_coded(raw, _PRESENT[known.name], marks, "7.0"), role=Role.MAIN)
    detail = f"{marks.detail} {marks.phase}" if marks.phase else marks.detail
    return _named(raw, Quantity(known.name), detail, Role.EXTRA)


def _energy(raw: Value, marks: Marks) -> Value:
    if marks.kind not in _FIRST_DIRECTED or marks.detail:
        return raw
    if not marks.is_partial:
        group = _FIRST_DIRECTED[marks.kind] + (marks.direction or 1) - 1
        return _coded(raw, group, marks, f"8.{marks.tariff}")
    if marks.phase or marks.direction == 2:
        return raw
    role = Role.MAIN if marks.kind == "active" else Role.EXTRA
    return _named(raw, _PARTIAL[marks.kind], f"T{marks.tariff}" if marks.tariff else "", role)


def _coded(raw: Value, group: int, marks: Marks, rest: str) -> Value:
    number = raw.value if isinstance(raw.value, Decimal) else None
    return obis.measured(f"{group + 20 * marks.phase}.{rest}", raw.address, number, raw.unit)


def _named(raw: Value, quantity: Quantity, detail: str, role: Role) -> Value:
    if not quantity.fits(raw.unit):
        return raw
    words = re.findall(r"\w+", detail.lower().replace("⌀", "mean"))
    return replace(
        raw, key="_".join([quantity, *words]), quantity=quantity, detail=detail, role=role
    )
