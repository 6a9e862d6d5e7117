"""SML's transport: finds frames in a stream. No I/O and no clock."""

from ..formats.crc import crc16_kermit, crc16_x25
from ..model.errors import Fault, MeterError

_ESCAPE = b"\x1b\x1b\x1b\x1b"
_VERSION = b"\x01\x01\x01\x01"
SML_START = _ESCAPE + _VERSION
END = _ESCAPE + b"\x1a"
# The longest known has 684 bytes.
MAX_FRAME_BYTES = 16_384


def is_checked(data: bytes, check: bytes) -> bool:
    """Tell whether two bytes are the checksum of data, by the standard's rule or by Holley's."""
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
    """Takes a stream from any byte. Bytes get lost, so every start begins anew."""

    def __init__(self) -> None:
        """Start empty."""
        self.last_frame = b""  # The last good one, as it came.
        self._buffer = b""
        self._searched = len(SML_START)

    @property
    def is_in_frame(self) -> bool:
        """Whether a frame has begun."""
        return self._buffer.startswith(SML_START)

    def feed(self, data: bytes) -> list[bytes | MeterError]:
        """Take more bytes; return the frames' contents and the damage that they complete."""
        results: list[bytes | MeterError] = []
        # In pieces, or a long capture would be copied once for each of its frames.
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
        # A frame that was cut in its end has swallowed the start of the next one.
        self._drop(raw.rfind(SML_START) or size - 3)
        return MeterError(Fault.BAD_CHECKSUM)
