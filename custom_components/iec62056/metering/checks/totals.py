"""Holds back a total that falls, or rises faster than is possible, until it is confirmed.

Pure: readings and their times go in, verdicts come out. Numbers are in the base unit of their
dimension, such as kWh, and times are seconds since the epoch.

Each total is in one of four states:

- New: no reading yet. The first reading is published.
- Steady: a reading that has risen by a possible amount is published. Any other reading leads to
  Doubted.
- Doubted: nothing is published. A reading that fits the last published total leads back to
  Steady. So do three readings that agree with each other, and those make a `Step`.
- Rescaled: the caller has announced a new ratio, scale or meter. The next reading is published
  at once, and makes a `Step`.

Invariants:

- `last` is always the latest published total.
- Between two steps, a published total never falls.
- `consumed` grows by each published rise and by `Step.consumed`, and never by the jump itself.

After a restart or a jump of the clock, the time since the last reading is unknown. A confirmed rise
then counts as consumption if an outage could explain it.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Value

# The fastest possible rise per hour. 100 kW is more than a directly connected meter can carry.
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
_UNREADABLE = (LookupError, TypeError, ValueError)
# An outage of unknown length is taken to last up to a week, at up to a tenth of the fastest rise.
_OUTAGE_HOURS, _OUTAGE_PACE_SHARE = 7 * 24, 0.1
# A fall to under this share is a reset or a rollover, and counts from zero.
_RESET_SHARE = 0.01


class Point(NamedTuple):
    """A total at a moment."""

    total: float
    time: float


class Step(NamedTuple):
    """A confirmed jump of a total, and how much was really consumed meanwhile."""

    old: float
    new: float
    consumed: float


class Verdict(NamedTuple):
    """Whether to publish a total, and its jump, if it has one."""

    publish: bool
    step: Step | None = None


def fastest_rise(value: Value, ratio: float) -> float:
    """Return how much a total can rise in an hour. `ratio` is the current transformer's."""
    return _PACES.get(value.quantity, _ELECTRICITY_PACE) * (1.0 if value.submeter else ratio)


def fits_an_outage(before: Point, after: Point, pace: float) -> bool:
    """Return whether a rise can be consumption, when the clock may have missed an outage."""
    hours = max((after.time - before.time) / 3600, _OUTAGE_HOURS)
    return 0 <= after.total - before.total <= _OUTAGE_PACE_SHARE * pace * hours


class _Checkpoint(NamedTuple):
    point: Point
    consumed: float


_PLAIN_FIELDS = {
    "consumed": float,
    "is_seconded": bool,
    "learned_pace": float,
    "rescaled": bool,
    "resolution": float,
}


@dataclass
class _Counter:
    last: Point
    consumed: float = 0.0
    # The totals before the latest changes and before the latest fall, in case those were wrong.
    earlier: list[_Checkpoint] = field(default_factory=list)
    before_fall: _Checkpoint | None = None
    is_seconded: bool = False  # A second reading has agreed with the first.
    learned_pace: float = 0.0
    rescaled: bool = False
    resolution: float = 0.0  # Of the last total.
    doubted: list[Point] = field(default_factory=list)
    is_time_known: bool = True  # Since `last`. This is not stored.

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
        self.is_time_known = True

    def shift(self, seconds: float) -> None:
        def moved(point: Point) -> Point:
            return Point(point.total, point.time + seconds)

        self.last, self.doubted = moved(self.last), [moved(point) for point in self.doubted]
        self.earlier = [each._replace(point=moved(each.point)) for each in self.earlier]
        if fall := self.before_fall:
            self.before_fall = fall._replace(point=moved(fall.point))

    def as_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "last": list(self.last),
            "earlier": [[*each.point, each.consumed] for each in self.earlier],
            "before_fall": (fall := self.before_fall) and [*fall.point, fall.consumed],
            "doubted": [list(point) for point in self.doubted],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "_Counter":
        """Raise if the last total is unreadable. Any other unreadable field gets its default."""

        def point(numbers: Any) -> Point:
            return Point(float(numbers[0]), float(numbers[1]))

        def checkpoint(numbers: Any) -> _Checkpoint:
            return _Checkpoint(point(numbers), float(numbers[2]))

        parsers: dict[str, Any] = _PLAIN_FIELDS | {
            "earlier": lambda stored: [checkpoint(each) for each in stored],
            "before_fall": checkpoint,
            "doubted": lambda stored: [point(each) for each in stored],
        }
        counter = cls(point(data["last"]), is_time_known=False)
        for name, parse in parsers.items():
            with suppress(*_UNREADABLE):
                setattr(counter, name, parse(data[name]))
        return counter


@dataclass(frozen=True)
class _Limit:
    pace: float
    resolution: float
    lag: float

    def allows(self, before: Point, after: Point) -> bool:
        hours = max(after.time - before.time, self.lag) / 3600
        return 0 <= after.total - before.total <= self.pace * hours + self.resolution


