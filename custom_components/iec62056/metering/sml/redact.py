"""Redacts the identifiers in SML telegrams, in such a way that they still decode."""

from contextlib import suppress

from ..model.errors import MeterError
from .frames import FrameParser, frame
from .identity import identity_of
from .messages import GET_LIST, Item, Message, Signed, encode_message, parse_messages

# Groups C and D of the entries that hold only the maker's name or a version.
_PUBLIC_TEXTS = (bytes([96, 50, 1]), bytes([199, 130, 3]), bytes([0, 2, 0]))
_IDENTIFIERS = (bytes([0, 0]), bytes([96, 1]))
# Keep the first two digits of a serial number, because quirks depend on them.
_MASKED_NUMBERS = 1_000_000


def redact(data: bytes) -> bytes:
    """Return the valid telegrams, redacted. Corrupt ones cannot be redacted and are omitted."""
    frames = []
    for content in FrameParser().feed(data):
        with suppress(MeterError):
            if isinstance(content, bytes):
                frames.append(frame(b"".join(map(_message, parse_messages(content)))))
    return b"".join(frames)


def _message(message: Message) -> bytes:
    body = _masked(message.body)
    match message.body:
        case [_, _, _, _, list(entries), *_] if message.tag == GET_LIST and isinstance(body, list):
            body[4] = list(map(_entry, entries))
    return encode_message(Message(message.tag, body))


def _entry(entry: Item) -> Item:
    match entry:
        case [bytes(name), status, time, unit, scaler, content, *rest] if len(name) == 6:
            if name[2:4] in _IDENTIFIERS and isinstance(content, Signed | int):
                content = 0
            elif name[2:5] not in _PUBLIC_TEXTS:
                content = _masked(content)
            return [name, *map(_masked, (status, time, unit, scaler)), content, *map(_masked, rest)]
    return _masked(entry)


def _masked(item: Item) -> Item:
    if isinstance(item, list):
        return list(map(_masked, item))
    if not isinstance(item, bytes):
        return item
    if (number := identity_of(item).number) is not None:
        return item[:6] + (number - number % _MASKED_NUMBERS).to_bytes(4)
    return b"X" * len(item)
