"""Hold back a total that falls, or rises faster than is possible, until it is confirmed.

Pure: readings and their times go in, verdicts come out. All numbers are in the base unit of
their dimension, and times in seconds since the epoch.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from .quantities import UNIT_SIZE, Quantity
from .reading import Value

# Per hour. 100 kW is more than a directly connected meter can carry.
_ELECTRICITY_PACE = 100.0
_PACES = {
    Quantity.HEAT_ENERGY: 250.0,
    Quantity.COOLING_ENERGY: 250.0,
    Quantity.ENERGY: 250.0,
    Quantity.WATER: 30.0,
    Quantity.VOLUME: 30.0,
    Quantity.GAS: 100.0,
}
_CONFIRMING_READINGS = 3
_CONFIRMING_SECONDS = 30
_READINGS_TO_LEARN_PACE = 5
# A register may lag behind its readout, and then catches up in one step.
_LAG_SECONDS = 60
_SUBMETER_LAG_SECONDS = 3600


class Point(NamedTuple):
    """A total at a moment."""

    total: float
    time: float


class Step(NamedTuple):
    """A confirmed break in a total, and how much of it was really consumed."""

    old: float
    new: float
    consumed: float


class Verdict(NamedTuple):
    """Whether to publish a total, and the break that it makes."""

    publish: bool
    step: Step | None = None


@dataclass
class _Counter:
    last: Point
    earlier: Point | None = None  # Before the latest change, in case that change was wrong.
    last_consumed: float = 0.0
    consumed: float = 0.0
    learned_pace: float = 0.0
    rescaled: bool = False
    doubted: list[Point] = field(default_factory=list)

    def accept(self, point: Point, consumed: float) -> None:
        if point.total != self.last.total:
            self.earlier, self.last_consumed = self.last, consumed
        self.consumed += consumed
        self.last, self.doubted, self.rescaled = point, [], False


@dataclass(frozen=True)
class _Limit:
    pace: float
    resolution: float
    lag: float

    def allows(self, before: Point, after: Point) -> bool:
        hours = max(after.time - before.time, self.lag) / 3600
        return 0 <= after.total - before.total <= self.pace * hours + self.resolution


class TotalsGuard:
    """Judges the totals of one meter."""

    def __init__(self, stored: dict[str, Any] | None = None, ratio: float = 1.0) -> None:
        """Go on from `as_dict`. `ratio` is that of the current transformer."""
        self._ratio = ratio
        self._counters = {
            name: _Counter(
                **data
                | {
                    "last": Point(*data["last"]),
                    "earlier": data["earlier"] and Point(*data["earlier"]),
                    "doubted": [Point(*point) for point in data["doubted"]],
                }
            )
            for name, data in (stored or {}).items()
        }

    def as_dict(self) -> dict[str, Any]:
        """Return the state in a form that can be stored."""
        return {
            name: vars(counter)
            | {
                "last": list(counter.last),
                "earlier": counter.earlier and list(counter.earlier),
                "doubted": [list(point) for point in counter.doubted],
            }
            for name, counter in self._counters.items()
        }

    def rescale(self) -> None:
        """Expect a break in every total, as after a change of ratio or scale."""
        for counter in self._counters.values():
            counter.rescaled = True

    def consumed(self, value: Value) -> float:
        """Return what a total has really counted since it was first seen."""
        return self._counters[value.identity].consumed

    def judge(self, value: Value, time: float) -> Verdict:
        """Decide on one total that has a number."""
        if not isinstance(value.value, Decimal) or value.value < 0:
            return Verdict(publish=False)
        size = UNIT_SIZE[value.unit or ""]
        point = Point(float(value.value * size), time)
        if (counter := self._counters.get(value.identity)) is None:
            self._counters[value.identity] = _Counter(point)
            return Verdict(publish=True)
        ratio = 1.0 if value.submeter else self._ratio
        limit = _Limit(
            max(_PACES.get(value.quantity, _ELECTRICITY_PACE) * ratio, counter.learned_pace),
            float(size.scaleb(int(value.value.as_tuple().exponent))) * ratio,
            _SUBMETER_LAG_SECONDS if value.submeter else _LAG_SECONDS,
        )
        old = counter.last.total
        if limit.allows(counter.last, point) and not counter.rescaled:
            counter.accept(point, point.total - old)
            return Verdict(publish=True)
        consumed = 0.0 if counter.rescaled else _confirm(counter, point, limit)
        if consumed is None:
            return Verdict(publish=False)
        counter.accept(point, consumed)
        return Verdict(publish=True, step=Step(old, point.total, consumed))


def _confirm(counter: _Counter, point: Point, limit: _Limit) -> float | None:
    """Add a doubted point. Once the doubt is over, return what was consumed across it."""
    run = counter.doubted
    if run and point.total < run[-1].total:
        run.clear()
    run.append(point)
    if len(run) > _READINGS_TO_LEARN_PACE:
        # The first stays while the rest agrees with it, so that its age counts.
        del run[1 if limit.allows(run[0], run[2]) else 0]

    steps = list(pairwise(run))
    agree = [limit.allows(before, after) for before, after in steps]
    if len(run) == _READINGS_TO_LEARN_PACE and not any(agree):
        # It keeps rising faster than we thought possible: the meter is a large one.
        fastest = max((b.total - a.total) * 3600 / max(b.time - a.time, 1) for a, b in steps)
        counter.learned_pace = 2 * fastest
        limit = _Limit(counter.learned_pace, limit.resolution, limit.lag)
        first = run[0]
    else:
        agreed = max((index + 1 for index, good in enumerate(agree) if not good), default=0)
        first = run[agreed]
        if len(run) - agreed < _CONFIRMING_READINGS:
            return None
    if abs(point.time - first.time) < _CONFIRMING_SECONDS:
        return None
    return _consumed_across(counter, first, point, limit)


def _consumed_across(counter: _Counter, first: Point, point: Point, limit: _Limit) -> float:
    last, earlier = counter.last, counter.earlier
    if limit.allows(last, first):
        return point.total - last.total
    if earlier and limit.allows(earlier, first):
        # The latest change was the wrong one: take it back.
        return point.total - earlier.total - counter.last_consumed
    if first.total < last.total / 2 and limit.allows(Point(0, last.time), first):
        return point.total  # A reset or a rollover.
    return point.total - first.total
