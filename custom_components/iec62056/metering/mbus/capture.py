"""Decodes the replies in a saved capture."""

from ..formats.mbus.frames import LONG_START, long_frame_size, parse_long_frame
from ..model.connection import Connection
from ..model.reading import Reading
from .telegram import decode_telegrams, parse_telegram


def decode_capture(data: bytes, _connection: Connection) -> Reading | None:
    """Decode the telegrams of the first read, if there is one."""
    telegrams, at = [], data.find(LONG_START)
    while at >= 0:
        size = long_frame_size(data[at : at + 4])
        if size and data[at + 4 : at + 5] in (b"\x08", b"\x18", b"\x28", b"\x38"):
            telegrams.append(parse_telegram(parse_long_frame(data[at : at + size])))
            if not telegrams[-1].user_data.more_follows:
                break
            at += size - 1
        at = data.find(LONG_START, at + 1)
    return decode_telegrams(list(dict.fromkeys(telegrams))) if telegrams else None
