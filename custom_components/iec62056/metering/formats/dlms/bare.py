"""Finds the end of DLMS messages that have no link-layer frame, from their own length fields.

The functions return `NEEDS_MORE` if more bytes are needed to decide, and `NO_MESSAGE` if the data
is not a message.
"""

import re

from ...model.errors import MeterError
from .axdr import NOTIFICATION, Cursor, UnfinishedError, read_notification
from .security import CIPHERED, CLEAR_START, SECURITY_BYTES

NEEDS_MORE, NO_MESSAGE = 0, -1
MAX_MESSAGE_BYTES = 16_384
# After the tag: an optional system title, the length, and the security byte.
_CIPHER_HEAD = re.compile(
    rb"(?:\x08.{8}|\x00)([\x11-\x7f]|\x81.|\x82..)(?=[%s])" % re.escape(SECURITY_BYTES), re.DOTALL
)
_CIPHER_HEAD_BYTES, _CLEAR_HEAD_BYTES = 13, 21


def cipher_size(data: bytes | bytearray, start: int) -> int:
    """Return the end offset of an encrypted message whose system title begins at `start`."""
    if not (head := _CIPHER_HEAD.match(data, start)):
        return NEEDS_MORE if len(data) < start + _CIPHER_HEAD_BYTES else NO_MESSAGE
    length = int.from_bytes(head[1][1:] or head[1])
    return head.end() + length if length <= MAX_MESSAGE_BYTES else NO_MESSAGE


def message_size(data: bytes | bytearray) -> int:
    """Return the size of the message at the start of the data, whether encrypted or not."""
    if data.startswith(CIPHERED):
        # Require a system title, or too much noise would look like the start of a message.
        return cipher_size(data, 1) if data[1:2] != b"\0" else NO_MESSAGE
    if data[0] != NOTIFICATION:
        return NO_MESSAGE
    if not CLEAR_START.match(data):
        return NEEDS_MORE if len(data) < _CLEAR_HEAD_BYTES else NO_MESSAGE
    cursor = Cursor(bytes(data[:MAX_MESSAGE_BYTES]))
    try:
        read_notification(cursor)
    except UnfinishedError:
        return NEEDS_MORE if len(data) < MAX_MESSAGE_BYTES else NO_MESSAGE
    except MeterError:
        return NO_MESSAGE
    return cursor.offset
