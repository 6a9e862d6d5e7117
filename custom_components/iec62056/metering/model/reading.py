"""`Reading` and `Value`: the result that every protocol produces."""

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
    """What a meter measures."""

    ELECTRICITY = auto()
    GAS = auto()
    WATER = auto()
    HEAT = auto()
    OTHER = auto()


class Role(StrEnum):
    """How prominently a value is shown."""

    MAIN = auto()
    EXTRA = auto()
    HIDDEN = auto()  # History, an error state, or a phase that is not there.
    FORMER = auto()  # A raw register whose parsed form is also present, under another key.


@dataclass(frozen=True, slots=True)
class Submeter:
    """A meter that reports through another one, as gas does on a P1 port."""

    serial: str
    medium: Medium


@dataclass(frozen=True, slots=True)
class Value:
    """One register. `key` is its normalised name, and `address` is the meter's name for it."""

    key: str
    address: str
    value: Content
    unit: str | None = None
    quantity: Quantity = Quantity.REGISTER
    detail: str = ""  # A language-neutral label that separates values of one quantity: L1, T2.
    role: Role = Role.EXTRA
    submeter: Submeter | None = None
    # Whether the meaning or multiplier comes from a known layout or the user, not from the meter.
    is_assumed: bool = field(default=False, compare=False)
    alias: str | None = None  # Overrides `identity`, to keep that of an earlier version.
    # A stable identifier. A submeter's uses its serial number, as its channel may change.
    identity: str = field(init=False, repr=False, compare=False)
    # Whether this is a live cumulative counter, which only increases.
    is_total: bool = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        """Derive the two fields that are read hundreds of times a push."""
        name = f"{self.submeter.serial}_{self.quantity}" if self.submeter else self.key
        object.__setattr__(self, "identity", self.alias or name)
        is_total = self.quantity in TOTALS and self.role is not Role.HIDDEN
        object.__setattr__(self, "is_total", is_total)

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
    def in_base_unit(self) -> float | None:
        """The number in its dimension's base unit, such as W or kWh. None if it is no number."""
        if not isinstance(self.value, Decimal):
            return None
        return float(self.value * UNIT_SIZE.get(self.unit or "", 1))

    @property
    def resolution(self) -> float:
        """The value of one step of the last digit, in the dimension's base unit."""
        exponent = self.value.as_tuple().exponent if isinstance(self.value, Decimal) else 0
        return float(UNIT_SIZE[self.unit or ""].scaleb(int(exponent)))

    def with_content(self, content: Content) -> "Value":
        """Return the register with another content. This is twice as fast as `replace`."""
        return Value(
            *(self.key, self.address, content, self.unit, self.quantity, self.detail, self.role),
            *(self.submeter, self.is_assumed, self.alias),
        )

    def as_json(self) -> dict[str, Any]:
        """Return the value as the command line prints it with `--json`."""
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
    partial: bool = False  # Only some values are included; the others keep their earlier value.
    closes_hour: bool = False  # The totals are those of the full hour that has just passed.
    is_locked: bool = False  # Without its PIN, the meter sends no power, and often whole kWh.
    # The meter's other identifiers, and other formats of its serial number.
    other_serials: tuple[str, ...] = field(default=(), compare=False)
    # The length of a pushed telegram that has no checksum, otherwise 0.
    unchecked_bytes: int = field(default=0, compare=False)
    # True for a saved capture in which no checksum could be verified.
    is_unverified: bool = field(default=False, compare=False)
    # True for a push that has no CRC: only a checksum of one byte, or none.
    is_weakly_checked: bool = field(default=False, compare=False)
    # The keys whose value is that of an earlier push, because this push's value is doubted.
    doubted_keys: frozenset[str] = field(default=frozenset(), compare=False)

    def __getitem__(self, key: str) -> Value:
        """Return the value with this key."""
        return {value.key: value for value in self.values}[key]

    @property
    def maker(self) -> str | None:
        """The maker's full name, or its code where the name is not known."""
        return MAKERS.get(self.manufacturer or "", self.manufacturer)

    @property
    def meter_id(self) -> str | None:
        """A unique id made of manufacturer and serial number, or None without a serial number."""
        return "-".join(filter(None, (self.manufacturer, self.serial))) if self.serial else None

    @property
    def title(self) -> str:
        """A display name: manufacturer and model."""
        return " ".join(filter(None, (self.maker, self.model))) or "Meter"

    @property
    def is_understood(self) -> bool:
        """Whether the reading has a measurement, and a number in its totals if it has totals."""
        if (totals := [v.value for v in self.values if v.is_total]) and set(totals) == {None}:
            return False
        return any(
            (value.quantity in MEASUREMENTS and value.role is not Role.HIDDEN)
            or (value.quantity is Quantity.REGISTER and value.role is Role.MAIN)
            for value in self.values
        )

    @property
    def awaits_totals(self) -> bool:
        """Whether this list has no total, and a later list may bring one, as after a full hour."""
        return self.partial and self.is_understood and not any(v.is_total for v in self.values)

    def is_from(self, serial: str) -> bool:
        """Return whether the meter has this serial number, in any known format."""
        return serial in (self.serial, *self.other_serials) or (
            # Some HAN lists give only the last eight digits of the 16-character device name.
            len(self.serial or "") == 8 and len(serial) == 16 and serial[8:] == self.serial
        )

    def after(self, earlier: "Reading | None") -> "Reading":
        """Return this reading, completed with the values of `earlier` if it is partial."""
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
        """Return the reading with currents, powers and energies times a transformer's ratio."""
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
        """Return the reading as the command line prints it with `--json`."""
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
    """Replace unprintable characters, so that a meter's text is safe to print, log or display."""
    if not text.isprintable():
        text = "".join(char if char.isprintable() else "?" for char in text)
    return text.strip()


def with_unique_keys(values: Iterable[Value]) -> list[Value]:
    """Make keys unique: each duplicate gets a suffix such as `#2` and becomes a raw register."""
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
