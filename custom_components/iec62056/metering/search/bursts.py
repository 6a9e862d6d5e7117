"""Measures the size and timing of received bursts of bytes, without decoding them."""

from ..links.line import Line

RATES = (115200, 38400, 9600, 2400)
LONGEST_PUSH_BYTES = 4096
_GAP_SECONDS = 0.3
_BITS = 11
_TAIL_BYTES = 16
_SHORTEST_MEASURABLE_SECONDS = 0.015


class Bursts:
    """Tracks the current or most recent burst: a run of bytes without a long gap."""

    def __init__(self, line: Line, now: float) -> None:
        """Start measuring at the time `now`."""
        self.count = 0
        self.size = 0
        self.tail = b""
        self.joined_late = False  # The first burst may have started before listening did.
        self._line = line
        self._listening_since = now
        self._began = self._last = float("-inf")
        self._first_piece = self._last_piece = 0

    @property
    def seconds(self) -> float:
        """The duration of the burst so far."""
        return self._last - self._began if self.count else 0

    @property
    def busy_seconds(self) -> float:
        """For how long the burst has kept the port busy, or 0 if that is too short to measure."""
        is_measurable = self.seconds >= _SHORTEST_MEASURABLE_SECONDS
        return min(self.seconds, self._line.seconds(self.size)) if is_measurable else 0

    @property
    def ends_at(self) -> float:
        """The time at which the burst counts as finished, unless more bytes arrive."""
        return self._last + _GAP_SECONDS + self._line.delay(self._last_piece)

    @property
    def likely_rate(self) -> int | None:
        """The sender's estimated baud rate, if the byte rate shows that it differs from the port's.

        Each byte of a slower sender is received as one to four bytes. A faster sender gives the
        same byte rate on a real port as a matching one does, so it is only detected on a virtual
        port.
        """
        if self.seconds < _SHORTEST_MEASURABLE_SECONDS or self.size <= self._first_piece:
            return None
        pace = (self.size - self._first_piece) * _BITS / self.seconds
        if 0.7 < pace / self._line.baud_rate < 1.6:
            return None
        rate = next((each for each in RATES if each <= pace * 1.4), RATES[-1])
        return rate if rate != self._line.baud_rate else None

    def add(self, data: bytes) -> None:
        """Record a chunk that has just been received."""
        now = self._line.last_received
        if now - self._line.seconds(len(data)) > self.ends_at:
            self.joined_late = not self.count and now - self._listening_since < _GAP_SECONDS
            self.count, self.size, self.tail = self.count + 1, 0, b""
            self._began, self._first_piece = now, len(data)
        self.size, self.tail = self.size + len(data), self.tail[-_TAIL_BYTES:] + data
        self._last, self._last_piece = now, len(data)
