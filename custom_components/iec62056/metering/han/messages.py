"""Joins frames into messages: HDLC segments, M-Bus segments and general block transfer."""

from ..formats.dlms.axdr import Cursor
from ..formats.dlms.bare import MAX_MESSAGE_BYTES
from ..model.errors import Fault, MeterError
from .frames import LLC_HEADER, Segment

_BLOCK_TRANSFER, _LAST_BLOCK = b"\xe0", 0x80


class Assembler:
    """Reassembles one message at a time. A gap in the numbering drops the partial message."""

    def __init__(self) -> None:
        """Start empty."""
        self.reset()

    def reset(self) -> None:
        """Drop the unfinished message."""
        self._segments: list[bytes] = []
        self._blocks: list[bytes] = []

    def add(self, segment: Segment) -> bytes | None:
        """Add a frame's data. Return the message if it is complete, otherwise None."""
        if segment.number == 0 or segment.data.startswith(LLC_HEADER):
            self._segments = []
        # Without its beginning, the rest of a message is of no use.
        if segment.number not in (None, len(self._segments)):
            self.reset()
            return None
        self._segments.append(segment.data)
        self._check_size()
        if not segment.is_last:
            return None
        message, self._segments = b"".join(self._segments).removeprefix(LLC_HEADER), []
        return self._add_block(message) if message.startswith(_BLOCK_TRANSFER) else message

    def _add_block(self, message: bytes) -> bytes | None:
        cursor = Cursor(message)
        control, number = cursor.take(2)[1], int.from_bytes(cursor.take(4)[:2])
        data = cursor.take(cursor.length())
        if number == 1:
            self._blocks = []
        if number != len(self._blocks) + 1:
            self.reset()
            return None
        self._blocks.append(data)
        self._check_size()
        if not control & _LAST_BLOCK:
            return None
        message, self._blocks = b"".join(self._blocks), []
        return message

    def _check_size(self) -> None:
        parts = self._segments + self._blocks
        if len(parts) > 255 or sum(map(len, parts)) > MAX_MESSAGE_BYTES:
            self.reset()
            raise MeterError(Fault.TOO_LONG)
