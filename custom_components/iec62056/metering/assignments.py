"""Applies the user's assignments ("meanings") to raw registers, and rejects implausible values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from . import moved
from .checks import physics
from .model import obis
from .model.errors import Fault, MeterError
from .model.quantities import DIMENSIONS, UNIT_SIZE, Dimension, Quantity
from .model.reading import Medium, Reading, Role, Value, with_unique_keys

_MEANING = re.compile(r"(\d{1,3}\.\d\.\d{1,2}):(-?\d{1,9}(?:\.\d{1,12})?(?:[eE]-?\d)?)", re.ASCII)
_NUMBER = re.compile(r" *[+-]?\d{1,20}(?:[.,]\d{1,12})?", re.ASCII)
_ASSIGNABLE = (
    Dimension.ENERGY,
    Dimension.REACTIVE_ENERGY,
    Dimension.POWER,
    Dimension.REACTIVE_POWER,
    Dimension.APPARENT_POWER,
    Dimension.VOLTAGE,
    Dimension.CURRENT,
    Dimension.FREQUENCY,
)
_CURRENTS_AND_POWERS = re.compile(r"(?:[357]1|[12]|16|[246][12])\.7\.0")
# Serial numbers, times and versions are digits too.
_NO_MEASUREMENT = re.compile(r"(?:\d+-\d+:)?(?:0\.[029]\.|42\.0\.|96\.1\.|25\.9\.)")


class Assignment(NamedTuple):
    """A user's assignment of a raw register: its OBIS code and its multiplier."""

    code: str
    factor: Decimal

    @classmethod
    def parse(cls, text: str) -> "Assignment":
        """Parse `code:multiplier`, such as `1.8.0:0.001`. Raise `MeterError` if it is invalid."""
        match = _MEANING.fullmatch(text)
        if (
            not match
            or DIMENSIONS.get(obis.meaning(match[1]).quantity) not in _ASSIGNABLE
            or not Decimal(match[2])
        ):
            raise MeterError(Fault.INVALID_MEANING)
        return cls(match[1], Decimal(match[2]))

    def __str__(self) -> str:
        """Return the form that `parse` reads."""
        return f"{self.code}:{self.factor.normalize():f}"

    @property
    def unit(self) -> str:
        """The unit of the value after it is multiplied by `factor`."""
        return DIMENSIONS[obis.meaning(self.code).quantity].base_unit


def assigned_codes(texts: Iterable[str]) -> set[str]:
    """Return the OBIS codes that these assignments give."""
    return {Assignment.parse(text).code for text in texts}


def count_of(value: Value) -> Decimal | None:
    """Return a raw register's number, parsing it if the meter sent it as text without a unit."""
    if isinstance(value.value, str) and _NUMBER.fullmatch(value.value):
        return Decimal(value.value.strip().replace(",", "."))
    return value.value if isinstance(value.value, Decimal) else None


def raw_counts(reading: Reading) -> dict[str, Decimal]:
    """Return the raw registers that the user could assign, as key -> number."""
    return {
        value.key: count
        for value in reading.values
        if value.quantity is Quantity.REGISTER
        and value.role in (Role.MAIN, Role.EXTRA)
        # Only electricity can be assigned, and no factor turns a volume into that.
        and reading.medium not in (Medium.GAS, Medium.WATER)
        and "m³" not in (value.unit or "")
        and not (_NO_MEASUREMENT.match(value.key) or value.value == reading.serial)
        and (count := count_of(value)) is not None
    }


def former_guesses(earlier: Reading, reading: Reading) -> dict[str, str]:
    """Return the assignments that keep a meaning for what is now the first of several records."""
    keys = {value.key for value in reading.values} - {value.key for value in earlier.values}
    return {
        key: str(Assignment(old.key, UNIT_SIZE[reading[key].unit or ""]))
        for old in earlier.values
        if (key := f"{old.key}#1") in keys and DIMENSIONS.get(old.quantity) in _ASSIGNABLE
    }


def interpreted(reading: Reading, meanings: Mapping[str, str] | None) -> Reading:
    """Apply the user's assignments to a reading, and turn implausible values into raw registers."""
    reading = physics.without(reading, physics.out_of_range(reading.values))
    reading = physics.without_false_total_power(reading)
    if not meanings:
        return reading
    named = {v.key for v in reading.values if v.quantity is not Quantity.REGISTER}
    assigned: dict[str, Value] = {}
    for value in reading.values:
        if value.quantity is Quantity.REGISTER and value.key in meanings:
            assignment = Assignment.parse(meanings[value.key])
            # A code that the meter itself provides takes precedence.
            if assignment.code not in named:
                assigned.setdefault(assignment.code, _applied(assignment, value))
    misfits = physics.out_of_range(tuple(assigned.values()))
    if not physics.fits_currents(physics.figures([*reading.values, *assigned.values()])):
        misfits |= set(filter(_CURRENTS_AND_POWERS.fullmatch, assigned))
    good = [value for code, value in assigned.items() if code not in misfits]
    # A raw register that is assigned to its own code is replaced by the assigned value.
    replaced = {
        value.key for value in good if meanings.get(value.key, "").startswith(f"{value.key}:")
    }
    rest = (value for value in reading.values if value.key not in replaced)
    doubted = {Assignment.parse(meanings[k]).code for k in reading.doubted_keys & meanings.keys()}
    values = tuple(with_unique_keys([*good, *rest]))
    return replace(reading, values=values, doubted_keys=reading.doubted_keys | doubted)


def _applied(assignment: Assignment, raw: Value) -> Value:
    count = count_of(raw)
    number = None if count is None else count * assignment.factor.normalize()
    return replace(
        obis.measured(assignment.code, raw.address, number, assignment.unit),
        role=Role.MAIN,
        is_assumed=True,
    )


def failed_assignments(reading: Reading, meanings: Mapping[str, str]) -> list[str]:
    """Return the keys in a result of `interpreted` whose assignment could not be applied."""
    by_key = {value.key: value for value in reading.values}

    def has_failed(key: str, text: str) -> bool:
        value = by_key.get(Assignment.parse(text).code)
        return key in by_key and not (
            value and value.is_assumed and value.address == by_key[key].address
        )

    return [key for key, text in meanings.items() if has_failed(key, text)]


__getattr__ = moved.old_names(__name__)
