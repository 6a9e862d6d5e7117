"""Hold back a total that falls, or rises faster than is possible, until it is confirmed.

Pure: readings and their times go in, verdicts come out. All numbers are in the base unit of
their dimension, and times in seconds since the epoch.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Value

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
_LONG_LAG_SECONDS = 3600
_CHECKPOINTS = 8
# A fall to under this share is a reset or a rollover, and counts from zero.
_RESET_SHARE = 0.01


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


class _Checkpoint(NamedTuple):
    point: Point
    consumed: float


@dataclass
class _Counter:
    last: Point
    consumed: float = 0.0
    # Where it stood before its latest changes, and before its latest fall: those may be wrong.
    earlier: list[_Checkpoint] = field(default_factory=list)
    before_fall: _Checkpoint | None = None
    is_seconded: bool = False  # A second reading has agreed with the first.
    learned_pace: float = 0.0
    rescaled: bool = False
    resolution: float = 0.0  # Of the last total.
    doubted: list[Point] = field(default_factory=list)

    def accept(self, point: Point, consumed: float, resolution: float) -> None:
        checkpoint = _Checkpoint(self.last, self.consumed)
        if self.rescaled:
            self.earlier, self.before_fall = [], None
        elif point.total != self.last.total:
            self.earlier = [*self.earlier, checkpoint][-_CHECKPOINTS:]
            if point.total < self.last.total:
                self.before_fall, self.learned_pace = checkpoint, 0.0
        self.consumed, self.resolution = self.consumed + consumed, resolution
        self.last, self.doubted, self.rescaled, self.is_seconded = point, [], False, True

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "last": list(self.last),
            "earlier": [[*each.point, each.consumed] for each in self.earlier],
            "before_fall": (fall := self.before_fall) and [*fall.point, fall.consumed],
            "doubted": [list(point) for point in self.doubted],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "_Counter":
        def checkpoint(numbers: list[float]) -> _Checkpoint:
            return _Checkpoint(Point(*numbers[:2]), numbers[2])

        parsed = {
            "last": Point(*data["last"]),
            "earlier": [checkpoint(each) for each in data["earlier"]],
            "before_fall": data["before_fall"] and checkpoint(data["before_fall"]),
            "doubted": [Point(*point) for point in data["doubted"]],
        }
        return cls(**data | parsed)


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
        self._counters = {name: _Counter.from_dict(data) for name, data in (stored or {}).items()}

    def as_dict(self) -> dict[str, Any]:
        """Return the state in a form that can be stored."""
        return {name: counter.as_dict() for name, counter in self._counters.items()}

    def seed(self, value: Value, point: Point) -> None:
        """Start a total from where it is known to have stood."""
        self._counters.setdefault(value.identity, _Counter(point))

    def rescale(self, value: Value) -> None:
        """Expect a break in a total, as after a change of ratio or scale."""
        if counter := self._counters.get(value.identity):
            counter.rescaled = True

    def last(self, value: Value) -> Point | None:
        """Return where a total was last believed to stand."""
        return counter.last if (counter := self._counters.get(value.identity)) else None

    def resolution(self, value: Value) -> float:
        """Return the step in which a total was last sent."""
        return self._counters[value.identity].resolution

    def rescale_all(self, prefix: str) -> None:
        """Expect a break in each total whose identity begins so, as from a new meter."""
        for name, counter in self._counters.items():
            counter.rescaled |= name.startswith(prefix)

    def consumed(self, value: Value) -> float:
        """Return what a total has really counted since it was first seen."""
        return self._counters[value.identity].consumed

    def judge(self, value: Value, time: float) -> Verdict:
        """Decide on one total that has a number."""
        if not isinstance(value.value, Decimal) or value.value < 0:
            return Verdict(publish=False)
        point = Point(float(value.value * UNIT_SIZE[value.unit or ""]), time)
        ratio = 1.0 if value.submeter else self._ratio
        resolution = value.resolution * ratio
        if (counter := self._counters.get(value.identity)) is None:
            self._counters[value.identity] = _Counter(point, resolution=resolution)
            return Verdict(publish=True)
        limit = _Limit(
            max(_PACES.get(value.quantity, _ELECTRICITY_PACE) * ratio, counter.learned_pace),
            max(resolution, counter.resolution),
            _LONG_LAG_SECONDS if value.submeter else _LAG_SECONDS,
        )
        old = counter.last.total
        is_other_resolution = resolution != counter.resolution and not counter.rescaled
        # In a sum of tariffs, each has lost its own digits.
        lost = limit.resolution * (1 + value.address.count("+"))
        if is_other_resolution and 0 < round(old - point.total, 9) < lost:
            return Verdict(publish=False)  # It is the same total, with other digits.
        # Between daily readings the pace allows nearly anything, but a total hardly doubles.
        is_leap = point.total - old > max(old, limit.pace) or _undoes_fall(counter, point, limit)
        if limit.allows(counter.last, point) and not (is_leap or counter.rescaled):
            counter.accept(point, point.total - old, resolution)
            return Verdict(publish=True)
        consumed = 0.0 if counter.rescaled else _confirm(counter, point, limit)
        if consumed is None:
            return Verdict(publish=False)
        counter.accept(point, consumed, resolution)
        return Verdict(publish=True, step=Step(old, point.total, consumed))


def _undoes_fall(counter: _Counter, point: Point, limit: _Limit) -> bool:
    fall = counter.before_fall
    return bool(fall and point.total > 2 * counter.last.total and limit.allows(fall.point, point))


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
    paces = [(b.total - a.total) * 3600 / max(b.time - a.time, 1) for a, b in steps]
    if len(run) == _READINGS_TO_LEARN_PACE and not any(agree) and max(paces) < 5 * min(paces):
        # It rises steadily, and faster than we thought possible: the meter is a large one.
        counter.learned_pace = 2 * max(paces)
        limit, first = replace(limit, pace=counter.learned_pace), run[0]
    else:
        agreed = max((index + 1 for index, good in enumerate(agree) if not good), default=0)
        first = run[agreed]
        if len(run) - agreed < _CONFIRMING_READINGS:
            return None
    if abs(point.time - first.time) < _CONFIRMING_SECONDS:
        return None
    return _consumed_across(counter, first, limit) + point.total - first.total


def _consumed_across(counter: _Counter, first: Point, limit: _Limit) -> float:
    """Return what was consumed between the last accepted point and the first of a new run."""
    last = counter.last
    checkpoints = [_Checkpoint(last, counter.consumed), *reversed(counter.earlier)]
    if counter.before_fall and _undoes_fall(counter, first, limit):
        checkpoints = [counter.before_fall]
    elif first.total < last.total * _RESET_SHARE and counter.is_seconded:
        checkpoints = [_Checkpoint(Point(0, last.time), counter.consumed)]
    elif first.total > last.total and not counter.is_seconded and not counter.learned_pace:
        return 0.0  # The very first reading was the wrong one.
    elif last.total < first.total < 2 * last.total:
        limit = replace(limit, lag=_LONG_LAG_SECONDS)  # A register that moves in steps.
    for before, consumed in checkpoints:
        if limit.allows(before, first):
            # Whatever was counted since then is taken back.
            return consumed + first.total - before.total - counter.consumed
    return 0.0
