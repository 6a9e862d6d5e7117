"""What a meter says was used between two values of a total, also across jumps. Pure.

A total's log is a list of runs. Within a run the total only rises, and all of the rise was used.
A jump, such as a reset, a new meter or a new ratio, begins a new run.

The log may be older than the statistics, or begin later, and its clock may have been wrong. So a
value is placed in a run by its size first, and by its time only to decide a tie.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..metering.checks.totals import Point, Step, fits_an_outage

_RUNS_KEPT = 16
# A lower ratio cannot be told from consumption.
_LEAST_TELLING_RATIO = 1.5


class Run(NamedTuple):
    """Published values of a total with no jump between them."""

    start: Point
    end: Point
    ratio: float  # Of the current transformer.
    used_before: float = 0.0  # Between the end of the run before and the start of this run.
    # What the total of the run before is multiplied by to continue here. 0 if they are unrelated.
    factor: float = 0.0


class Sample(NamedTuple):
    """A value that a total had at some time between `start` and `end`."""

    total: float
    start: float
    end: float


class Usage(NamedTuple):
    """What was used between two samples."""

    amount: float
    has_jump: bool  # The total has changed by something other than `amount`.


def extended(
    runs: tuple[Run, ...], point: Point, step: Step | None, ratio: float, pace: float
) -> tuple[Run, ...]:
    """Return a log with one more published value. `pace` is the fastest rise in an hour."""
    if not runs:
        return (Run(point, point, ratio),)
    if runs[-1].end.time > point.time:  # The clock has stepped back.
        runs = tuple(_not_after(run, point.time) for run in runs)
    last = runs[-1]
    if step is None or (step.new >= step.old and is_same(step.consumed, step.new - step.old)):
        return (*runs[:-1], last._replace(end=point, ratio=ratio))
    run, factor = Run(point, point, ratio, step.consumed), ratio / last.ratio
    # With a new ratio the meter's own register goes on, so nothing need be lost.
    scaled = Point(last.end.total * factor, last.end.time)
    rise, hours = point.total - scaled.total, max(point.time - scaled.time, 60) / 3600
    if factor != 1 and (is_same(point.total, scaled.total) or 0 <= rise <= pace * hours):
        run = run._replace(used_before=max(rise, 0), factor=factor)
    return (*runs, run)[-_RUNS_KEPT:]


def _not_after(run: Run, time: float) -> Run:
    start, end = (Point(each.total, min(each.time, time)) for each in (run.start, run.end))
    return run._replace(start=start, end=end)


def is_same(first: float, second: float) -> bool:
    """Return whether two amounts differ only by the rounding of floats."""
    return abs(first - second) <= 1e-6 + 1e-12 * max(abs(first), abs(second))


@dataclass(frozen=True)
class UsageLog:
    """The runs of one total."""

    runs: tuple[Run, ...]
    pace: float  # The fastest believable rise in an hour.

    def is_ahead(self, sample: Sample) -> bool:
        """Return whether a sample is newer than the log. The next reading will explain it."""
        return sample.end > self.runs[-1].end.time and not self._is_in_any_run(sample)

    def until(self, time: float) -> UsageLog:
        """Return the log, knowing that nothing else was published until a time."""
        last = self.runs[-1]
        end = Point(last.end.total, max(last.end.time, time))
        return UsageLog((*self.runs[:-1], last._replace(end=end)), self.pace)

    def is_outdated(self, before: Sample, after: Sample) -> bool:
        """Return whether `after` cannot have been published after `before`.

        The recorder sorts states by their time, so a wrong clock can bring an old state back. So
        can a stale file.
        """
        if (first := self._run_of(before)) is None:
            return False
        if not _holds(run := self.runs[first], before):
            # The log is stale, and its last total was published again after a restart.
            ends = (each.end for each in self.runs if each.end.time < before.start)
            return any(is_same(end.total, after.total) for end in ends)
        if any(_holds(later, after) for later in self.runs[first + 1 :]):
            return False
        if _holds(run, after):
            return after.total < before.total and not is_same(after.total, before.total)
        # A stale log lacks what was published between the end of one run and the next.
        is_covered = any(r.start.time <= after.start and after.end <= r.end.time for r in self.runs)
        return is_covered or any(_holds(earlier, after) for earlier in self.runs[:first])

    def between(self, before: Sample, after: Sample) -> Usage:
        """Return what was used from one sample to a later sample."""
        first, last = self._run_of(before), self._run_of(after)
        if last is None or (first is not None and last <= first):
            is_logged = last is not None and all(
                _holds(self.runs[last], s) for s in (before, after)
            )
            amount = after.total - before.total if is_logged else self._guess(before, after)
            return Usage(amount, not is_same(amount, after.total - before.total))

        if first is None:
            first, start = 0, self.runs[0].start
            amount = self._guess(before, Sample(start.total, start.time, start.time))
            amount += self.runs[0].end.total - start.total if last else after.total - start.total
        else:
            amount = _rest_of_run(self.runs[first], self.runs[first + 1], before)
        for index in range(first + 1, last + 1):
            run = self.runs[index]
            end = after.total if index == last else run.end.total
            amount += run.used_before
            # A sample is below its run if the log learnt of the jump late, after a kill.
            amount += max(end - run.start.total, -max(amount, 0))
        return Usage(amount, last > first or not is_same(amount, after.total - before.total))

    def since_start_of(self, sample: Sample) -> Usage | None:
        """Return what was surely used during a sample's time, if the total jumped in that time."""
        last = self._run_of(sample) or 0
        jumps = [n for n in range(1, last + 1) if self.runs[n].start.time >= sample.start]
        if not jumps:
            return None
        run = self.runs[jumps[0] - 1]
        point = run.start if run.start.time >= sample.start else run.end
        return self.between(Sample(point.total, point.time, point.time), sample)

    def _is_in_any_run(self, sample: Sample) -> bool:
        return any(_distance(run, sample) == 0 for run in self.runs)

    def _run_of(self, sample: Sample) -> int | None:
        """Return the index of the run that a sample belongs to, or None if it is before the log."""
        if sample.end <= self.runs[0].start.time and not any(_holds(r, sample) for r in self.runs):
            return None

        def misfit(index: int) -> tuple[float, float, int]:
            run = self.runs[index]
            seconds = max(run.start.time - sample.end, sample.start - run.end.time, 0)
            return _distance(run, sample), seconds, -index

        return min(range(len(self.runs)), key=misfit)

    def _guess(self, before: Sample, after: Sample) -> float:
        """Return what was used where the log has nothing. An unexplained jump counts nothing."""
        old, new = Point(before.total, before.start), Point(after.total, after.end)
        ratio = self.runs[0].ratio
        if ratio >= _LEAST_TELLING_RATIO and old.total:
            scaled = Point(old.total * ratio, old.time)
            if is_same(new.total, scaled.total) or fits_an_outage(scaled, new, self.pace):
                return max(new.total - scaled.total, 0)
        rise = new.total - old.total
        is_possible = 0 <= rise <= min(self.pace * (new.time - old.time) / 3600, old.total)
        return rise if is_possible or fits_an_outage(old, new, self.pace) else 0.0


def _rest_of_run(run: Run, following: Run, sample: Sample) -> float:
    """Return what was used from a sample to the end of its run."""
    rest = run.end.total - sample.total
    if rest < 0:
        # The log is stale, and the following run has counted this part again.
        return rest * following.factor
    is_from_lost_run = sample.start > run.end.time and not _holds(run, sample)
    return 0 if is_from_lost_run else rest


def _holds(run: Run, sample: Sample) -> bool:
    nearest = min(max(sample.total, run.start.total), run.end.total)
    return is_same(nearest, sample.total)


def _distance(run: Run, sample: Sample) -> float:
    """Return how far a sample is from the values that a run had at the sample's time."""
    low = run.end.total if sample.start > run.end.time else run.start.total
    high = run.start.total if sample.end < run.start.time else run.end.total
    nearest = min(max(sample.total, low), high)
    return 0 if is_same(nearest, sample.total) else abs(nearest - sample.total)
