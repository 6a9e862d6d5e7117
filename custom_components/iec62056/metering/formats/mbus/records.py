"""Splits the user data of a telegram into records (DIF, DIFE, VIF, VIFE, data)."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum

_EXTENSION = 0x80
# A data and a value information block (DIB, VIB), each with at most ten extensions. A plain-text
# unit interrupts the VIB.
_HEAD = re.compile(rb"([\x80-\xff]{0,10}[\0-\x7f])(\xfc|[\x80-\xff]{0,10}[\0-\x7f])")
_EXTENSIONS = re.compile(rb"[\x80-\xff]{0,9}[\0-\x7f]")
_FILLER, _MAKER_DATA, _MORE_FOLLOWS = 0x2F, 0x0F, 0x1F
PLAIN_TEXT = 0x7C
VARIABLE_LENGTH = 0x0D
_DATA_BYTES = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6)


class Function(IntEnum):
    """Which value of a quantity a record holds."""

    PRESENT = 0
    MAXIMUM = 1
    MINIMUM = 2
    ERROR_STATE = 3


@dataclass(frozen=True, slots=True)
class Record:
    """One record, not yet interpreted."""

    dib: bytes
    vib: bytes
    unit_text: str
    data: bytes
    end: int  # The offset just after the record's data.

    @property
    def address(self) -> str:
        """The DIB and VIB in hex."""
        return (self.dib + self.vib).hex().upper()

    @property
    def coding(self) -> int:
        """The DIF's data field."""
        return self.dib[0] & 0x0F

    @property
    def function(self) -> Function:
        """The DIF's function field."""
        return Function(self.dib[0] >> 4 & 3)

    @property
    def storage(self) -> int:
        """The storage number; 0 is the present value."""
        return self.dib[0] >> 6 & 1 | self._gather(0, 4) << 1

    @property
    def tariff(self) -> int:
        """The tariff; 0 is all of them."""
        return self._gather(4, 2)

    @property
    def subunit(self) -> int:
        """The part of the device; 0 is the main one."""
        return self._gather(6, 1)

    def reversed(self) -> "Record":
        """Return a record that came with the highest byte first, in the usual order."""
        start = int(self.coding == VARIABLE_LENGTH)
        data = self.data[:start] + self.data[start:][::-1]
        return replace(self, data=data, unit_text=self.unit_text[::-1])

    def without_place(self) -> "Record":
        """Return a copy with tariff and subunit 0, for makers that use those fields otherwise."""
        return replace(self, dib=self.dib[:1] + bytes(dife & 0x8F for dife in self.dib[1:]))

    def _gather(self, shift: int, bits: int) -> int:
        return sum(
            (dife >> shift) % (1 << bits) << index * bits for index, dife in enumerate(self.dib[1:])
        )


@dataclass(frozen=True, slots=True)
class UserData:
    """The records of one telegram."""

    records: tuple[Record, ...]
    tail: bytes | None = None  # Manufacturer-specific data.
    more_follows: bool = False
    is_whole: bool = True  # False if the rest could not be split.


def split_records(data: bytes) -> UserData:
    """Split user data into records. At a malformed record, stop and keep the earlier ones."""
    at, records = 0, list[Record]()
    while at < len(data):
        if data[at] in (_MAKER_DATA, _MORE_FOLLOWS):
            return UserData(tuple(records), data[at + 1 :], data[at] == _MORE_FOLLOWS)
        if data[at] == _FILLER:
            at += 1
            continue
        try:
            records.append(record := _record(data, at))
        except (ValueError, IndexError):
            return UserData(tuple(records), is_whole=False)
        at = record.end
    return UserData(tuple(records))


def _record(data: bytes, at: int) -> Record:
    if not (head := _HEAD.match(data, at)):
        raise ValueError("The record is cut short, or has too many extensions")
    dib, vib, unit_text, at = head[1], head[2], "", head.end()
    if vib[0] & 0x7F == PLAIN_TEXT:
        # The text comes before the VIFEs, and backwards.
        start, at = at + 1, at + 1 + data[at]
        unit_text = data[start:at][::-1].decode("latin-1")
        if vib[0] & _EXTENSION:
            if not (extensions := _EXTENSIONS.match(data, at)):
                raise ValueError("The record is cut short, or has too many extensions")
            vib, at = vib + extensions[0], extensions.end()
    coding = dib[0] & 0x0F
    end = at + (1 + _variable_size(data[at]) if coding == VARIABLE_LENGTH else _DATA_BYTES[coding])
    if end > len(data):
        raise ValueError("The record is cut short")
    return Record(dib, vib, unit_text, data[at:end], end)


def _variable_size(length: int) -> int:
    if length < 0xC0:
        return length
    if length < 0xF0:
        return length & 0x0F
    if length <= 0xF4:
        return 4 * (length - 0xEC)
    if length <= 0xF6:
        return 48 if length == 0xF5 else 64
    raise ValueError("The length is reserved")
