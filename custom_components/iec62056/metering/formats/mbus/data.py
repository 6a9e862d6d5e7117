"""The data types of M-Bus: exact numbers, text, dates and times."""

import math
import struct
from datetime import date, datetime
from decimal import Decimal

from ...model.reading import printable
from .records import VARIABLE_LENGTH, Record

FLOAT = 5
_BCD_CODINGS = (9, 10, 11, 12, 14)
_EVERY_YEAR = 127
_NO_VALUE = b"\x00\x00\x00\x80"


def content(record: Record, *, signed: bool = True) -> Decimal | str | None:
    """Return a record's number or text, or None where it has none."""
    data, coding = record.data, record.coding
    if not data:
        return None
    if coding == VARIABLE_LENGTH:
        return _variable(data[0], data[1:], signed=signed)
    if coding == FLOAT:
        return _float(data)
    if coding in _BCD_CODINGS:
        return bcd(data)
    if signed and data == _NO_VALUE:
        return None
    return Decimal(int.from_bytes(data, "little", signed=signed))


def identifier(record: Record) -> str | None:
    """Return a record as text, with its leading zeros."""
    if record.coding in _BCD_CODINGS:
        return record.data[::-1].hex().upper()
    found = content(record, signed=False)
    return None if found is None else str(found)


def bcd(data: bytes) -> Decimal | None:
    """Decode BCD. A leading F is a minus sign; any other letter is an error code and gives None."""
    digits = data[::-1].hex()
    if digits.isdigit():
        return Decimal(digits)
    return Decimal(-int(digits[1:])) if digits[:1] == "f" and digits[1:].isdigit() else None


def time_point(record: Record) -> date | str | None:
    """Decode a date (type G) or a time (types F, I and J), in the meter's local time."""
    data = record.data
    if record.coding not in (2, 3, 4, 6):
        return None
    if len(data) == 3:
        hour, minute, second = data[2] & 0x1F, data[1] & 0x3F, data[0] & 0x3F
        is_valid = hour < 24 and max(minute, second) < 60
        return f"{hour:02}:{minute:02}:{second:02}" if is_valid else None
    second = 0
    if len(data) == 6:
        second, data = data[0] & 0x3F, data[1:5]
    day, month = data[-2] & 0x1F, data[-1] & 0x0F
    year = data[-2] >> 5 | data[-1] >> 4 << 3
    has_time = len(data) == 4
    if (has_time and data[0] & 0x80) or 99 < year < _EVERY_YEAR:
        return None
    full_year = 2000 if year == _EVERY_YEAR else year + (2000 if year <= 80 else 1900)
    try:
        moment = date(full_year, month, day)
        if has_time:
            moment = datetime(full_year, month, day, data[1] & 0x1F, data[0] & 0x3F, second)  # noqa: DTZ001
    except ValueError:
        return None
    return "-" + moment.isoformat()[4:16] if year == _EVERY_YEAR else moment


def _variable(length: int, data: bytes, *, signed: bool) -> Decimal | str | None:
    if not data:
        return None
    if length < 0xC0:
        return printable(data[::-1].decode("latin-1").strip("\0")) or None
    if length < 0xE0:
        number = bcd(data)
        return -number if number and length >= 0xD0 else number
    if len(data) <= 8:
        return Decimal(int.from_bytes(data, "little", signed=signed))
    return data[::-1].hex(" ").upper()


def _float(data: bytes) -> Decimal | None:
    (number,) = struct.unpack("<f", data)
    if not math.isfinite(number):
        return None
    # Use the fewest digits that give the same 32 bits, so that 0.1 is not 0.100000001.
    for digits in range(1, 9):
        text = f"{number:.{digits}g}"
        if abs(float(text)) < 3.4e38 and struct.pack("<f", float(text)) == data:
            return Decimal(text) + 0
    return Decimal(f"{number:.9g}")
