"""The A-XDR encoding of a DLMS data notification."""

import math
import re
import struct
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import TypeAlias

from ...model.errors import Fault, MeterError

NOTIFICATION = 0x0F
NULL, ARRAY, STRUCTURE, BITS, OCTETS, TEXT, UTF8 = 0x00, 0x01, 0x02, 0x04, 0x09, 0x0A, 0x0C
INT8, ENUM = 0x0F, 0x16
_NUMBERS = {
    0x03: "B",
    0x05: "i",
    0x06: "I",
    INT8: "b",
    0x10: "h",
    0x11: "B",
    0x12: "H",
    0x14: "q",
    0x15: "Q",
    ENUM: "B",
    0x17: "f",
    0x18: "d",
}
_FIXED_OCTETS = {0x0D: 1, 0x19: 12, 0x1A: 5, 0x1B: 4}
_MAX_DEPTH = 8
# Czech meters send an enum and an array. Each entry starts with an untagged class, OBIS code and
# attribute.
_CZECH = re.compile(rb"\x02\x02\x16.\x01(.)\x02\x02\x00", re.DOTALL)

Payload: TypeAlias = "Decimal | bytes | tuple[Item, ...] | None"


@dataclass(frozen=True, slots=True)
class Item:
    """One encoded value."""

    tag: int
    value: Payload
    span: slice  # The position of the content in the message.


class UnfinishedError(MeterError):
    """The data ends before its last value does."""


class Cursor:
    """Reads a message from left to right."""

    def __init__(self, data: bytes) -> None:
        """Start at the first byte."""
        self.data = data
        self.offset = 0

    def take(self, count: int) -> bytes:
        """Return the next bytes."""
        if self.offset + count > len(self.data):
            raise UnfinishedError(Fault.UNREADABLE)
        self.offset += count
        return self.data[self.offset - count : self.offset]

    def length(self) -> int:
        """Read a length: one byte, or a byte count followed by that many length bytes."""
        first = self.take(1)[0]
        return first if first < 0x80 else int.from_bytes(self.take(first & 0x7F))

    def item(self, depth: int = 0) -> Item:
        """Read one value, including any nested values."""
        tag = self.take(1)[0]
        size = self.length() if tag in (ARRAY, STRUCTURE, BITS, OCTETS, TEXT, UTF8) else 0
        start = self.offset
        value: Payload = None
        if tag in (ARRAY, STRUCTURE) and depth < _MAX_DEPTH:
            value = tuple(self.item(depth + 1) for _ in range(size))
        elif tag in _NUMBERS:
            layout = ">" + _NUMBERS[tag]
            (number,) = struct.unpack(layout, self.take(struct.calcsize(layout)))
            text = f"{number:.7g}" if layout == ">f" else str(number)
            value = Decimal(text) if math.isfinite(number) and abs(number) < 1e20 else None
        elif tag in (BITS, OCTETS, TEXT, UTF8, *_FIXED_OCTETS):
            value = self.take((size + 7) // 8 if tag == BITS else _FIXED_OCTETS.get(tag, size))
        elif tag != NULL:
            raise MeterError(Fault.UNREADABLE)
        return Item(tag, value, slice(start, self.offset))


def read_notification(cursor: Cursor) -> Item:
    """Read one notification at the cursor's position, and return its body."""
    if cursor.take(1)[0] != NOTIFICATION:
        raise MeterError(Fault.UNREADABLE)
    cursor.take(4)
    size = cursor.length()
    # Kaifa, and Kamstrup's old firmware, put a tag before the time.
    cursor.take(cursor.length() if size == OCTETS else size)
    if czech := _CZECH.match(cursor.data, start := cursor.offset):
        cursor.take(6)
        entries = tuple(_untagged_entry(cursor) for _ in range(czech[1][0]))
        return Item(ARRAY, entries, slice(start, cursor.offset))
    return cursor.item()


def _untagged_entry(cursor: Cursor) -> Item:
    start = cursor.offset
    if cursor.take(4)[:2] != bytes([STRUCTURE, 2]):
        raise MeterError(Fault.UNREADABLE)
    label = Item(OCTETS, cursor.take(6), slice(start + 4, start + 10))
    cursor.take(1)
    return Item(STRUCTURE, (label, cursor.item(1)), slice(start, cursor.offset))


def parse_notification(message: bytes) -> Item:
    """Parse a whole notification and return its body.

    Trailing bytes are an error: without an authentication tag, only parsing can reveal a wrong key.
    """
    body = read_notification(cursor := Cursor(message))
    if cursor.offset != len(message):
        raise MeterError(Fault.UNREADABLE)
    return body


def wall_clock(raw: bytes) -> datetime | None:
    """Decode a date-time as naive local time, because meters often send a wrong UTC offset."""
    if len(raw) != 12:
        return None
    second = 0 if raw[7] == 0xFF else raw[7]
    try:
        return datetime(int.from_bytes(raw[:2]), raw[2], raw[3], raw[5], raw[6], second)  # noqa: DTZ001
    except ValueError:
        return None
