"""Compares a total's jumps with the recorder's rows, and plans the adjustments. Pure.

A `Correction` is in one of these states:

- TO_ASK: the cause is unknown. Once the recorder has counted the jump, a repair asks the user.
- LEFT: the jump stays as the recorder has counted it, unless the user or later readings object.
- TO_DO: the jump is to be taken out. That leads to DONE, or to LEFT with a repair.
- DONE: the rows are right.

In ordinary life `sum - state`, the offset, is the same in every row. An adjustment is planned only
if the offsets of the jump's hour are exactly what the recorder makes of the known jumps. So an
adjustment is never made twice, or on top of the user's. All of a total's to-dos succeed, or none.

Example: a new meter shows 300 kWh where the old meter showed 5000. The recorder takes that for a
reset and counts 300 kWh, so the offset rises by 5000. Adjusting by -300 kWh makes that 4700.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from functools import partial
from itertools import groupby, pairwise, starmap, takewhile
from typing import NamedTuple

from ...metering.checks.totals import RESET_SHARE, Cause, Point, fits_an_outage, is_same
from ...metering.model.history import HOUR, hour_of
from .rows import StatisticsRow

# The cause of a correction without a jump: the sensor has a state again after a start or a silence.
RESUMED = "resumed"
_WRITE_SECONDS = 5  # A state is written at most this long after its reading.
_TOLERANCE = 1e-4
_USUAL_PACE_SHARE = 0.01  # A household's mean power is about 1 kW.


class Status(StrEnum):
    """See above."""

    TO_ASK = auto()
    LEFT = auto()
    TO_DO = auto()
    DONE = auto()


@dataclass(eq=False)
class Correction:
    """A jump of a sensor's state. The field names are keys in the meter's file."""

    identity: str
    time: float
    old: float
    new: float
    used: float
    cause: str
    status: str
    price: float | None = 0.0  # At that moment. None if the cost sensor has priced the jump later.
    is_shown: bool = True  # Not while the sensor is disabled.

    @property
    def is_open(self) -> bool:
        """Whether the rows have yet to be compared with the correction."""
        return self.status in (Status.TO_DO, Status.TO_ASK)

    def joined(self, later: Correction) -> Correction:
        """Return what the recorder will see of this jump, which was not shown, and the next."""
        # A fall that is left alone counts as the recorder would have counted it.
        kept = (c.counted(c.old) if c.cause == Cause.FALL else c.used for c in (self, later))
        used = sum(kept) + later.old - self.new
        if {self.cause, later.cause} <= {Cause.NEW_METER, Cause.RESCALED}:
            return replace(later, old=self.old, used=used, cause=Cause.RESCALED)
        return replace(
            later, old=self.old, used=used, cause=Cause.UNEXPLAINED, status=Status.TO_ASK
        )

    def counted(self, old: float) -> float:
        """Return what the recorder counts for the jump, if its last state was `old`."""
        return self.new if self.new < RESET_SHARE * old else self.new - old

    @property
    def excess(self) -> float:
        """What the recorder counts beyond the use."""
        return self.counted(self.old) - self.used

    @property
    def cost(self) -> float:
        """What taking the jump out adds to the cost. NaN without a price."""
        return -self.excess * (math.nan if self.price is None else self.price)


class Adjustment(NamedTuple):
    """What to add to every sum from the start of a period on."""

    start: float
    amount: float
    cost: float | None = 0.0  # None if a price is missing.
    is_continuation: bool = False  # The recorder had begun the sum again at zero.


@dataclass
class Findings:
    """What the rows say about a total's open corrections."""

    own_since: float  # Older rows may be those of another sensor with the same entity id.
    pace: float  # The total's fastest rise.
    compiled: list[Correction] = field(default_factory=list)  # Their rows exist.
    counted: list[Correction] = field(default_factory=list)  # The recorder has seen these jumps.
    unseen: list[Correction] = field(default_factory=list)  # The rows were past these already.
    adjustments: list[Adjustment] = field(default_factory=list)
    is_unclear: bool = False  # Then nothing may be written.
    left_out: float = 0.0  # A rise across a silence that is too large to be added as use.

    def compare(
        self,
        log: Sequence[Correction],
        rows: Sequence[StatisticsRow],
        hourly: Sequence[StatisticsRow],
    ) -> None:
        """Compare corrections and rows, both oldest first. `hourly` has the hours' own rows."""
        waiting, hours = list(log), defaultdict(list)
        for before, row in zip([None, *rows], rows, strict=False):
            entries = list(takewhile(partial(_is_until, row), waiting))
            del waiting[: len(entries)]
            hours[hour_of(row.start)].append((before, row, entries))
        copies = {row.start: row for row in hourly}
        for hour, periods in hours.items():
            entries = [each for *_, some in periods for each in some]
            if not any(each.is_open for each in entries):
                continue
            self.compiled += entries
            adjustments, explained = zip(*starmap(self._period, periods), strict=True)
            is_wanted = any(each.status == Status.TO_DO for each in entries)
            if is_wanted and not abs(sum(each.amount for each in adjustments)) < _TOLERANCE:
                last = periods[-1][1]
                is_copy = abs(copies.get(hour, last).offset - last.offset) < _TOLERANCE
                self.is_unclear |= not (is_copy and all(explained))
                self.adjustments += (each for each in adjustments if each.amount)
        # Of a value that was taken back, the recorder may have seen only one end.
        has_one_end = any(each.cause == Cause.TAKEN_BACK for each in self.unseen)
        self.is_unclear |= has_one_end and bool(self.adjustments)

    def _period(
        self, before: StatisticsRow | None, row: StatisticsRow, entries: list[Correction]
    ) -> tuple[Adjustment, bool]:
        """Return what a row's offset lacks, and whether the to-dos explain exactly that."""
        done = to_do = 0.0
        cost = sum(c.cost for c in entries if c.status == Status.TO_DO and c.cause != RESUMED)
        resumed = next((each for each in entries if each.cause == RESUMED), None)
        if resumed and (before is None or before.seconds > row.seconds):
            # With no five-minute row to continue, the recorder begins at zero with the first state.
            index = entries.index(resumed)
            carried = self._carried(before, entries[:index], resumed)
            done, to_do = (carried * (resumed.status == s) for s in (Status.DONE, Status.TO_DO))
            before, entries = row._replace(state=resumed.new, sum=0), entries[index:]
        is_continuation, jumps = bool(to_do), [each for each in entries if each.cause != RESUMED]
        before = before or (row._replace(state=jumps[0].old, sum=0) if jumps else row)
        actual = row.offset - before.offset
        if (
            jumps
            and abs(actual) < _TOLERANCE
            and _nearer(before.state, jumps[-1].new, jumps[0].old)
        ):
            self.unseen += jumps
            jumps = []
        self.counted += jumps

        # `slack` is what a thinned or disabled sensor may not have shown before a reset.
        of_resets, slack, state = 0.0, 0.0, before.state
        for jump in jumps:
            old = max(jump.old, state)  # After a kill, the recorder's last state is the newer one.
            if jump.new < RESET_SHARE * old:
                of_resets, slack = of_resets + old, slack + old - state
            amount, state = jump.used - jump.counted(old), jump.new
            done += amount * (jump.status == Status.DONE)
            to_do += amount * (jump.status == Status.TO_DO)
        missing = of_resets + done + to_do - actual
        if -_TOLERANCE < missing < slack + _TOLERANCE:
            return Adjustment(row.start, 0), True
        is_explained = -_TOLERANCE < missing - to_do < slack + _TOLERANCE
        if jumps and not of_resets:  # Then only the states show that the jump is in this row.
            old, new = jumps[0].old, jumps[-1].new
            is_explained &= _is_before(before, old, new) and _nearer(row.state, new, old)
        priced = None if math.isnan(cost) else cost
        return Adjustment(row.start, missing, priced, is_continuation), is_explained

    def _carried(
        self, before: StatisticsRow | None, jumps: list[Correction], resumed: Correction
    ) -> float:
        """Return the sum with which a statistic should have begun again."""
        if before is None:
            return sum(each.used for each in jumps if each.cause == Cause.NEW_METER)
        old = [*jumps, resumed][0].old
        if not (is_same(before.state, old) or before.end > self.own_since):
            return 0
        used = resumed.new - before.state - sum(each.new - each.old - each.used for each in jumps)
        fits = fits_an_outage(Point(0, before.start), Point(used, resumed.time), self.pace)
        if old == resumed.new:  # Our file may be lost, and then only the row knows the old total.
            fits &= _is_before(before, old, math.inf)
        # Nearly any rise fits a long silence, but a total rarely doubles unless the meter is young.
        usual = _USUAL_PACE_SHARE * self.pace * (resumed.time - before.start) / HOUR
        if fits and used <= max(before.state, resumed.new - used, usual):
            return before.sum + used
        self.left_out = used
        return before.sum


