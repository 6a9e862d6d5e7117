"""Calculates power from an energy total that has few digits, or is updated rarely."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

_JOULES_PER_KWH = 3_600_000
# Some meters update the register only once a minute, and some only every 15 minutes.
_LAG_SECONDS = 60
_LONGEST_LAG_SECONDS = 1000
# A span is four times as long as the uncertainty of its ends, so the error is at most 25 %.
_SPAN_FACTOR = 4
_SHORTEST_SPAN_SECONDS = 30
_ENOUGH_COUNTS = 5
_NEGLIGIBLE_WATTS = 10
_MAX_RISES = 1000


class _Rise(NamedTuple):
    """A reading whose total had risen. The rise was up to `uncertainty_seconds` earlier."""

    time: float
    joules: float
    uncertainty_seconds: float


class Rate:
    """The mean power between two rises, over the shortest span that is certain enough."""

    def __init__(self) -> None:
        """Start without readings."""
        self._rises: tuple[_Rise, ...] = ()
        self._span: tuple[_Rise, ...] = ()  # The latest rises, from which the power is calculated.
        self._last: _Rise | None = None
        self._count = 0.0
        self._rests_since = 0.0

    def __copy__(self) -> "Rate":
        """Return a rate that changes independently of this rate."""
        copied = Rate()
        vars(copied).update(vars(self))
        return copied

    def reset(self) -> None:
        """Forget all readings, as after a jump of the total."""
        self._rises, self._span, self._last = (), (), None

    def add(self, kwh: float, count_kwh: float, time: float) -> float | None:
        """Take a total, the size of its last digit and its time. Return watts, if known."""
        joules, count = kwh * _JOULES_PER_KWH, count_kwh * _JOULES_PER_KWH
        last, self._last = self._last, _Rise(time, joules, 0)
        if last is None or count != self._count or joules < last.joules or time < last.time:
            self._rises = self._span = ()
            self._count, self._rests_since = count, time
            return None
        if joules > last.joules:
            gap = time - last.time
            rises_every_reading = (
                self._rests_since == last.time and joules - last.joules > 1.5 * count
            )
            rise = _Rise(time, joules, min(gap, _LAG_SECONDS) if rises_every_reading else gap)
            self._rises = (*self._rises[1 - _MAX_RISES :], rise)
            self._span = self._shortest_span()
            self._rests_since = time
        return self._watts(time - self._rests_since)

    @property
    def last_kwh(self) -> float | None:
        """The last total that was added."""
        return self._last.joules / _JOULES_PER_KWH if self._last else None

    def _watts(self, rest: float) -> float | None:
        if not (span := self._span):
            is_idle = (rest - _LONGEST_LAG_SECONDS) * _NEGLIGIBLE_WATTS > self._count
            return 0.0 if is_idle else None
        watts = (span[-1].joules - span[0].joules) / (span[-1].time - span[0].time)
        if not rest:
            return watts
        # While the total stands still, the power is at most one more rise over that time. Once
        # the next rise is overdue, the power is at most one count over the overdue time.
        watts = min(watts, (span[-1].joules - span[-2].joules + self._count) / rest)
        if rest <= _LAG_SECONDS:
            return watts
        overdue = rest - max(_LAG_SECONDS, 2 * max(b.time - a.time for a, b in pairwise(span)))
        return min(watts, self._count / overdue) if overdue > 0 else watts

    def _shortest_span(self) -> tuple[_Rise, ...]:
        last = self._rises[-1]
        latest = last.time - max(_SPAN_FACTOR * last.uncertainty_seconds, _SHORTEST_SPAN_SECONDS)
        for index in reversed(range(bisect_right(self._rises, (latest, math.inf)))):
            first = self._rises[index]
            uncertainty = first.uncertainty_seconds
            if last.joules - first.joules < (_ENOUGH_COUNTS - 0.5) * self._count:
                uncertainty = max(uncertainty, _LAG_SECONDS)
            if last.time - first.time >= _SPAN_FACTOR * uncertainty:
                return self._rises[index:]
        return ()
