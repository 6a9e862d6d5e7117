"""Calculates power from an energy total that has few digits, or is updated rarely."""

from collections import deque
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
_MAX_TICKS = 1000


class _Tick(NamedTuple):
    """A reading whose total had risen. The rise lies up to `blur` seconds before it."""

    time: float
    joules: float
    blur: float


class Rate:
    """The mean power between two rises, over the shortest span that is certain enough."""

    def __init__(self) -> None:
        """Start without readings."""
        self._ticks: deque[_Tick] = deque(maxlen=_MAX_TICKS)
        self._last: _Tick | None = None
        self._count = 0.0
        self._rests_since = 0.0

    def __copy__(self) -> "Rate":
        """Return a rate that changes independently of this rate."""
        copied = Rate()
        vars(copied).update(vars(self), _ticks=self._ticks.copy())
        return copied

    def reset(self) -> None:
        """Forget all readings, as after a jump of the total."""
        self._ticks.clear()
        self._last = None

    def add(self, kwh: float, count_kwh: float, time: float) -> float | None:
        """Take a total, the size of its last digit and its time. Return watts, if known."""
        joules, count = kwh * _JOULES_PER_KWH, count_kwh * _JOULES_PER_KWH
        last, self._last = self._last, _Tick(time, joules, 0)
        if last is None or count != self._count or joules < last.joules or time < last.time:
            self._ticks.clear()
            self._count, self._rests_since = count, time
            return None
        if joules > last.joules:
            gap = time - last.time
            is_brisk = self._rests_since == last.time and joules - last.joules > 1.5 * count
            self._ticks.append(_Tick(time, joules, min(gap, _LAG_SECONDS) if is_brisk else gap))
            self._rests_since = time
        return self._watts(time - self._rests_since)

    @property
    def last_kwh(self) -> float | None:
        """The last total that was added."""
        return self._last.joules / _JOULES_PER_KWH if self._last else None

    def _watts(self, rest: float) -> float | None:
        if not (span := self._span()):
            is_idle = (rest - _LONGEST_LAG_SECONDS) * _NEGLIGIBLE_WATTS > self._count
            return 0.0 if is_idle else None
        watts = (span[-1].joules - span[0].joules) / (span[-1].time - span[0].time)
        if not rest:
            return watts
        # While the total stands still, the power is at most one more rise over that time. Once
        # the next rise is overdue, the power is at most one count over the overdue time.
        watts = min(watts, (span[-1].joules - span[-2].joules + self._count) / rest)
        overdue = rest - max(_LAG_SECONDS, 2 * max(b.time - a.time for a, b in pairwise(span)))
        return min(watts, self._count / overdue) if overdue > 0 else watts

    def _span(self) -> list[_Tick]:
        span: list[_Tick] = []
        for tick in reversed(self._ticks):
            span.append(tick)
            blur = max(tick.blur, span[0].blur)
            if span[0].joules - tick.joules < (_ENOUGH_COUNTS - 0.5) * self._count:
                blur = max(blur, _LAG_SECONDS)
            if span[0].time - tick.time >= max(_SPAN_FACTOR * blur, _SHORTEST_SPAN_SECONDS):
                return span[::-1]
        return []