def cost_adjustments(
    energy: Sequence[Adjustment], rows: Sequence[StatisticsRow]
) -> list[Adjustment]:
    """Return what goes with some adjustments of energy. `rows` are those of the cost."""
    continued, priced = [], []
    for hour, group in groupby(energy, key=lambda each: hour_of(each.start)):
        before = next((row for row in reversed(rows) if row.start < hour), None)
        within, adjustments = [row for row in rows if hour_of(row.start) == hour], list(group)
        change = within[-1].sum - (before.sum if before else 0) if within else 0
        is_new = before and within and before.seconds > within[0].seconds and not within[0].offset
        if before and before.sum and is_new and any(each.is_continuation for each in adjustments):
            continued.append(Adjustment(within[0].start, before.sum, is_continuation=True))
            change += before.sum
        costs = [Adjustment(each.start, each.cost) for each in adjustments if each.cost]
        # The cost sensor may have missed the jump, or the user may have mended the cost.
        is_there = abs(change + sum(each.amount for each in costs)) < abs(change)
        priced.append(costs if is_there or not costs else None)
    if None in priced or any(each.cost is None for each in energy):
        return continued
    return continued + [each for costs in priced for each in costs or ()]


def hourly_cost_adjustments(
    energy: Sequence[Adjustment], rows: Sequence[StatisticsRow], costs: Sequence[StatisticsRow]
) -> list[Adjustment]:
    """Return what goes with adjustments of an hourly statistic, whose rows have one price each."""
    used, paid = ({b.start: b.sum - a.sum for a, b in pairwise(each)} for each in (rows, costs))
    return [
        Adjustment(start, amount * paid[start] / used[start])
        for start, amount, *_ in energy
        if paid.get(start) and used.get(start)
    ]


def _is_until(row: StatisticsRow, entry: Correction) -> bool:
    is_old = row.state <= entry.old and _is_before(row, entry.old, entry.new)
    return entry.time < row.end - is_old * (HOUR if row.seconds == HOUR else _WRITE_SECONDS)


def _is_before(row: StatisticsRow, old: float, new: float) -> bool:
    """Return whether a row's state is about the total from before a jump."""
    return abs(row.state - old) < min(abs(new - old) / 2, max(old / 10, 10))


def _nearer(state: float, to: float, than: float) -> bool:
    return abs(state - to) < abs(state - than)
