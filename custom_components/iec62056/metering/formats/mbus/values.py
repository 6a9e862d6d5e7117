"""Converts M-Bus records to `Value`s. Keys depend on a record's meaning, not its position."""

import struct
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ...model.quantities import DIMENSIONS, TOTALS, Quantity
from ...model.reading import Content, Medium, Role, Value
from . import data
from .electricity import electrical, true_unit
from .makers import COOLING_PLACES, Layout, layout_of
from .records import VARIABLE_LENGTH, Function, Record
from .vif import Form, Information, information

_COOLING_MEDIA = (0x0A, 0x0B)
_HEAT_AND_COOLING = 0x0D
_MEDIA = {
    0x02: Medium.ELECTRICITY,
    0x03: Medium.GAS,
    **dict.fromkeys((0x04, 0x0C, 0x0D, *_COOLING_MEDIA), Medium.HEAT),
    **dict.fromkeys((0x06, 0x07, 0x15, 0x16, 0x17), Medium.WATER),
}
_VOLUMES = {Medium.WATER: Quantity.WATER, Medium.GAS: Quantity.GAS, Medium.HEAT: Quantity.VOLUME}
_QUANTITIES = {
    "time": Quantity.CLOCK,
    "error_flags": Quantity.ERROR_CODE,
    **{quantity.value: quantity for quantity in DIMENSIONS},
}
_ALSO_MEASURED = ("volume", "mass", "mass_flow", "humidity", "text__rh", "heat_cost_units")
_DIRECTIONS: dict[tuple[str, ...], int] = {(): 1, ("forward",): 1, ("backward",): 2}
_FUNCTIONS = {Function.MAXIMUM: "max", Function.MINIMUM: "min", Function.ERROR_STATE: "error"}
_DATE_AND_TIME, _STORAGE_BIT, _WITH_SECONDS = b"\x6d", 0x40, 6
_RECENT, _UNCORRECTED = timedelta(hours=2), ("uncorrected",)
_FLOAT_ONE = struct.pack("<f", 1)


class _Kind(NamedTuple):
    """The properties of a meter that affect how its records are interpreted."""

    medium_code: int | None
    layout: Layout | None  # Only for an electricity meter.
    cooling: tuple[int, int] | None


def medium_of(code: int | None) -> Medium:
    """Classify the medium byte of a header."""
    return _MEDIA.get(code or 0, Medium.OTHER)


def values_of(
    records: list[Record], maker: str | None, medium_code: int | None, version: int | None = None
) -> list[Value]:
    """Return one value for each record, in their order."""
    layout = layout_of(maker, version, records)
    is_electrical = medium_of(medium_code) is Medium.ELECTRICITY or layout.proves_electricity
    cooling = COOLING_PLACES.get(maker or "") if medium_code == _HEAT_AND_COOLING else None
    kind = _Kind(medium_code, layout if is_electrical else None, cooling)
    return [_value(record, kind) for record in records]


def with_only_totals(values: list[Value], records: list[Record], medium_code: int) -> list[Value]:
    """Add the totals that a meter sends only as of the last full hour, or only uncorrected."""
    stand_ins = [r for r in records if not r.storage and information(r).modifiers == _UNCORRECTED]
    if last_hour := _last_hour(records):
        present = {information(r).name for r in records if not r.storage}
        stand_ins += (r for r in records if r.storage == 1 and information(r).name not in present)
    for record in sorted(stand_ins, key=lambda each: information(each).modifiers):
        known, at = information(record), record.address
        known = replace(known, modifiers=()) if known.modifiers == _UNCORRECTED else known
        live = replace(record, dib=bytes([record.dib[0] & ~_STORAGE_BIT]) + record.dib[1:])
        total = _general(live, known, medium_code)
        if total.is_total and all(value.key != total.key for value in values):
            values = [replace(v, role=Role.FORMER) if v.address == at else v for v in values]
            is_unsure = record.storage and last_hour and _may_be_due_date(last_hour)
            values.append(replace(total, address=at, value=None if is_unsure else total.value))
    return values


def _last_hour(records: list[Record]) -> datetime | None:
    """Return the time in storage 1, unless it is a due date, which most meters keep there."""
    clocks = {record.storage: record for record in records if record.vib == _DATE_AND_TIME}
    stored, now = (data.time_point(clocks[n]) if n in clocks else None for n in (1, 0))
    if not isinstance(stored, datetime) or (isinstance(now, datetime) and now - stored > _RECENT):
        return None
    # At midnight, only the seconds tell an hourly value from a due date.
    if f"{stored:%H:%M}" == "00:00" and clocks[1].coding != _WITH_SECONDS:
        return None
    return None if f"{stored:%H:%M}" == "23:59" else stored


def _may_be_due_date(hour: datetime) -> bool:
    """At the turn of a month, even a time with seconds could be a due date."""
    return f"{hour:%H:%M}" == "00:00" and 1 in (hour.day, (hour + timedelta(days=1)).day)


