"""Parses and encodes SML messages, which are nested lists."""

import re
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from ..model.errors import Fault, MeterError
from .frames import checksum, is_checked

GET_LIST = 0x0701
# The deepest known message has 8 levels.
MAX_DEPTH = 16
_OCTETS, _BOOLEAN, _SIGNED, _UNSIGNED, _LIST = 0x00, 0x40, 0x50, 0x60, 0x70
_MORE = 0x80
_LONGEST_HEAD, _LONGEST_NUMBER = 4, 8
_ENTRY_START = rb"\x77\x07"  # A list of seven, and then an OBIS code.
_MESSAGE, _ABSENT, _SIGNED_BYTE, _UNSIGNED_BYTE = _LIST | 6, _OCTETS | 1, _SIGNED | 2, _UNSIGNED | 2


class Signed(NamedTuple):
    """A signed number and its size in bytes, which is needed to correct a false sign."""

    number: int
    size: int


Item: TypeAlias = "list[Item] | bytes | Signed | int | None"
_SIGNED_BYTES = [Signed(byte - 2 * (byte & 0x80), 1) for byte in range(256)]


class Message(NamedTuple):
    """An SML message: its type tag and its body."""

    tag: int
    body: Item


def parse_messages(data: bytes) -> list[Message]:
    """Parse the content of a frame, and verify each message's CRC."""
    messages, at = [], 0
    try:
        while at < len(data):
            if not data[at]:  # The end of a message, or padding.
                at += 1
                continue
            if data[at] != _MESSAGE:
                raise MeterError(Fault.UNREADABLE)
            (_, _, _, content), end = _items(data, at + 1, 4, 1)
            after = end + (data[end] & 0x0F)
            # Iskra omits a leading zero byte of the CRC.
            if not is_checked(data[at:end], data[end + 1 : after].rjust(2, b"\0")[-2:]):
                raise MeterError(Fault.BAD_CHECKSUM)
            match content:
                case list([int(tag), body]):
                    messages.append(Message(tag, body))
            at = max(after, end + 1)
    except IndexError:
        raise MeterError(Fault.UNREADABLE) from None
    return messages


def _items(data: bytes, at: int, count: int, depth: int) -> tuple[list[Item], int]:
    """Parse `count` items; return them and the end offset. Too high a count raises `IndexError`."""
    if depth > MAX_DEPTH:
        raise MeterError(Fault.UNREADABLE)
    items: list[Item] = []
    add = items.append
    for _ in range(count):
        head = data[at]
        # Fast paths: these three types make up three quarters of all items.
        if head == _ABSENT:
            add(None)
            at += 1
        elif head == _UNSIGNED_BYTE:
            add(data[at + 1])
            at += 2
        elif head == _SIGNED_BYTE:
            add(_SIGNED_BYTES[data[at + 1]])
            at += 2
        else:
            size, start = (head & 0x0F, at + 1) if head < _MORE else _long_size(data, at)
            if (kind := head & 0x70) == _LIST:
                inner, at = _items(data, start, size, depth + 1)
                add(inner)
                continue
            at += size
            if not start <= at <= len(data):
                raise MeterError(Fault.UNREADABLE)
            add(data[start:at] if kind == _OCTETS else _number(kind, data[start:at]))
    return items, at


def _long_size(data: bytes, at: int) -> tuple[int, int]:
    """Parse a multi-byte length field. Return the length and the offset after the field."""
    size = 0
    for end in range(at, at + _LONGEST_HEAD):
        size = size << 4 | data[end] & 0x0F
        if data[end] < _MORE:
            return size, end + 1
    raise MeterError(Fault.UNREADABLE)


def _number(kind: int, raw: bytes) -> Signed | int | None:
    if kind < _BOOLEAN or len(raw) > _LONGEST_NUMBER:
        raise MeterError(Fault.UNREADABLE)
    if not raw:
        return None
    if kind == _SIGNED:
        return Signed(int.from_bytes(raw, signed=True), len(raw))
    return int.from_bytes(raw)


def encode_message(message: Message, transaction: bytes = b"\0") -> bytes:
    """Encode a message, as a meter does."""
    fields: list[Item] = [transaction, 0, 0, [message.tag, message.body]]
    data = bytes([_MESSAGE]) + b"".join(map(_encoded, fields))
    return data + bytes([_UNSIGNED | 3]) + checksum(data) + b"\0"


def _encoded(item: Item) -> bytes:
    if isinstance(item, list):
        return _head(_LIST, len(item)) + b"".join(map(_encoded, item))
    if isinstance(item, Signed):
        kind, raw = _SIGNED, item.number.to_bytes(item.size, signed=True)
    elif isinstance(item, int):
        kind, raw = _UNSIGNED, item.to_bytes(max(1, (item.bit_length() + 7) // 8))
    else:
        kind, raw = _OCTETS, item or b""
    # The length includes the length field itself.
    heads = ((n, _head(kind, len(raw) + n)) for n in range(1, _LONGEST_HEAD + 1))
    return next(head for n, head in heads if len(head) == n) + raw


def _head(kind: int, size: int) -> bytes:
    digits = [int(digit, 16) for digit in f"{size:x}"]
    digits[0] |= kind
    return bytes([*(digit | _MORE for digit in digits[:-1]), digits[-1]])


def list_of_loose_entries(data: bytes) -> Message:
    """Return a list of the whole entries in bytes that lack their frame, as a log may show them."""
    entries: dict[bytes, Item] = {}
    for start in re.finditer(_ENTRY_START, data):
        with suppress(IndexError, MeterError):
            (entry,), end = _items(data, start.start(), 1, 1)
            # An entry that was cut takes bytes of the next, and so does not end where one begins.
            if data[end : end + 1] in (b"", b"\x77", b"\x01"):
                entries.setdefault(data[start.end() : start.end() + 6], entry)
    return Message(GET_LIST, [None, None, None, None, list(entries.values()), None, None])