class TotalsGuard:
    """Decides which totals of one meter are published."""

    def __init__(self, stored: dict[str, Any] | None = None, ratio: float = 1.0) -> None:
        """Restore the state from `as_dict`. `ratio` is the current transformer's ratio."""
        self._ratio = ratio
        self._counters: dict[str, _Counter] = {}
        for name, data in (stored or {}).items():
            with suppress(*_UNREADABLE):
                self._counters[name] = _Counter.from_dict(data)

    def __copy__(self) -> "TotalsGuard":
        """Return a guard that changes independently of this guard."""
        copied = TotalsGuard(ratio=self._ratio)
        copied._counters = {
            name: replace(counter, doubted=list(counter.doubted))
            for name, counter in self._counters.items()
        }
        return copied

    def as_dict(self) -> dict[str, Any]:
        """Return the state in a form that can be stored."""
        return {name: counter.as_dict() for name, counter in self._counters.items()}

    def seed(self, value: Value, point: Point) -> None:
        """Give a total its last known value, unless it has one."""
        self._counters.setdefault(value.identity, _Counter(point))

    def rescale(self, value: Value) -> None:
        """Expect a jump of a total, as after a change of ratio or scale."""
        if counter := self._counters.get(value.identity):
            counter.rescaled = True

    def last(self, value: Value) -> Point | None:
        """Return the last published total and its time."""
        return counter.last if (counter := self._counters.get(value.identity)) else None

    def resolution(self, value: Value) -> float:
        """Return the size of the last digit of a total."""
        return self._counters[value.identity].resolution

    def rescale_all(self, prefix: str) -> None:
        """Expect a jump of each total whose identity has this prefix, as from a new submeter."""
        for name, counter in self._counters.items():
            counter.rescaled |= name.startswith(prefix)

    def clock_jumped(self, seconds: float) -> None:
        """Move all times by some seconds, and take the time since the last reading as unknown."""
        for counter in self._counters.values():
            counter.shift(seconds)
            counter.is_time_known = False

    def consumed(self, value: Value) -> float:
        """Return what was consumed since a total was first seen."""
        return self._counters[value.identity].consumed

    def judge(self, value: Value, time: float, *, resolution: float | None = None) -> Verdict:
        """Decide whether to publish a total, and update the total's state.

        `value` includes the transformer's ratio. `resolution` is the size of the last digit that
        the meter sent, which the multiplied value no longer shows.
        """
        if not isinstance(value.value, Decimal) or value.value < 0:
            return Verdict(publish=False)
        point = Point(float(value.value * UNIT_SIZE[value.unit or ""]), time)
        ratio = 1.0 if value.submeter else self._ratio
        resolution = (value.resolution if resolution is None else resolution) * ratio
        if (counter := self._counters.get(value.identity)) is None:
            self._counters[value.identity] = _Counter(point, resolution=resolution)
            return Verdict(publish=True)
        limit = _Limit(
            max(fastest_rise(value, self._ratio), counter.learned_pace),
            max(resolution, counter.resolution),
            _LONG_LAG_SECONDS if value.submeter else _LAG_SECONDS,
        )
        old = counter.last.total
        is_other_resolution = resolution != counter.resolution and not counter.rescaled
        # In a sum of tariffs, each tariff may have lost digits.
        lost = limit.resolution * (1 + value.address.count("+"))
        if is_other_resolution and 0 < round(old - point.total, 9) < lost:
            return Verdict(publish=False)  # It is the same total, with other digits.
        # Between daily readings nearly any rise is possible, but a total rarely doubles.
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
    """Return whether a total is back where it was before a fall, so that the fall was an error."""
    fall, last = counter.before_fall, counter.last
    if not (fall and point.total > 2 * last.total and limit.allows(fall.point, point)):
        return False
    # After a real reset, an outage can take a total past its old value too.
    has_counted_on = bool(counter.earlier) and counter.earlier[-1].point.total != fall.point.total
    is_real = has_counted_on or point.total > 2 * fall.point.total
    return not (is_real and limit.allows(last, point))


def _confirm(counter: _Counter, point: Point, limit: _Limit) -> float | None:
    """Add a doubted point. Once the new total is confirmed, return what was consumed."""
    run = counter.doubted
    if run and point.total < run[-1].total:
        run.clear()
    run.append(point)
    if len(run) > _READINGS_TO_LEARN_PACE:
        # Keep the first point while the others agree with it: confirmation needs its age.
        del run[1 if limit.allows(run[0], run[2]) else 0]

    steps = list(pairwise(run))
    agree = [limit.allows(before, after) for before, after in steps]
    paces = [(b.total - a.total) * 3600 / max(b.time - a.time, 1) for a, b in steps]
    if len(run) == _READINGS_TO_LEARN_PACE and not any(agree) and max(paces) < 5 * min(paces):
        # The total rises steadily and faster than the limit, so this is a large meter.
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
    elif not counter.is_time_known and fits_an_outage(last, first, limit.pace):
        return first.total - last.total
    elif last.total < first.total < 2 * last.total:
        limit = replace(limit, lag=_LONG_LAG_SECONDS)  # A register that moves in steps.
    for before, consumed in checkpoints:
        if limit.allows(before, first):
            # Whatever was counted since then is taken back.
            return consumed + first.total - before.total - counter.consumed
    return 0.0
