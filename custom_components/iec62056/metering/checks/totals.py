"""Decides which totals are published, what a jump is, and what has caused the jump.

Pure. Numbers are in the base unit of their dimension, such as kWh, and times are seconds since the
epoch. Each total is in one of four states:

- New: no reading yet. The first reading is published.
- Steady: a reading that has risen by a possible amount is published. So is a possible fall, once a
  net meter has been seen to count backwards. Any other reading leads to Doubted.
- Doubted: nothing is published. A reading that fits the last published total leads back to Steady.
  So do three readings that agree with each other, and those make a `Step`.
- Rescaled: the caller has announced a new ratio, multiplier or meter. The next reading is
  published at once, and makes a `Step`.

Example, with a reading a minute: 500.0, 0.0, 500.1, 300.0, 300.1, 300.2. The zero is held back and
forgotten. 300.0 and 300.1 are held back, and 300.2 is published with `Step(500.1, 300.2, 0.2)`.
No meter counts 300 kWh from zero in a minute, so the step is a `Jump` whose cause is `FALSE_RESET`.

Invariants: `last` is the latest published total, and falls only with a step. `consumed` grows by
each published rise and by `Step.consumed`, and never by a jump.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum, auto
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Value

# Home Assistant takes a fall to under this share for a reset, and then counts the whole new total.
RESET_SHARE = 0.9
# The fastest possible rise per hour. 100 kW is more than a directly connected meter can carry.
_ELECTRICITY_PACE = 100.0
_PACES = {
    **dict.fromkeys((Quantity.HEAT_ENERGY, Quantity.COOLING_ENERGY, Quantity.ENERGY), 250.0),
    **dict.fromkeys((Quantity.WATER, Quantity.VOLUME), 30.0),
}
_CONFIRMING_READINGS, _CONFIRMING_SECONDS = 3, 30
_MISSING_TARIFF_SECONDS = 86_400  # After this, the meter is taken to have one tariff less.
_READINGS_TO_LEARN_PACE = 5
# A register may lag behind its readout, and then catches up in one step.
_LAG_SECONDS, _LONG_LAG_SECONDS = 60, 3600
_CHECKPOINTS = 8
_UNREADABLE = (LookupError, TypeError, ValueError)
# An outage of unknown length is taken to last up to a week, at up to a tenth of the fastest rise.
_OUTAGE_HOURS, _OUTAGE_PACE_SHARE = 7 * 24, 0.1
_NEAR_ZERO_SHARE = 0.01
LOST = -1.0  # An origin from which the use cannot be told.
# What spellings of one address differ in: 1-0:1.8.0*255, 1-1:1.8.0, 1.8.0 and 1.8.
_SPELLING = re.compile(r"^\d+-[01]:|(\.0)?([*.]255)?$")


class Point(NamedTuple):
    """A total at a moment."""

    total: float
    time: float


class Step(NamedTuple):
    """A confirmed change of a total, and how much was really consumed meanwhile."""

    old: float
    new: float
    consumed: float


class Verdict(NamedTuple):
    """Whether to publish a total, and its step, if it has one."""

    publish: bool
    step: Step | None = None


class Cause(StrEnum):
    """Why a total has jumped."""

    NEW_METER = auto()
    RESCALED = auto()  # A new ratio, multiplier, assignment or contract, or a corrected meaning.
    FALSE_RESET = auto()  # The meter cannot have counted the new total from zero.
    TAKEN_BACK = auto()  # Later readings have shown a published total to be wrong.
    BACKWARDS = auto()  # A net meter has counted so far back that it looks like a reset.
    FALL = auto()  # A small fall, or what may be a real reset.
    UNEXPLAINED = auto()


class Jump(NamedTuple):
    """A step that is not just what was used."""

    old: float
    new: float
    used: float
    cause: Cause
    time: float
    wrong_since: float | None = None  # The jumps from this time on are taken back too.


def fastest_rise(value: Value, ratio: float) -> float:
    """Return how much a total can rise in an hour. `ratio` is the current transformer's."""
    return _PACES.get(value.quantity, _ELECTRICITY_PACE) * (1.0 if value.submeter else ratio)


