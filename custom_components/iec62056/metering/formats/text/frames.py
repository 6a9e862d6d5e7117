"""Builds and parses the frames of IEC 62056-21. No I/O and no clock.

BCC is the block check character: the one-byte checksum that follows a block's ETX.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import xor

from ...model import obis
from ...model.connection import Checksum
from ...model.errors import Fault, MeterError
from ...model.reading import printable
from .datasets import parse_address

SOH, STX, ETX, EOT, ACK, NAK = b"\x01", b"\x02", b"\x03", b"\x04", b"\x06", b"\x15"
MAX_BLOCK_BYTES = 1_000_000
MAX_LINE_BYTES = 4096

MODE_C_RATES = dict(zip("0123456", (300, 600, 1200, 2400, 4800, 9600, 19200), strict=True))
MODE_B_RATES = dict(zip("ABCDEF", (600, 1200, 2400, 4800, 9600, 19200), strict=True))

SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
EVEN_PARITY = bytes(byte | (byte.bit_count() & 1) << 7 for byte in SEVEN_BITS)
PARITY_CHECKED = bytes(byte & 0x7F if byte == EVEN_PARITY[byte] else 0 for byte in range(256))
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n"
_MAX_NOISE_BYTES = 64
# A meter may list its billing periods under the live address, but not this many.
_MAX_REPEATS = 50
_MAX_UNEQUAL_ROUNDS = 3
# Room for the echo of a wake-up, some noise and the longest identification.
_MAX_SIGN_ON_BYTES = 256

IDENTIFICATION = re.compile(rb"/([A-Za-z]{3})([ -.0-~])((?:\\[ -~])*)([ -~]{0,64})\r?\n")
_OPTION_ECHO = re.compile(rb"\0*(?:\x06[0-9]{3}\r\n)?\0*")
_END = re.compile(rb"[\n)]!(?:\r?\n)?\Z")


def noise(data: bytes) -> int:
    """Count the bytes that are not text."""
    return len(data.translate(None, _TEXT))


def nul_positions(text: str) -> set[tuple[int, int]]:
    """Return the line and column of each NUL among data. A NUL stands for a parity error."""
    if "\0" not in text:
        return set()
    return {
        (row, column)
        for row, line in enumerate(text.split("\n"))
        if "(" in line or ")" in line
        for column, character in enumerate(line)
        if character == "\0"
    }


def block_check(data: bytes, rule: Checksum) -> int:
    """Return the BCC of the bytes after the first SOH or STX, the ETX included."""
    return sum(data) % 128 if rule is Checksum.SUM else reduce(xor, data, 0)


def rules_met(data: bytes, check: int) -> frozenset[Checksum]:
    """Return the checksum rules under which the BCC `check` is valid. Both can match by chance."""
    rules = (Checksum.XOR, Checksum.SUM)
    return frozenset(rule for rule in rules if block_check(data, rule) == check)


def framed(body: bytes, rule: Checksum, *, start: bytes = STX, end: bytes = ETX) -> bytes:
    """Wrap a body in its start, end and BCC."""
    return start + body + end + bytes([block_check(body + end, rule)])


@dataclass(frozen=True, slots=True)
class Identification:
    """A meter's response to the sign-on request. `offer` is its baud rate character."""

    maker: str
    offer: str
    escapes: str
    text: str

    @classmethod
    def from_match(cls, match: re.Match[bytes]) -> "Identification":
        """Build it from a match of `IDENTIFICATION`."""
        maker, offer, escapes, text = (group.decode("ascii") for group in match.groups())
        if escapes[-1:].isalpha():  # As in \T210-D, where the letter is part of the model name.
            escapes, text = escapes[:-2], escapes[-1] + text
        return cls(maker, offer, escapes[1::2], printable(text))

    @property
    def reaction_seconds(self) -> float:
        """How long either side must wait before it answers."""
        return 0.02 if self.maker[2].islower() else 0.2

    @property
    def is_mode_c(self) -> bool:
        """Whether the meter expects an option message."""
        return self.offer.isdigit()

    @property
    def offers_dlms(self) -> bool:
        """Whether the meter has mode E."""
        return "2" in self.escapes


class AnswerParser:
    """Finds a sign-on response in input that may start with noise or the request's echo."""

    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        """Look for this pattern."""
        self._pattern = pattern
        self.heard = b""

    def feed(self, data: bytes) -> re.Match[bytes] | None:
        """Add received bytes. Return the match once the line is complete."""
        self.heard += data.translate(SEVEN_BITS)
        if match := self._pattern.search(self.heard, 0, _MAX_SIGN_ON_BYTES):
            return match
        if len(self.heard) >= _MAX_SIGN_ON_BYTES:
            raise MeterError(Fault.GARBLED)
        return None


@dataclass(frozen=True, slots=True)
class Block:
    """A readout's text, and the checksum rules under which it is valid."""

    text: str
    rules: frozenset[Checksum]
    may_lack_lines: bool = False


