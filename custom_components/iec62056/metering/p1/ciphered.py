"""Finds the encrypted P1 telegrams in a stream. No I/O and no clock."""

import re
from typing import NamedTuple

from ..formats.crc import crc16_arc
from ..formats.dlms.bare import NEEDS_MORE, NO_MESSAGE, cipher_size
from ..formats.dlms.security import CIPHERED
from ..formats.text.frames import IDENTIFICATION

# Either an unframed DLMS message (Luxembourg), or a plaintext identification line followed by a
# message without a system title (Warsaw).
_START = re.compile(rb"\xdb(?=\x08)|(?P<header>%s\r\n)(?=\x00)" % IDENTIFICATION.pattern)
_LONGEST_START_BYTES = 128
_END = re.compile(rb"!([0-9A-Fa-f]{4})")
_END_BYTES = 5


class Ciphered(NamedTuple):
    """An encrypted message, with its plaintext header and the result of the outer CRC check."""

    message: bytes
    header: bytes = b""
    crc_fits: bool | None = None  # None if there is no outer CRC.


class CipherParser:
    """Splits a stream into encrypted messages and the other bytes between them.

    A message is delimited by its length field, because ciphertext may contain `!`. Inside a
    message, bytes are buffered until it is complete. Outside, they are returned at once, but the
    last few are also kept in case a message start spans two chunks. No byte is returned as text
    twice.
    """

    def __init__(self) -> None:
        """Start empty."""
        self._buffer = b""
        self._passed = 0  # How many bytes of the buffer were already returned as text.

    @property
    def is_in_message(self) -> bool:
        """Whether a message has begun."""
        return len(self._buffer) > self._passed

    def feed(self, data: bytes) -> list[bytes | Ciphered]:
        """Add received bytes. Return the complete messages and the bytes between them, in order."""
        parts: list[bytes | Ciphered] = []
        buffer, at = self._buffer + data, 0
        while (b"\xdb" in buffer or b"\0" in buffer) and (start := _START.search(buffer, at)):
            if (end := cipher_size(buffer, start.end())) == NO_MESSAGE:
                at = start.end()
                continue
            header = start["header"] or b""
            parts.append(buffer[self._passed : start.start()])
            if end == NEEDS_MORE or len(buffer) < end + _END_BYTES * bool(header):
                self._buffer = buffer[start.start() :]
                self._passed = max(self._passed - start.start(), 0)
                return parts
            crc = _END.match(buffer, end)
            fits = bool(crc and crc16_arc(buffer[start.start() : end + 1]) == int(crc[1], 16))
            parts.append(
                Ciphered(CIPHERED + buffer[start.end() : end], header, fits if header else None)
            )
            buffer, at, self._passed = buffer[end + _END_BYTES * bool(header) :], 0, 0
        parts.append(buffer[self._passed :])
        self._buffer = buffer[-_LONGEST_START_BYTES:]
        self._passed = len(self._buffer)
        return parts
