"""Redacts identifiers from a decrypted HAN message."""

import re
from collections.abc import Iterator

from ..formats.dlms.axdr import Item, parse_notification, wall_clock
from ..formats.dlms.security import TEXT_START
from ..formats.mbus.frames import Frame
from ..formats.text.redact import redact as redact_text
from ..model.errors import MeterError
from .amis import AMIS, HEADER_BYTES
from .frames import LLC_HEADER, hdlc_frame
from .layouts import LIST_ID, METER_TYPE, obis_bytes, registers_of

_SEGMENT_BYTES = 2000
_LONG_NUMBER, _ANY_BYTES = re.compile(rb"\d{7,}"), re.compile(rb".{5,}", re.DOTALL)


def redact(message: bytes, model: str | None) -> bytes:
    """Return the message redacted and framed, so that it still decodes; empty if unparsable."""
    if message.startswith(AMIS) and message[HEADER_BYTES:].startswith(b"\x2f\x2f"):
        return Frame(0x53, 0xF0, message[0], message[1:]).encode()  # AMIS has no serial number.
    if TEXT_START.match(message):
        return _framed(redact_text(message, ()))
    try:
        body = parse_notification(message)
    except MeterError:
        return b""
    registers = registers_of(body)
    kept = [each.item for each in registers if each.code in (LIST_ID, METER_TYPE, "96.14.0")]
    hidden = [
        each.item
        for each in registers
        if each.code.rpartition(":")[2].startswith(("0.0.", "96.1.", "42.0."))
    ]
    masked = bytearray(message)
    for item in _leaves(body):
        raw = item.value
        is_text = isinstance(raw, bytes) and not (obis_bytes(item) or wall_clock(raw))
        content = bytes(masked[item.span])
        if item in kept or raw == (model or "").encode():
            # In an unknown list, what stands in the place of a name may be the serial number.
            if isinstance(raw, bytes):
                is_name = content.isascii() and content.decode().isprintable()
                hide = _LONG_NUMBER if is_name else _ANY_BYTES
                masked[item.span] = hide.sub(lambda run: b"0" * len(run[0]), content)
        elif is_text or item in hidden:
            masked[item.span] = (b"0" if isinstance(raw, bytes) else b"\0") * len(content)
    return _framed(bytes(masked))


def _framed(message: bytes) -> bytes:
    data = LLC_HEADER + message
    return b"".join(
        hdlc_frame(data[at : at + _SEGMENT_BYTES], is_last=at + _SEGMENT_BYTES >= len(data))
        for at in range(0, len(data), _SEGMENT_BYTES)
    )


def _leaves(item: Item) -> Iterator[Item]:
    if isinstance(item.value, tuple):
        for inner in item.value:
            yield from _leaves(inner)
    else:
        yield item