def fits_an_outage(before: Point, after: Point, pace: float) -> bool:
    """Return whether a rise can be consumption, when the clock may have missed an outage."""
    hours = max((after.time - before.time) / 3600, _OUTAGE_HOURS)
    return 0 <= after.total - before.total <= _OUTAGE_PACE_SHARE * pace * hours


def is_same(first: float, second: float) -> bool:
    """Return whether two amounts differ only by the rounding of floats."""
    return abs(first - second) <= 1e-6 + 1e-12 * max(abs(first), abs(second))


class _Checkpoint(NamedTuple):
    total: float
    time: float
    consumed: float
    replaced_at: float = 0.0  # When the next total was published.


class _Limit(NamedTuple):
    pace: float
    resolution: float
    lag: float

    def allows(self, before: Point | _Checkpoint, after: Point, *, or_back: bool = False) -> bool:
        most = self.pace * max(after.time - before.time, self.lag) / 3600 + self.resolution
        return (-most if or_back else 0) <= after.total - before.total <= most


@dataclass
class _Counter:
    last: Point
    consumed: float = 0.0
    # The totals before the latest changes and before the latest jump, in case those were wrong.
    earlier: list[_Checkpoint] = field(default_factory=list)
    before_fall: _Checkpoint | None = None  # Also before a jump upwards.
    is_seconded: bool = False  # A second reading has agreed with the first.
    learned_pace: float = 0.0
    resolution: float = 0.0  # Of the last total.
    doubted: list[Point] = field(default_factory=list)
    rescaled: bool = False
    is_same_meter: bool = False  # While rescaled.
    origin: Point | None = None  # While rescaled: an earlier total on the new scale.
    # Not stored.
    is_time_known: bool = True  # No restart and no step of the clock since `last`.
    is_falling: bool = False
    steady: Value | None = None  # The latest reading, if it was a plain continuation.
    jumps: tuple[Jump, ...] = ()  # Of the latest step.

    def copy(self) -> "_Counter":
        copied = object.__new__(_Counter)
        copied.__dict__ = self.__dict__.copy()
        return copied

    def accept(self, point: Point, consumed: float, resolution: float) -> None:
        change = point.total - self.last.total
        if self.rescaled:
            self.earlier, self.before_fall = [], None
        elif change:
            checkpoint = _Checkpoint(*self.last, self.consumed, point.time)
            self.earlier = [*self.earlier, checkpoint][-_CHECKPOINTS:]
            self.is_falling &= change < 0
            if not is_same(change, consumed):
                is_over = any(jump.wrong_since is not None for jump in self.jumps)
                self.before_fall = None if is_over else checkpoint
        if change < 0:
            self.learned_pace = 0.0
        self.last, self.consumed, self.resolution = point, self.consumed + consumed, resolution
        self.doubted, self.rescaled, self.origin = [], False, None
        self.is_seconded = self.is_time_known = True

    def could_be_use(self, before: Point, after: Point, limit: _Limit) -> bool:
        is_in_time = not self.is_time_known or limit.allows(before, after)
        return is_in_time and fits_an_outage(before, after, limit.pace)

    def used_since(self, before: _Checkpoint, point: Point) -> float:
        """Return what a step has consumed that takes back all that was counted since `before`."""
        return point.total - before.total - (self.consumed - before.consumed)

    def return_to(self, point: Point, limit: _Limit) -> _Checkpoint | None:
        """Return the total before the latest jump, if a point has about undone that jump."""
        if (before := self.before_fall) is None or not limit.allows(before, point):
            return None
        if self.consumed != before.consumed and limit.allows(self.last, point):
            return None  # After a real reset, a long outage can take a total past its old value.
        error = self.used_since(before, self.last)
        return before if abs(self.last.total - point.total - error) < abs(error) / 2 else None


def _point(numbers: Any) -> Point:
    return Point(float(numbers[0]), float(numbers[1]))


def _checkpoint(numbers: Any) -> _Checkpoint:
    return _Checkpoint(*map(float, numbers[:4]))


_STORED: dict[str, Any] = {
    **dict.fromkeys(("consumed", "learned_pace", "resolution"), float),
    **dict.fromkeys(("is_seconded", "rescaled"), bool),
    "last": _point,
    "before_fall": _checkpoint,
    "earlier": lambda stored: list(map(_checkpoint, stored)),
    "doubted": lambda stored: list(map(_point, stored)),
    "is_same_meter": bool,
    "origin": _point,
}


