"""The SML transport layer: finds frames in a stream. No I/O and no clock.

The parser is in one of two states:
- Outside a frame: bytes are discarded until a start sequence arrives.
- Inside a frame: the buffer begins with the start sequence, and has been searched for escape
  sequences up to `_searched`. An end sequence completes the frame, and its CRC is checked.

Bytes can get lost, so a start sequence inside a frame always begins a new frame. A truncated,
corrupt or oversized frame is returned as an error, and parsing continues.
"""

from ..formats.crc import crc16_kermit, crc16_x25
from ..model.errors import Fault, MeterError

_ESCAPE = b"\x1b\x1b\x1b\x1b"
_VERSION = b"\x01\x01\x01\x01"
SML_START = _ESCAPE + _VERSION
END = _ESCAPE + b"\x1a"
# The longest known frame has 684 bytes.
MAX_FRAME_BYTES = 16_384


def is_checked(data: bytes, check: bytes) -> bool:
    """Return whether `check` is the CRC of `data`, by the standard or by Holley's variant."""
    return check == checksum(data) or check == crc16_kermit(data).to_bytes(2)


def checksum(data: bytes) -> bytes:
    """Return the checksum of a frame or a message."""
    return crc16_x25(data).to_bytes(2, "little")


def frame(messages: bytes) -> bytes:
    """Wrap messages in a frame, as a meter does."""
    padding = -len(messages) % 4
    data = (
        SML_START + messages.replace(_ESCAPE, 2 * _ESCAPE) + bytes(padding) + END + bytes([padding])
    )
    return data + checksum(data)


class FrameParser:
    """Parses frames from any starting byte, and resynchronises at every start sequence."""

    def __init__(self) -> None:
        """Start empty."""
        self.last_frame = b""  # The last valid frame, as received.
        self._buffer = b""
        self._searched = len(SML_START)

    @property
    def is_in_frame(self) -> bool:
        """Whether a frame has begun."""
        return self._buffer.startswith(SML_START)

    def feed(self, data: bytes) -> list[bytes | MeterError]:
        """Add received bytes. Return the content or an error for each frame that they complete."""
        results: list[bytes | MeterError] = []
        # Work in chunks, or a long capture would be copied once for each of its frames.
        for at in range(0, len(data), MAX_FRAME_BYTES):
            self._buffer += data[at : at + MAX_FRAME_BYTES]
            while self._find_start() and (result := self._next()) is not None:
                results.append(result)
        return results

    def _find_start(self) -> bool:
        if not self.is_in_frame:
            at = self._buffer.find(SML_START)
            self._drop(at if at >= 0 else -len(SML_START))
        return self.is_in_frame

    def _drop(self, count: int) -> None:
        self._buffer, self._searched = self._buffer[count:], len(SML_START)

    def _next(self) -> bytes | MeterError | None:
        buffer = self._buffer
        while 0 <= (at := buffer.find(_ESCAPE, self._searched)) <= MAX_FRAME_BYTES:
            self._searched, code = at, buffer[at + 4 : at + 8]
            if len(code) < 4:
                return None
            if code == _VERSION:
                self._drop(at)
                return MeterError(Fault.CUT_SHORT)
            if code[0] == END[-1]:
                return self._take(at + 8)
            # Some meters double the escape only on a boundary of four bytes.
            self._searched += 8 if code == _ESCAPE else 1
        if len(buffer) > MAX_FRAME_BYTES:
            self._drop(MAX_FRAME_BYTES - len(SML_START))
            return MeterError(Fault.TOO_LONG)
        self._searched = max(self._searched, len(buffer) - 3)
        return None

    def _take(self, size: int) -> bytes | MeterError:
        raw = self._buffer[:size]
        if is_checked(raw[:-2], raw[-2:]):
            self.last_frame = raw
            self._drop(size)
            return raw[len(SML_START) : -8].replace(2 * _ESCAPE, _ESCAPE)
        # A frame with a truncated end may contain the start of the next frame, so keep that.
        self._drop(raw.rfind(SML_START) or size - 3)
        # Every telegram has OBIS codes that end in FF.
        lacks_top_bit = raw.isascii() and b"\x7f" in raw
        return MeterError(Fault.SEVEN_DATA_BITS if lacks_top_bit else Fault.BAD_CHECKSUM)
