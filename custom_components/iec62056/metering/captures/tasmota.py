"""Rebuilds a message from the rows that Tasmota logs. They hold no checksum that could be used."""

import re

from ..formats.dlms.axdr import NOTIFICATION
from ..formats.dlms.bare import message_size
from ..sml.frames import frame
from ..sml.messages import encode_message, list_of_loose_entries

_ROW = re.compile(
    r"^\s*\d\d:\d\d:\d\d(?:\.\d+)? ?:(>| ) *((?:[0-9a-fA-F]{2} *)+?)\s*$", re.MULTILINE
)
_NEW_BLOCK = re.compile(r"decrypted block")
_NOTIFICATION_HEADER = bytes([NOTIFICATION, 0, 0, 0, 0, 0])
_LIST_STARTS, _ENTRY_START = (b"\x01", b"\x02"), b"\x77"
_LEAST_ENTRIES = 2


def from_tasmota(text: str) -> bytes | None:
    """Return the message in a log of decrypted rows or of SML entries. None for any other text."""
    for block in _NEW_BLOCK.split(text):
        rows = [bytes.fromhex(digits) for mark, digits in _ROW.findall(block) if mark == ">"]
        data = b"".join(rows)
        message = _NOTIFICATION_HEADER + data if data.startswith(_LIST_STARTS) else data
        # The last row is logged twice, so the list's own length decides where it ends.
        if message and (size := message_size(message)) > 0:
            return message[:size]
    rows = [bytes.fromhex(digits) for mark, digits in _ROW.findall(text) if mark == " "]
    entries = sum(row.startswith(_ENTRY_START) for row in rows)
    if entries >= max(_LEAST_ENTRIES, len(rows) - 1):
        return frame(encode_message(list_of_loose_entries(b"".join(rows))))
    return None
