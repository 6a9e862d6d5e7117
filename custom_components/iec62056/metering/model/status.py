"""Parses status registers: states, counters and times. The raw text is kept beside the result."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from .quantities import Quantity
from .reading import Content, Role, Value, printable

_COUNT = re.compile(r"\d{1,10}", re.ASCII)
_TARIFF = re.compile(r"(?:TARIFF |T)?0{0,7}(\d{1,2})", re.ASCII)
_TIME = re.compile(r"(\d\d)-?(\d\d)-?(\d\d) ?(\d\d):?(\d\d):?(\d\d)([WS]?)", re.ASCII)
_IDENTIFIER = re.compile(
    # Accept hex for lower-case letters only in a long id: a short decimal id often looks the same.
    r"(?:20|3[0-9]|4[1-9A-F]|5[0-9A]){8,}|(?:2D|3[0-9]|[46][1-9A-F]|[57][0-9A]){16,}"
)
_HEX_TEXT = re.compile(r"(?:[2-7][0-9A-Fa-f])+")
# What a meter sends where it has no value, such as ER23, ERR12 or ERROR.
ERROR_WORD = re.compile(r"(?i:#?ER(?:R|ROR)?[ :_-]?[0-9]{0,3}|N/A)")
_SWITCH = {"OFF": "0", "ON": "1"}


def equipment_id(text: str) -> str:
    """Decode a hex-encoded P1 identifier. Any other text is returned unchanged."""
    return bytes.fromhex(text).decode("ascii").strip() if _IDENTIFIER.fullmatch(text) else text


def parse_time(text: str) -> datetime | None:
    """Parse YYMMDDhhmmss as naive local time. In autumn, a W suffix marks the repeated hour."""
    if not (match := _TIME.fullmatch(text)):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    year += 2000 if year < 70 else 1900
    try:
        return datetime(year, month, day, hour, minute, second, fold=match[7] == "W")  # noqa: DTZ001
    except ValueError:
        return None


def parse_count(text: str) -> Decimal | None:
    """Parse a counter, or a switch position (OFF is 0, ON is 1)."""
    text = _SWITCH.get(text, text)
    return Decimal(int(text)) if _COUNT.fullmatch(text) else None


def _tariff(text: str) -> Decimal | None:
    return Decimal(match[1]) if (match := _TARIFF.fullmatch(text)) else None


def _message(text: str) -> str:
    return printable(bytes.fromhex(text).decode("ascii")) if _HEX_TEXT.fullmatch(text) else text


class _Status(NamedTuple):
    quantity: Quantity
    parse: Callable[[str], Content]
    detail: str = ""
    role: Role = Role.EXTRA


_ANYWHERE = {
    "1.0.0": _Status(Quantity.CLOCK, parse_time),
    "96.14.0": _Status(Quantity.TARIFF, _tariff, role=Role.MAIN),
    "96.14.1": _Status(Quantity.TARIFF, _tariff, role=Role.MAIN),
    "96.7.21": _Status(Quantity.POWER_FAILURES, parse_count),
    "96.7.9": _Status(Quantity.LONG_POWER_FAILURES, parse_count),
    "96.3.10": _Status(Quantity.BREAKER, parse_count),
    **{
        f"{12 + 20 * phase}.{group}.0": _Status(quantity, parse_count, f"L{phase}")
        for group, quantity in ((32, Quantity.VOLTAGE_SAGS), (36, Quantity.VOLTAGE_SWELLS))
        for phase in (1, 2, 3)
    },
}
# Outside pushed telegrams, these codes are manufacturer-specific.
_IN_TELEGRAMS = _ANYWHERE | {
    "0.2.8": _Status(Quantity.VERSION, str),
    "96.1.4": _Status(Quantity.VERSION, str),
    "96.1.1": _Status(Quantity.EQUIPMENT_IDENTIFIER, equipment_id),
    "96.13.0": _Status(Quantity.TEXT_MESSAGE, _message),
}


def with_status(values: list[Value], *, is_telegram: bool = False) -> list[Value]:
    """Append the parsed value of each known status register, under a readable key."""
    table = _IN_TELEGRAMS if is_telegram else _ANYWHERE
    values, added = list(values), dict[str, Value]()
    for index, value in enumerate(values):
        status = table.get(value.key)
        if status is None or value.quantity is not Quantity.REGISTER or value.unit:
            continue
        if (pair := _explained(value, status)) and pair[1].key not in added:
            values[index], added[pair[1].key] = pair
    return [*values, *added.values()]


@lru_cache(maxsize=128)
def _explained(value: Value, status: _Status) -> tuple[Value, Value] | None:
    """Return the raw register, marked `Role.FORMER`, and its parsed value; None if unparsable."""
    content = None if value.value is None else status.parse(str(value.value))
    if content is None and value.value is not None:
        return None
    key = f"{status.quantity}_{status.detail.lower()}".rstrip("_")
    meaning = Value(key, value.address, content, None, status.quantity, status.detail, status.role)
    return replace(value, role=Role.FORMER), meaning
