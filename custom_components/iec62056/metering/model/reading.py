"""The one model that every protocol produces."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum, auto
from typing import Any

from .connection import Protocol
from .makers import MAKERS
from .quantities import MEASUREMENTS, TOTALS, UNIT_DIMENSION, UNIT_SIZE, Dimension, Quantity

Content = Decimal | str | date | bool | None

_BEHIND_TRANSFORMER = {
    Dimension.CURRENT,
    Dimension.POWER,
    Dimension.REACTIVE_POWER,
    Dimension.APPARENT_POWER,
    Dimension.ENERGY,
    Dimension.REACTIVE_ENERGY,
}


class Medium(StrEnum):
    """What a meter counts."""

    ELECTRICITY = auto()
    GAS = auto()
    WATER = auto()
    HEAT = auto()
    OTHER = auto()


class Role(StrEnum):
    """How much attention a value deserves."""

    MAIN = auto()
    EXTRA = auto()
    HIDDEN = auto()  # History, an error state, or a phase that is not there.
    FORMER = auto()  # A text whose meaning stands beside it, under another key.


@dataclass(frozen=True, slots=True)
class Submeter:
    """A meter that reports through another one, as gas does on a P1 port."""

    serial: str
    medium: Medium


@dataclass(frozen=True, slots=True)
class Value:
    """One register. `key` is what it means, `address` what the meter called it."""

    key: str
    address: str
    value: Content
    unit: str | None = None
    quantity: Quantity = Quantity.REGISTER
    detail: str = ""  # Sets it apart from others of its quantity, in any language: L1, T2.
    role: Role = Role.EXTRA
    submeter: Submeter | None = None
    # Its meaning or its size is from a layout or from the user, and not from the meter.
    is_assumed: bool = field(default=False, compare=False)
    alias: str | None = None  # An identity that it keeps from an earlier version.

    @property
    def identity(self) -> str:
        """A name that stays the same for good; a submeter may move to another channel."""
        if self.alias or not self.submeter:
            return self.alias or self.key
        return f"{self.submeter.serial}_{self.quantity}"

    @property
    def suffix(self) -> str:
        """What follows the quantity in the name."""
        detail = self.key if self.quantity is Quantity.REGISTER else self.detail
        return f" {detail}" if detail else ""

    @property
    def name(self) -> str:
        """The English name."""
        return self.quantity.replace("_", " ").capitalize() + self.suffix

    @property
    def is_total(self) -> bool:
        """Whether this is a live counter, which only rises."""
        return self.quantity in TOTALS and self.role is not Role.HIDDEN

    @property
    def resolution(self) -> float:
        """The step of its last digit, in the first unit of its dimension."""
        exponent = self.value.as_tuple().exponent if isinstance(self.value, Decimal) else 0
        return float(UNIT_SIZE[self.unit or ""].scaleb(int(exponent)))

    def as_json(self) -> dict[str, Any]:
        """Return the form that the command prints."""
        content: object = self.value
        if isinstance(content, Decimal):
            content = int(content) if content == content.to_integral_value() else float(content)
        elif isinstance(content, bool):
            content = int(content)
        elif isinstance(content, date):
            content = content.isoformat()
        return {
            "key": self.key,
            "address": self.address,
            "name": self.name,
            "value": content,
            "unit": self.unit,
        }


@dataclass(frozen=True, slots=True)
class Reading:
    """A meter's identity and its values at one moment."""

    protocol: Protocol
    values: tuple[Value, ...]
    manufacturer: str | None = None  # The three-letter FLAG code.
    model: str | None = None
    serial: str | None = None
    firmware: str | None = None
    medium: Medium = Medium.ELECTRICITY
    partial: bool = False  # Values that are missing still hold.
    closes_hour: bool = False  # Its totals are those of the full hour that has just passed.
    is_locked: bool = False  # It would say more, and in finer steps, if it were given its PIN.
    # What else the meter calls itself, and other spellings of its serial number.
    other_serials: tuple[str, ...] = field(default=(), compare=False)
    unchecked_bytes: int = field(default=0, compare=False)  # Of a push without any checksum.

    def __getitem__(self, key: str) -> Value:
        """Return the value with this key."""
        return {value.key: value for value in self.values}[key]

    @property
    def maker(self) -> str | None:
        """The maker's full name, or its code where the name is not known."""
        return MAKERS.get(self.manufacturer or "", self.manufacturer)

    @property
    def meter_id(self) -> str | None:
        """What tells this meter from all others, if it says so."""
        return "-".join(filter(None, (self.manufacturer, self.serial))) if self.serial else None

    @property
    def title(self) -> str:
        """A name for people."""
        return " ".join(filter(None, (self.maker, self.model))) or "Meter"

    @property
    def is_understood(self) -> bool:
        """Whether it holds a measurement, and not only raw registers and a clock."""
        return any(
            (value.quantity in MEASUREMENTS and value.role is not Role.HIDDEN)
            or (value.quantity is Quantity.REGISTER and value.role is Role.MAIN)
            for value in self.values
        )

    def is_from(self, serial: str) -> bool:
        """Tell whether the meter has this serial number, in any spelling."""
        return serial in (self.serial, *self.other_serials) or (
            # Some lists give only the last eight digits of a name.
            len(self.serial or "") == 8 and len(serial) == 16 and serial[8:] == self.serial
        )

    def after(self, earlier: "Reading | None") -> "Reading":
        """Fill a partial reading's gaps from the one before it."""
        if not self.partial or earlier is None:
            return self
        values = {value.identity: value for value in (*earlier.values, *self.values)}
        return replace(
            self,
            values=tuple(values.values()),
            manufacturer=self.manufacturer or earlier.manufacturer,
            model=self.model or earlier.model,
            serial=self.serial or earlier.serial,
        )

    def with_ratio(self, ratio: Decimal) -> "Reading":
        """Return the values on the primary side of a current transformer."""
        if ratio == 1:
            return self
        values = tuple(
            replace(value, value=value.value * ratio)
            if isinstance(value.value, Decimal)
            and UNIT_DIMENSION.get(value.unit or "") in _BEHIND_TRANSFORMER
            and not value.submeter
            else value
            for value in self.values
        )
        return replace(self, values=values)

    def as_json(self) -> dict[str, Any]:
        """Return the form that the command prints."""
        return {
            "protocol": self.protocol.value,
            "manufacturer": self.manufacturer,
            "model": self.model,
            "serial": self.serial,
            "firmware": self.firmware,
            "understood": self.is_understood,
            "values": [value.as_json() for value in self.values],
        }


def printable(text: str) -> str:
    """Make a meter's text safe for a terminal, a log and a name."""
    if not text.isprintable():
        text = "".join(char if char.isprintable() else "?" for char in text)
    return text.strip()


def with_unique_keys(values: Iterable[Value]) -> list[Value]:
    """Let the first value keep a key; later ones get a number and lose their meaning."""
    values = list(values)
    if len({value.key for value in values}) == len(values):
        return values
    seen: Counter[str] = Counter()
    unique = []
    for value in values:
        seen[value.key] += 1
        if (count := seen[value.key]) == 1:
            unique.append(value)
            continue
        role = Role.HIDDEN if value.role is Role.HIDDEN else Role.EXTRA
        key = f"{value.key}#{count}"
        unique.append(Value(key, value.address, value.value, value.unit, role=role))
    return unique
