"""Measures what arrives on a line, whether or not it makes sense."""

from ..links.line import Line

RATES = (115200, 38400, 9600, 2400)
_GAP_SECONDS = 0.3
_BITS = 11
_TAIL_BYTES = 16
_SHORTEST_MEASURABLE_SECONDS = 0.015


class Bursts:
    """Follows the burst that is arriving, or came last."""

    def __init__(self, line: Line, now: float) -> None:
        """Begin to listen."""
        self.count = 0
        self.size = 0
        self.tail = b""
        self.joined_late = False  # The first was under way when we began.
        self._line = line
        self._listening_since = now
        self._began = self._last = float("-inf")
        self._first_piece = self._last_piece = 0

    @property
    def seconds(self) -> float:
        """How long it has lasted."""
        return self._last - self._began if self.count else 0

    @property
    def ends_at(self) -> float:
        """The moment at which it is over, unless more comes."""
        return self._last + _GAP_SECONDS + self._line.delay(self._last_piece)

    @property
    def likely_rate(self) -> int | None:
        """The sender's rate, where the pace of the bytes shows that it is not ours.

        A slower sender gives us one to four bytes for each of its own. A faster one keeps a real
        port as busy as one at the right rate does, and shows only on a virtual one.
        """
        if self.seconds < _SHORTEST_MEASURABLE_SECONDS or self.size <= self._first_piece:
            return None
        pace = (self.size - self._first_piece) * _BITS / self.seconds
        if 0.7 < pace / self._line.baud_rate < 1.6:
            return None
        rate = next((each for each in RATES if each <= pace * 1.4), RATES[-1])
        return rate if rate != self._line.baud_rate else None

    def add(self, data: bytes) -> None:
        """Take what has just arrived."""
        now = self._line.last_received
        if now - self._line.seconds(len(data)) > self.ends_at:
            self.joined_late = not self.count and now - self._listening_since < _GAP_SECONDS
            self.count, self.size, self.tail = self.count + 1, 0, b""
            self._began, self._first_piece = now, len(data)
        self.size, self.tail = self.size + len(data), self.tail[-_TAIL_BYTES:] + data
        self._last, self._last_piece = now, len(data)
