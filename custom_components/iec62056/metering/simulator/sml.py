"""Builds the telegrams of a simulated SML meter."""

from ..sml.frames import frame
from ..sml.messages import GET_LIST, Item, Message, Signed, encode_message

_OPEN, _CLOSE = 0x0101, 0x0201
_UNIT_CODES = {"°": 8, "W": 27, "Wh": 30, "A": 33, "V": 35, "Hz": 44, None: None}


def server_id(maker: str, number: int) -> bytes:
    """Encode the identifier of an electricity meter."""
    return b"\x0a\x01" + maker.encode() + b"\0" + number.to_bytes(4)


def entry(
    code: str, content: Item, unit: str | None = None, scaler: int = 0, status: int | None = None
) -> Item:
    """Encode one register. The code is C.D.E or C.D.E*F."""
    groups, _, period = code.partition("*")
    name = bytes([1, 0, *map(int, groups.split(".")), int(period or 255)])
    return [name, status, None, _UNIT_CODES[unit], Signed(scaler, 1), content, None]


def telegram(meter: bytes, entries: list[Item], seconds: int = 0) -> bytes:
    """Encode one push. `seconds` is how long the meter has run."""
    transaction = seconds.to_bytes(4)
    messages = (
        Message(_OPEN, [None, None, transaction, meter, None, None]),
        Message(GET_LIST, [None, meter, None, [1, seconds], entries, None, None]),
        Message(_CLOSE, [None]),
    )
    return frame(b"".join(encode_message(each, transaction) for each in messages))
