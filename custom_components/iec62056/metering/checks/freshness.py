"""Blanks a value that a push meter's lists no longer contain, as after a failed range check."""

from dataclasses import replace

from ..model.reading import Reading, Value

_MISSED_TURNS, _LEAST_SECONDS = 3, 30


class Freshness:
    """Remembers when each value last arrived, and the interval before that."""

    def __init__(self) -> None:
        """Start with nothing seen."""
        self._seen: dict[str, tuple[float, float]] = {}

    def __copy__(self) -> "Freshness":
        """Return a record that changes independently of this record."""
        copied = Freshness()
        copied._seen = dict(self._seen)
        return copied

    def without_stale(self, joined: Reading, latest: Reading, time: float) -> Reading:
        """Note the latest list, and return the merged lists with overdue values set to None."""
        if not latest.partial:
            return joined
        for value in latest.values:
            before, _ = self._seen.get(value.identity, (float("-inf"), 0))
            self._seen[value.identity] = time, time - before
        values = (
            replace(value, value=None) if self._is_overdue(value, time) else value
            for value in joined.values
        )
        return replace(joined, values=tuple(values))

    def _is_overdue(self, value: Value, time: float) -> bool:
        # A total stays true however old it is.
        if not value.is_assumed or value.is_total or value.identity not in self._seen:
            return False
        seen_at, gap = self._seen[value.identity]
        return time - seen_at > max(_MISSED_TURNS * gap, _LEAST_SECONDS)
