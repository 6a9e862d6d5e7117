"""SML's messages, as nested lists."""

from typing import NamedTuple, TypeAlias

from ..model.errors import Fault, MeterError
from .frames import checksum, is_checked

GET_LIST = 0x0701
# The deepest known has 8 levels.
MAX_DEPTH = 16
_OCTETS, _BOOLEAN, _SIGNED, _UNSIGNED, _LIST = 0x00, 0x40, 0x50, 0x60, 0x70
_MORE = 0x80
_LONGEST_HEAD, _LONGEST_NUMBER = 4, 8
_MESSAGE = _LIST | 6


class Signed(NamedTuple):
    """A signed number keeps its size, for the meters that do not mean the sign."""

    number: int
    size: int


Item: TypeAlias = "list[Item] | bytes | Signed | int | None"


class Message(NamedTuple):
    """What a message is, and what it holds."""

    tag: int
    body: Item


def parse_messages(data: bytes) -> list[Message]:
    """Parse the content of a frame, and check each message."""
    messages, at = [], 0
    try:
        while at < len(data):
            if not data[at]:  # The end of a message, or padding.
                at += 1
                continue
            if data[at] != _MESSAGE:
                raise MeterError(Fault.UNREADABLE)
            (*_, content), end = _items(data, at + 1, 4, 1)
            (check,), after = _items(data, end, 1, 1)
            # Iskra leaves a leading zero out.
            if not isinstance(check, int) or not is_checked(data[at:end], check.to_bytes(2)):
                raise MeterError(Fault.BAD_CHECKSUM)
            match content:
                case [int(tag), body]:
                    messages.append(Message(tag, body))
            at = after
    except (IndexError, OverflowError):
        raise MeterError(Fault.UNREADABLE) from None
    return messages


def _items(data: bytes, at: int, count: int, depth: int) -> tuple[list[Item], int]:
    """Return so many items, and where they end. A false count runs off the end of the data."""
    if depth > MAX_DEPTH:
        raise MeterError(Fault.UNREADABLE)
    items: list[Item] = []
    for _ in range(count):
        head, start = data[at], at
        at += 1
        if head == 1:
            items.append(None)
            continue
        kind, size = head & 0x70, head & 0x0F
        while head & _MORE and at - start < _LONGEST_HEAD:
            head = data[at]
            at, size = at + 1, size << 4 | head & 0x0F
        if kind == _LIST:
            inner, at = _items(data, at, size, depth + 1)
            items.append(inner)
            continue
        raw = data[at : start + size]
        if at + len(raw) != start + size:
            raise MeterError(Fault.UNREADABLE)
        at = start + size
        if kind == _OCTETS:
            items.append(raw)
        elif kind < _BOOLEAN or len(raw) > _LONGEST_NUMBER:
            raise MeterError(Fault.UNREADABLE)
        elif not raw:
            items.append(None)
        elif kind == _SIGNED:
            items.append(Signed(int.from_bytes(raw, signed=True), len(raw)))
        else:
            items.append(int.from_bytes(raw))
    return items, at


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
    # The length counts its own bytes.
    heads = ((n, _head(kind, len(raw) + n)) for n in range(1, _LONGEST_HEAD + 1))
    return next(head for n, head in heads if len(head) == n) + raw


def _head(kind: int, size: int) -> bytes:
    digits = [int(digit, 16) for digit in f"{size:x}"]
    digits[0] |= kind
    return bytes([*(digit | _MORE for digit in digits[:-1]), digits[-1]])
