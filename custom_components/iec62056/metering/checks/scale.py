"""Detects an energy total that disagrees with the power, as with a wrong multiplier."""

from ..model.reading import Reading
from .physics import figures

COMPARED_KEYS = ("1.7.0", "16.7.0", "1.8.0")
_LONGEST_GAP_SECONDS = 130
_SHORTEST_SPAN_SECONDS = 3000
_LEAST_KWH, _LEAST_COUNTS = 0.1, 2
# No meter counts in larger steps. A larger step comes from a wrong multiplier.
_COARSEST_KWH = 1
_TOLERANCE = 3
_SPANS_IN_A_ROW = 2


class ScaleCheck:
    """Compares the integrated import power with the rise of the total, about once an hour."""

    def __init__(self) -> None:
        """Start without a result."""
        # The power of ten by which the totals are too large; 0 once they are known to fit.
        self.excess: int | None = None
        # Two comparisons in a row have failed, by a power of ten or by another factor.
        self.is_misfit = False
        self._power: tuple[float, float] | None = None
        self._start: tuple[float, float] | None = None
        self._summed_kwh = 0.0
        self._findings: list[int | None] = []

    def add(self, reading: Reading, time: float) -> None:
        """Take a reading and its time in seconds."""
        numbers = figures(v for v in reading.values if v.key in COMPARED_KEYS)
        if "16.7.0" in numbers:
            numbers.setdefault("1.7.0", max(numbers["16.7.0"], 0))
        if self._power:
            since, watts = self._power
            self._summed_kwh += watts * (time - since) / 3_600_000
            if time - since > _LONGEST_GAP_SECONDS:
                self._start = None
        self._power = (time, numbers["1.7.0"]) if "1.7.0" in numbers else None
        if (total := numbers.get("1.8.0")) is None:
            return
        if self._start:
            if time - self._start[0] < _SHORTEST_SPAN_SECONDS:
                return
            if self._summed_kwh >= _LEAST_KWH:
                count = min(reading["1.8.0"].resolution, _COARSEST_KWH)
                if self._summed_kwh < _LEAST_COUNTS * count:
                    return  # A coarse total needs longer.
                self._note((total - self._start[1]) / self._summed_kwh)
        self._start, self._summed_kwh = (time, total), 0.0

    def _note(self, ratio: float) -> None:
        near = (n for n in (-1, 0, 1) if 1 / _TOLERANCE < ratio / 10**n < _TOLERANCE)
        self._findings = [*self._findings, next(near, None)][-_SPANS_IN_A_ROW:]
        if self._findings.count(self._findings[-1]) == _SPANS_IN_A_ROW:
            self.excess = self._findings[-1]
            self.is_misfit = self.excess != 0