class TotalsGuard:
    """Decides which totals of one meter are published."""

    def __init__(self, stored: dict[str, Any] | None = None, ratio: float = 1.0) -> None:
        """Restore the state from `as_dict`. `ratio` is the current transformer's ratio."""
        self._ratio = ratio
        self._counters: dict[str, _Counter] = {}
        for name, data in (stored or {}).items():
            with suppress(*_UNREADABLE):
                self._counters[name] = counter = _Counter(_point(data["last"]), is_time_known=False)
                for key, parse in _STORED.items():
                    with suppress(*_UNREADABLE):
                        setattr(counter, key, parse(data[key]))

    def __copy__(self) -> "TotalsGuard":
        """Return a guard that changes independently of this guard."""
        copied = TotalsGuard(ratio=self._ratio)
        copied._counters = {name: each.copy() for name, each in self._counters.items()}
        return copied

    @property
    def count(self) -> int:
        """How many totals are known."""
        return len(self._counters)

    def as_dict(self) -> dict[str, Any]:
        """Return the state in a form that can be stored."""

        def plain(item: Any) -> Any:
            return list(map(plain, item)) if isinstance(item, tuple | list) else item

        # Version 0.2 cannot load the last two keys, so they are there only while they are needed.
        return {
            name: {
                key: plain(getattr(c, key)) for key in list(_STORED)[: None if c.rescaled else -2]
            }
            for name, c in self._counters.items()
        }

    def seed(self, value: Value, point: Point) -> None:
        """Give a total its last known value, unless it has one."""
        self._counters.setdefault(value.identity, _Counter(point))

    def rescale(self, value: Value, *, origin: Point | None = None) -> None:
        """Expect a jump of a total. `origin` is the new meter's total when that was first seen."""
        if counter := self._counters.get(value.identity):
            counter.rescaled, counter.is_same_meter, counter.origin = True, False, origin

    def rescale_all(self, prefix: str) -> None:
        """Expect a jump of each total whose identity has this prefix, as from a new submeter."""
        for name, counter in self._counters.items():
            if name.startswith(prefix):
                counter.rescaled, counter.is_same_meter, counter.origin = True, False, None

    def multiply(self, value: Value, factor: float | None) -> None:
        """Expect that a new setting changes a total of the same meter, by a factor if known."""
        if counter := self._counters.get(value.identity):
            origin = counter.origin if counter.rescaled else counter.last
            origin = Point(LOST, 0) if counter.doubted else origin
            counter.origin = (
                Point(origin.total * factor, origin.time) if origin and factor else None
            )
            counter.is_same_meter |= not counter.rescaled
            counter.rescaled = True

    def clock_jumped(self, seconds: float) -> None:
        """Move all times by some seconds, and take the time since the last reading as unknown."""
        for counter in self._counters.values():
            counter.last = Point(counter.last.total, counter.last.time + seconds)
            counter.doubted = [Point(total, time + seconds) for total, time in counter.doubted]
            counter.earlier = [each._replace(time=each.time + seconds) for each in counter.earlier]
            if before := counter.before_fall:
                counter.before_fall = before._replace(time=before.time + seconds)
            counter.is_time_known = False

    def last(self, value: Value) -> Point | None:
        """Return the last published total and its time."""
        return counter.last if (counter := self._counters.get(value.identity)) else None

    def resolution(self, value: Value) -> float:
        """Return the size of the last digit of a total."""
        return self._counters[value.identity].resolution

    def consumed(self, value: Value) -> float:
        """Return what was consumed since a total was first seen."""
        return self._counters[value.identity].consumed

    def jumps(self, value: Value) -> tuple[Jump, ...]:
        """Return the jump of a total's latest step, after any earlier jump that the step shows."""
        return self._counters[value.identity].jumps

    def repeat(self, value: Value, time: float) -> bool:
        """Note a total that is the very value of the last reading, if that was steady."""
        counter = self._counters.get(value.identity)
        if not counter or counter.steady is not value or counter.rescaled:
            return False
        counter.last, counter.is_time_known = Point(counter.last.total, time), True
        return True

    def judge(
        self, value: Value, time: float, *, resolution: float | None = None, address: str = ""
    ) -> Verdict:
        """Decide whether to publish a total, and update the total's state.

        `value` includes the transformer's ratio. `resolution` is the size of the last digit that
        the meter sent. `address` is that of the last published total.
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
        old, counter.jumps, counter.steady = counter.last.total, (), None
        is_other_resolution = resolution != counter.resolution and not counter.rescaled
        # In a sum of tariffs, each tariff may have lost digits.
        lost = limit.resolution * (1 + value.address.count("+"))
        if is_other_resolution and 0 < round(old - point.total, 9) < lost:
            return Verdict(publish=False)  # It is the same total, with other digits.
        before, after = _registers(address or value.address), _registers(value.address)
        lacks_tariff = after < before and not counter.rescaled
        if not lacks_tariff and _is_steady(counter, point, limit):
            used = point.total - old
            counter.accept(point, used, resolution)
            counter.steady = value
            return Verdict(publish=True, step=Step(old, point.total, used) if used < 0 else None)
        seconds = _MISSING_TARIFF_SECONDS if lacks_tariff else _CONFIRMING_SECONDS
        if counter.rescaled:
            used = _rescale(counter, point, limit)
        elif first := _confirm(counter, point, limit, seconds):
            limit = limit._replace(pace=max(limit.pace, counter.learned_pace))
            used = _explain(counter, first, point, limit, is_other_register=before != after)
        else:
            return Verdict(publish=False)
        counter.accept(point, used, resolution)
        return Verdict(publish=True, step=Step(old, point.total, used))


@lru_cache(maxsize=256)
def _registers(address: str) -> frozenset[str]:
    return frozenset(_SPELLING.sub("", each) for each in address.split("+"))


def _is_steady(counter: _Counter, point: Point, limit: _Limit) -> bool:
    last, change = counter.last, point.total - counter.last.total
    if counter.rescaled:  # A new setting need not affect every total.
        is_scaled = counter.origin and abs(point.total - counter.origin.total) < abs(change)
        if is_scaled or not counter.is_same_meter:
            return False
    # Between daily readings nearly any rise is possible, but a total rarely doubles.
    if change > last.total and (change > limit.pace or counter.return_to(point, limit)):
        return False
    if counter.doubted and last.total + limit.pace < counter.doubted[-1].total <= point.total:
        return False  # A silence must not turn an impossible rise into a possible rise.
    may_fall = counter.is_falling and point.total >= RESET_SHARE * last.total
    return limit.allows(last, point, or_back=may_fall)


def _rescale(counter: _Counter, point: Point, limit: _Limit) -> float:
    """Note an announced jump, and return what was consumed across the jump."""
    used, cause = 0.0, Cause.RESCALED if counter.is_same_meter else Cause.NEW_METER
    if origin := counter.origin:
        has_run_back = 0 < origin.total - point.total < min(origin.total / 10, limit.pace / 20)
        is_possible = limit.allows(origin, point) and fits_an_outage(origin, point, limit.pace)
        if origin.total >= 0 and (is_possible or has_run_back):
            used = point.total - origin.total
        else:
            cause = Cause.UNEXPLAINED  # More has happened than was announced.
    counter.jumps = (Jump(counter.last.total, point.total, used, cause, point.time),)
    return used


def _confirm(counter: _Counter, point: Point, limit: _Limit, seconds: float) -> Point | None:
    """Add a doubted point. Once enough points agree, return the first of those."""
    run = counter.doubted = [*counter.doubted, point]
    if len(run) > _READINGS_TO_LEARN_PACE:
        # Keep the first point while the others agree with it: confirmation needs its age.
        del run[1 if limit.allows(run[0], run[2], or_back=True) else 0]
    # However long a silence between two points, a total does not run back by half.
    agree = [limit.allows(a, b, or_back=b.total + 1 > a.total / 2) for a, b in pairwise(run)]
    paces = [(b.total - a.total) * 3600 / max(b.time - a.time, 1) for a, b in pairwise(run)]
    if len(run) == _READINGS_TO_LEARN_PACE and not any(agree) and max(paces) < 5 * min(paces):
        counter.learned_pace = 2 * max(paces)  # The total rises steadily, so the meter is large.
    else:
        run = run[max((index + 1 for index, good in enumerate(agree) if not good), default=0) :]
    is_enough = len(run) >= _CONFIRMING_READINGS and abs(point.time - run[0].time) >= seconds
    return run[0] if is_enough else None


def _explain(
    counter: _Counter, first: Point, point: Point, limit: _Limit, *, is_other_register: bool
) -> float:
    """Note the jumps of a confirmed step, and return what was consumed across the step.

    `first` is the first of the readings that have confirmed the step, and `point` is the last.
    """
    last, wrong_since = counter.last, None
    change, later = first.total - last.total, point.total - first.total
    is_reset = point.total < RESET_SHARE * last.total
    is_possible = limit.allows(last, first, or_back=True)
    # A register may move in large steps.
    is_small = abs(change) < min(limit.pace + limit.resolution, max(last.total, 1))
    could_be_use = counter.could_be_use(last, first, limit)
    before = counter.return_to(first, limit)
    if is_other_register and not (is_small and change >= 0):
        cause, used = Cause.RESCALED, 0.0
    elif before and (change > last.total or not could_be_use):
        # A real reset and a long outage can also lead back to the old total.
        cause = Cause.UNEXPLAINED if could_be_use else Cause.TAKEN_BACK
        used, wrong_since = counter.used_since(before, first), before.replaced_at
    elif max(change, later) < 0 and is_possible and point.total > last.total / 2:
        cause, used, counter.is_falling = Cause.BACKWARDS, change, True
    elif not (counter.is_seconded or counter.learned_pace or first.total < 1):
        cause, used = Cause.FALL if is_small and change < 0 else Cause.UNEXPLAINED, 0.0
        if counter.is_time_known and not is_possible:  # The very first reading was wrong.
            cause = Cause.TAKEN_BACK
            counter.jumps = (Jump(first.total, last.total, 0, cause, last.time),)
    elif change >= 0:
        cause, used = Cause.UNEXPLAINED, change if is_small or is_possible or could_be_use else 0
    else:
        cause, used, wrong_since = _explain_fall(counter, first, limit, is_small=is_small)
    if is_reset or not is_same(used, change):
        # The guard has counted a wrong rise as consumed. The rise is a jump of its own now.
        own = used + later + sum(j.new - j.old for j in counter.jumps if wrong_since)
        since = wrong_since if cause is Cause.TAKEN_BACK else None
        counter.jumps += (Jump(last.total, point.total, own, cause, point.time, since),)
    return used + later


def _explain_fall(
    counter: _Counter, first: Point, limit: _Limit, *, is_small: bool
) -> tuple[Cause, float, float | None]:
    """Return the cause, what was consumed, and since when the total has been wrong."""
    last, zero = counter.last, Point(0, counter.last.time)
    is_reset, near_zero = first.total < RESET_SHARE * last.total, last.total * _NEAR_ZERO_SHARE
    if first.total < near_zero and limit.allows(zero, first):
        return Cause.FALL, first.total, None
    # The fall may lead back to a total from before a wrong rise that had seemed possible.
    path = pairwise([*counter.earlier, _Checkpoint(*last, counter.consumed)])
    rises = [
        (right, wrong)
        for right, wrong in path
        if right.total and wrong.total > first.total and limit.allows(right, first)
    ]
    used = counter.used_since(rises[-1][0], first) if rises else 0
    if counter.could_be_use(zero, first, limit) if is_reset else is_small:
        return Cause.FALL, used, None
    if rises and (is_reset or counter.is_time_known):
        right, wrong = rises[-1]
        if is_same(wrong.total - right.total, wrong.consumed - right.consumed):
            counter.jumps = (
                Jump(right.total, wrong.total, 0, Cause.TAKEN_BACK, right.replaced_at),
            )
        return Cause.TAKEN_BACK, used, right.replaced_at
    is_false = is_reset and counter.is_time_known and not limit.allows(zero, counter.doubted[0])
    return Cause.FALSE_RESET if is_false else Cause.UNEXPLAINED, used, None