def _value(record: Record, kind: _Kind) -> Value:
    one = _one_count(record.dib, record.vib, record.unit_text, kind)
    if one and isinstance(count := data.content(record), Decimal):
        size, it = one
        return Value(it.key, it.address, count * size, it.unit, it.quantity, it.detail, it.role)
    return _interpreted(record, kind)


@lru_cache(maxsize=1024)
def _one_count(dib: bytes, vib: bytes, unit_text: str, kind: _Kind) -> tuple[Decimal, Value] | None:
    """Return the multiplier and a template `Value` for a numeric record header, or else None."""
    coding = dib[0] & 0x0F
    record = Record(dib, vib, unit_text, _FLOAT_ONE if coding == data.FLOAT else b"\1", 0)
    if coding == VARIABLE_LENGTH or information(record).form is not Form.NUMBER:
        return None
    value = _interpreted(record, kind)
    return (value.value, value) if isinstance(value.value, Decimal) else None


def _interpreted(record: Record, kind: _Kind) -> Value:
    known = information(record)
    if kind.cooling == (record.tariff, record.subunit) and known.name == "energy":
        value = _general(record.without_place(), known, _COOLING_MEDIA[0])
        value = replace(value, address=record.address)
    else:
        value = _general(record, known, kind.medium_code)
    return _electrical(value, record, known, kind.layout) if kind.layout else value


def _content(record: Record, known: Information) -> Content:
    if known.is_error:
        return None
    # With a time VIF, an error state counts the hours in error. Otherwise it is a placeholder.
    if record.function is Function.ERROR_STATE and not known.name.endswith("_time"):
        return None
    if known.form is Form.TIME:
        return data.time_point(record)
    if known.form is Form.IDENTIFIER:
        return data.identifier(record)
    found = data.content(record, signed=known.form is Form.NUMBER)
    return found * known.factor if isinstance(found, Decimal) else found


def _general(record: Record, known: Information, medium_code: int | None) -> Value:
    content = _content(record, known)
    quantity, modifiers = _named(known, medium_code)
    places = (("T", record.tariff), ("U", record.subunit), ("S", record.storage))
    details = [_FUNCTIONS.get(record.function, ""), *(f"{a}{n}" for a, n in places if n)]
    detail = " ".join(filter(None, details))
    name = known.name if quantity is Quantity.REGISTER else quantity.value
    key = "_".join([name, *modifiers, *detail.lower().split()])

    is_present = not record.storage and record.function is Function.PRESENT
    # A stored total is a snapshot that may fall, and a stored time says when it was taken.
    is_snapshot = not is_present and (quantity in TOTALS or quantity is Quantity.CLOCK)
    if is_snapshot or isinstance(content, str) or not quantity.fits(known.unit):
        quantity = Quantity.REGISTER

    if record.function is Function.ERROR_STATE:
        quantity, role = Quantity.REGISTER, Role.HIDDEN if content is None else Role.EXTRA
    elif quantity is Quantity.DUE_DATE:
        detail, role = "" if record.storage <= 1 else detail, Role.MAIN
    else:
        is_measured = quantity is not Quantity.REGISTER or key in _ALSO_MEASURED
        role = Role.MAIN if is_present and is_measured and not record.subunit else Role.EXTRA
    return Value(key, record.address, content, known.unit, quantity, detail, role)


def _named(known: Information, medium_code: int | None) -> tuple[Quantity, tuple[str, ...]]:
    """Return the quantity, or `REGISTER` and the modifiers that change the record's meaning."""
    medium, modifiers = medium_of(medium_code), known.modifiers
    if known.maker_bytes is not None:
        return Quantity.REGISTER, (*modifiers, f"x{known.maker_bytes.hex()}")
    if known.name in ("date", "time") and modifiers == ("future",):
        return Quantity.DUE_DATE, ()
    if known.name == "energy" and medium is Medium.HEAT and modifiers in _DIRECTIONS:
        is_cooling = modifiers == ("backward",) or (not modifiers and medium_code in _COOLING_MEDIA)
        return Quantity.COOLING_ENERGY if is_cooling else Quantity.HEAT_ENERGY, ()
    if modifiers:
        return Quantity.REGISTER, modifiers
    if known.name == "volume":  # An oil tank's volume is a level, not a total.
        return _VOLUMES.get(medium, Quantity.REGISTER), ()
    return _QUANTITIES.get(known.name, Quantity.REGISTER), ()


def _electrical(value: Value, record: Record, known: Information, layout: Layout) -> Value:
    known, marks = layout.read(record, known)
    number = _content(record, known)
    is_plain = record.function is Function.PRESENT and isinstance(number, Decimal | None)
    if marks and is_plain:
        counted = number if isinstance(number, Decimal) and not marks.is_void else None
        if named := electrical(value, known, marks, counted):
            return named
    # A maximum or a stored value of the reactive subunit is also coded as W, so correct its unit.
    if (unit := true_unit(value.unit, layout.kind_of(record))) != value.unit:
        return Value(value.key, value.address, value.value, unit)
    return value
