"""Takes identifiers out of a decrypted HAN message."""

from collections.abc import Iterator

from ..formats.dlms.axdr import Item, parse_notification, wall_clock
from ..model.errors import MeterError
from .frames import hdlc_frame
from .layouts import LIST_ID, METER_TYPE, obis_bytes, registers_of
from .messages import LLC_HEADER

_SEGMENT_BYTES = 2000


def redact(message: bytes, model: str | None) -> bytes:
    """Return the message masked and framed, so that it replays; or nothing if it is none."""
    try:
        body = parse_notification(message)
    except MeterError:
        return b""
    registers = registers_of(body)
    kept = [each.item for each in registers if each.code in (LIST_ID, METER_TYPE)]
    hidden = [each.item for each in registers if each.code.startswith(("0.0.", "96.1."))]
    masked = bytearray(message)
    for item in _leaves(body):
        raw = item.value
        is_text = isinstance(raw, bytes) and not (obis_bytes(item) or wall_clock(raw))
        if (is_text or item in hidden) and item not in kept and raw != (model or "").encode():
            masked[item.span] = (b"0" if isinstance(raw, bytes) else b"\0") * len(masked[item.span])
    data = LLC_HEADER + masked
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