class _Rounds:
    """Notices a readout that starts again instead of ending.

    A round lasts until the first address comes again. Only live measurements show a loop, since
    history, empty slots and profiles repeat their lines too.
    """

    def __init__(self) -> None:
        self._live: Counter[str] = Counter()
        self._last: list[tuple[str, str]] = []  # Each line's address and its whole text.
        self._round: list[tuple[str, str]] = []
        self._unequal = 0

    def add(self, line: str) -> Block | None:
        """Return a round that has come twice, which no checksum betters. Raise at other loops."""
        name = line.partition("(")[0]
        if self._round and name == self._round[0][0]:
            before, self._last, self._round = self._last, self._round, []
            names = [each for each, _ in self._last]
            is_loop = len(set(names)) > 2 and names == [each for each, _ in before]
            if is_loop and not self._live.keys().isdisjoint(names):
                if before == self._last:
                    text = "\n".join(each for _, each in before)
                    return Block(text, frozenset(Checksum), may_lack_lines="!" not in text)
                self._unequal += 1
        if self._round or "(" in line:
            self._round.append((name, line))
        address = parse_address(name)
        if not address.history and obis.meaning(address.code) is not obis.UNKNOWN:
            self._live[name] += 1
        if self._live[name] > _MAX_REPEATS or self._unequal >= _MAX_UNEQUAL_ROUNDS:
            raise MeterError(Fault.TOO_LONG)
        return None


class BlockParser:
    """Collects one data block, with or without STX and BCC.

    `feed` buffers bytes up to the ETX, and takes the next byte as the BCC. If the line goes silent
    before that, the caller calls `finish`. Too much noise or data raises `MeterError`; use a new
    parser for each block.
    """

    def __init__(self, *, verifies: bool = True) -> None:
        """Start empty. Without `verifies`, any BCC is accepted."""
        self._verifies = verifies
        self._buffer, self._rounds = bytearray(), _Rounds()
        self._line_bytes = 0
        self._noise_bytes = 0
        self._has_etx = False

    @property
    def is_complete_without_bcc(self) -> bool:
        """Whether the closing `!` has arrived, so that only ETX and BCC can still follow."""
        return bool(_END.search(self._buffer[-4:]))

    def feed(self, data: bytes) -> Block | None:
        """Add received bytes. Return the block once its BCC has arrived, or once it repeats."""
        data = data.translate(SEVEN_BITS)
        if not self._has_etx:
            body, etx, data = data.partition(ETX)
            if repeated := self._append(body):
                return repeated
            self._has_etx = bool(etx)
        # The BCC can be any byte, also LF or ETX, so it is taken by position.
        return self._checked(data[0]) if data else None

    def finish(self) -> Block:
        """Return the block without a BCC after the line has gone silent. Raise if it is invalid."""
        body = self._body()
        if noise(body) > len(body) / 4:
            raise MeterError(Fault.GARBLED)
        if not body.strip():
            raise MeterError(Fault.NO_DATA)
        if not self.is_complete_without_bcc:
            raise MeterError(Fault.CUT_SHORT)
        if noise(body):
            raise MeterError(Fault.GARBLED)
        return Block(body.decode("ascii"), frozenset({Checksum.NONE}))

    def _append(self, data: bytes) -> Block | None:
        # Check line by line, so that the error does not depend on how the input was chunked.
        for index, line in enumerate(data.split(b"\n")):
            if index:
                self._buffer += b"\n"
                # A second identification means a push meter, which will never send the ETX.
                start = len(self._buffer) - self._line_bytes - 1
                if start > _MAX_NOISE_BYTES and IDENTIFICATION.fullmatch(self._buffer, start):
                    raise MeterError(Fault.TOO_LONG)
                if repeated := self._rounds.add(self._buffer[start:-1].rpartition(STX)[2].decode()):
                    return repeated
                self._line_bytes = 0
            room = min(MAX_LINE_BYTES - self._line_bytes, MAX_BLOCK_BYTES - len(self._buffer))
            self._noise_bytes += noise(line[: max(room, 0)])
            if self._noise_bytes > _MAX_NOISE_BYTES:
                raise MeterError(Fault.GARBLED)
            if len(line) > room:
                raise MeterError(Fault.TOO_LONG)
            self._buffer += line
            self._line_bytes += len(line)
        return None

    def _body(self) -> bytes:
        if (start := self._buffer.rfind(STX)) >= 0:
            return bytes(self._buffer[start + 1 :])
        return _OPTION_ECHO.sub(b"", self._buffer, count=1)

    def _checked(self, check: int) -> Block:
        body = self._body()
        if noise(body) > len(body) / 4:
            raise MeterError(Fault.GARBLED)
        if not (rules := rules_met(body + ETX, check)) and self._verifies:
            raise MeterError(Fault.BAD_CHECKSUM)
        return Block(body.decode("ascii"), rules)
