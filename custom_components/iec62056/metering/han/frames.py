"""Finds HDLC frames, M-Bus frames and unframed ("bare") messages in a stream.

The parser has no I/O and no clock. It examines the start of its buffer, with three outcomes:
- No frame starts here: skip to the next possible start byte.
- More bytes are needed: wait for `feed`, or for `flush` after a pause.
- The frame is complete: return it. If it is corrupt, return an error and skip only one byte,
  because the next frame may start inside it.

Once a valid HDLC or M-Bus header has been seen, bare messages are no longer accepted.
"""

import re
from dataclasses import dataclass

from ..formats.crc import crc16_x25
from ..formats.dlms.bare import NEEDS_MORE, NO_MESSAGE, message_size
from ..formats.mbus.frames import LONG_START, long_frame_size, parse_long_frame
from ..model.errors import Fault, MeterError

LLC_HEADER = b"\xe6\xe7\x00"
_FLAG = 0x7E
_SEGMENT_BIT = 0x08
_LONGEST_HEADER = 1 + 2 + 4 + 4 + 1 + 2
_LAST_SEGMENT = 0x10
_SEND_TO_ALL = (b"\x53\xff", b"\x73\xff")
# Upper Austria's meter acts as the M-Bus master, and polls the reader at address F0.
_CALL = b"\x10\x40\xf0\x30\x16"
_SEND_TO_READER = (b"\x53\xf0", b"\x73\xf0")
_STARTS = re.compile(rb"[\x7e\x68\x10\xdb\x0f\xe6]")
_HDLC_START = re.compile(rb"\x7e[\xa0-\xaf]")


@dataclass(frozen=True, slots=True)
class Segment:
    """The data of one frame."""

    data: bytes
    is_last: bool = True
    number: int | None = None  # M-Bus numbers its segments; HDLC does not.
    wants_acknowledgement: bool = False
    has_crc: bool = False  # Only HDLC has a CRC.


def hdlc_frame(data: bytes, *, is_last: bool = True) -> bytes:
    """Wrap data in a frame, as a meter does."""
    size = len(data) + 9
    header = bytes([0xA0 | _SEGMENT_BIT * (not is_last) | size >> 8, size & 0xFF, 0x41, 0x03, 0x13])
    body = _with_check(header) + data
    return bytes([_FLAG]) + _with_check(body) + bytes([_FLAG])


def _with_check(data: bytes) -> bytes:
    return data + crc16_x25(data).to_bytes(2, "little")


class FrameParser:
    """Parses frames from any starting byte. 7E also occurs in data, so headers are validated."""

    def __init__(self) -> None:
        """Start empty."""
        self._buffer = bytearray()
        # Once set, what looks like a bare message is treated as part of a corrupt frame.
        self._has_seen_link_layer = False
        self._is_in_frame = False  # Reception started inside a frame, after its header.

    @property
    def is_in_message(self) -> bool:
        """Whether enough bytes are buffered to be sure that a frame or a message has started."""
        return len(self._buffer) > 2 * _LONGEST_HEADER

    def feed(self, data: bytes) -> list[Segment | MeterError]:
        """Add received bytes. Return a segment or an error for each frame that they complete."""
        buffer, results = self._buffer, list[Segment | MeterError]()
        buffer += data
        while buffer:
            size = self._size()
            if size == NO_MESSAGE:
                start = _STARTS.search(buffer, 1)
                del buffer[: start.start() if start else len(buffer)]
            elif size == NEEDS_MORE or len(buffer) < size:
                break
            else:
                try:
                    results.append(self._take(size))
                except MeterError as error:
                    # A truncated frame may contain the start of the next, so skip only one byte.
                    results.append(error)
                    del buffer[:1]
        return results

    def flush(self) -> list[Segment | MeterError]:
        """Drop a partial frame, and return any complete frames buffered after its start."""
        results: list[Segment | MeterError] = []
        while self._buffer:
            if self._size() > len(_CALL) or self.is_in_message:
                results.append(MeterError(Fault.CUT_SHORT))
            del self._buffer[:1]
            results += self.feed(b"")
        self._is_in_frame = False
        return results

    def _size(self) -> int:
        head = bytes(self._buffer[:_LONGEST_HEADER])
        if head[0] in (_FLAG, LONG_START):
            size = _hdlc_size(head) if head[0] == _FLAG else _mbus_size(head)
            self._has_seen_link_layer |= size > 0
            return size
        if _CALL.startswith(head[: len(_CALL)]):
            return len(_CALL)
        if LLC_HEADER.startswith(head[: len(LLC_HEADER)]):
            self._is_in_frame |= head.startswith(LLC_HEADER)
            return NO_MESSAGE if self._is_in_frame else NEEDS_MORE
        if self._has_seen_link_layer or self._is_in_frame:
            return NO_MESSAGE
        size = message_size(self._buffer)
        # An HDLC header inside means that this is a frame's payload, whose header was missed.
        inner = _HDLC_START.finditer(self._buffer, 1, size if size > 0 else len(self._buffer))
        heads = (bytes(self._buffer[each.start() :][:_LONGEST_HEADER]) for each in inner)
        return NO_MESSAGE if size >= 0 and any(_hdlc_size(each) > 0 for each in heads) else size

    def _take(self, size: int) -> Segment:
        raw = bytes(self._buffer[:size])
        if raw[0] == LONG_START:
            frame = parse_long_frame(raw)
            del self._buffer[:size]
            if raw[4:6] in _SEND_TO_READER:
                return Segment(raw[6:-2], wants_acknowledgement=True)
            return Segment(frame.data[2:], bool(frame.kind & _LAST_SEGMENT), frame.kind & 0x0F)
        if raw[0] != _FLAG:
            del self._buffer[:size]
            return Segment(b"", wants_acknowledgement=True) if raw == _CALL else Segment(raw)
        if _with_check(raw[1:-2]) != raw[1:]:
            raise MeterError(Fault.BAD_CHECKSUM)
        # The closing flag stays: it may also open the next frame.
        del self._buffer[:size]
        return Segment(raw[_header_size(raw) : -2], not raw[1] & _SEGMENT_BIT, has_crc=True)


def _mbus_size(head: bytes) -> int:
    if len(head) < 6:
        return NEEDS_MORE
    size = long_frame_size(head)
    if size is None or head[4:6] not in (*_SEND_TO_ALL, *_SEND_TO_READER):
        return NO_MESSAGE
    # Sagemcom sends more than 255 bytes and lets the length overflow.
    return size + 256 if head[1] < 5 else size


def _header_size(head: bytes) -> int:
    """Return the header's size, including its checksum. An address ends at its first odd byte."""
    ends = [at for at in range(3, min(len(head), 11)) if head[at] & 1][:2]
    return ends[1] + 4 if len(ends) == 2 else _LONGEST_HEADER


def _hdlc_size(head: bytes) -> int:
    if len(head) > 1 and head[1] >> 4 != 0xA:
        return NO_MESSAGE
    if len(head) < (header := _header_size(head)):
        return NEEDS_MORE
    size = 1 + ((head[1] & 7) << 8 | head[2])
    if _with_check(head[1 : header - 2]) != head[1:header] or size < header + 2:
        return NO_MESSAGE
    return size
