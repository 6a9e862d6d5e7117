"""Plans the hourly rows to write into one total's statistics, or says why none are written.

Pure. Amounts are in the base unit of the total, and times in seconds since the epoch.

`fill` covers an outage between two readings, and `prepend` the time before the first row. Each ends
in one `Outcome`: `BOOKED` with rows, `TOO_EARLY` if it must be tried again, or a refusal.

Invariants of a booked plan:

- The rows are consecutive hours, and their totals never fall, so no hour is negative.
- `fill` replaces only flat rows, and keeps the offset (sum minus total) of the rows beside them.
  So it moves energy between hours, and neither adds to nor takes from what was counted.
- `prepend` replaces no row, and its last sum is zero, so that every existing bar stays as it is.
"""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum, auto
from itertools import pairwise

from ....metering.checks.totals import Point
from ....metering.model.history import DAY, HOUR, Closing, hour_of, spread
from ...data import Gap
from ..rows import StatisticsRow

# A profile without registers is compared with the statistics once they have this many hours.
ROWS_TO_COMPARE = (2, 6, 24)
_SAME, _LEAST_SHOWING, _LEAST_BREAK = 0.0005, 0.1, 10
# Tolerances for a profile's rounding, and for the energy between a poll and the end of its hour.
_SLACK, _SLACK_SHARE, _SLACK_OF_AN_HOUR = 0.02, 0.005, 0.1


class Outcome(StrEnum):
    """How an attempt has ended. The name is also its translation key."""

    BOOKED = auto()
    NOTHING_OLDER = auto()
    HAS_STATISTICS = auto()
    NO_HISTORY = auto()
    INCOMPLETE = auto()
    DISAGREES = auto()
    ADJUSTED = auto()
    REPLACED = auto()
    NO_STATISTICS = auto()
    FAILED = auto()
    TOO_EARLY = auto()


@dataclass(frozen=True)
class MeterProfile:
    """What the meter has stored of one total, multiplied by the transformer ratio."""

    amounts: dict[int, float]  # The energy of each hour, by the hour's start.
    registers: dict[int, float]  # The total at each full hour, if the profile has totals.
    closings: list[Point] = field(default_factory=list)  # The totals of past billing dates.
    resolution: float = 0.0  # Of the total in a readout.

    @property
    def is_empty(self) -> bool:
        """Whether the meter remembers nothing of the total."""
        return not (self.amounts or self.registers or self.closings)

    @property
    def highest_hour(self) -> float:
        """The most that was used in an hour."""
        return max(self.amounts.values(), default=0)


@dataclass(frozen=True)
class Plan:
    """Hourly rows to write."""

    outcome: Outcome
    rows: list[StatisticsRow] = field(default_factory=list)
    estimated_hours: int = 0
    unknown_hours: int = 0
    hours_to_wait: int = 1  # If it is too early.
    has_cost: bool = False


def fill(
    gap: Gap,
    profile: MeterProfile,
    earlier: list[StatisticsRow],
    within: list[StatisticsRow],
    after: StatisticsRow,
) -> Plan:
    """Plan the hours of a gap. `earlier` ends with the row of its first hour, if there is one."""
    first, end = hour_of(gap.before.time), hour_of(gap.after.time)
    if not earlier:
        return Plan(Outcome.NO_STATISTICS)
    anchor = earlier[-1]
    is_adjusted = not all(abs(row.offset - anchor.offset) < _SAME for row in (*within, after))
    if (
        gap.before.total
        < anchor.state
        <= min(gap.after.total, gap.before.total + profile.highest_hour)
    ):
        # After a kill our last saved reading is minutes older than the recorder's.
        gap = gap._replace(before=gap.before._replace(total=anchor.state))
    # The row before the gap may lack the use of its last hour, and no more.
    if is_adjusted or not -_SAME <= gap.before.total - anchor.state <= profile.highest_hour + 1:
        return Plan(Outcome.ADJUSTED)

    ends = range(first + HOUR, end + 1, HOUR)
    totals = {at: profile.registers[at] for at in ends if at in profile.registers}
    if not totals:
        if any(at - HOUR not in profile.amounts for at in ends):
            return Plan(Outcome.INCOMPLETE)
        totals = _accumulated(gap, profile, earlier, ends)
    if ends and end not in totals:  # One of the two clocks may be wrong.
        return Plan(Outcome.INCOMPLETE)
    if not _fits(gap, profile, totals):
        return Plan(Outcome.DISAGREES)

    # The energy of an unknown hour stays in the bar after the gap, where the recorder has put it.
    rows, state, totals = [], gap.before.total, {first: gap.before.total} | totals
    for at in range(first, max(totals), HOUR):
        if at in totals and at + HOUR in totals:
            used = max(totals[at + HOUR] - max(totals[at], gap.before.total), 0)
            state = min(state + used, gap.after.total, after.state)
        rows.append(StatisticsRow(at, state, state + anchor.offset))
    planned = {row.start: row.state for row in rows}  # A restart may have cut the writing short.
    if any(
        min(abs(r.state - anchor.state), abs(r.state - planned.get(r.start, 0))) > _SAME
        for r in within
    ):
        return Plan(Outcome.ADJUSTED)
    return Plan(Outcome.BOOKED, rows, unknown_hours=len(ends) + 1 - len(totals))


def spread_cost(
    energy: list[StatisticsRow], costs: list[StatisticsRow], price: float
) -> list[StatisticsRow]:
    """Return cost rows that share a gap's cost out, if exactly that gap's energy was charged.

    `energy` is the row before the gap, the planned rows and the row after the gap. `costs` ends
    with the cost's rows of the same time.
    """
    first, *within, last = [row for row in costs if row.start >= energy[0].start] + costs[-1:]
    is_flat = first.start == energy[0].start and all(r.sum == first.sum for r in within[:-1])
    if not (
        is_flat and abs(last.sum - first.sum - (energy[-1].sum - energy[0].sum) * price) < _SAME
    ):
        return []
    return [
        first._replace(start=row.start, sum=first.sum + (row.sum - energy[0].sum) * price)
        for row in energy[1:-1]
    ]


def _accumulated(
    gap: Gap, profile: MeterProfile, earlier: list[StatisticsRow], ends: range
) -> dict[int, float]:
    """Return the total at each full hour, adding up from the last hour before the gap."""
    first = ends[0] - HOUR
    guess = gap.before.total - profile.amounts[first] * (gap.before.time - first) / HOUR
    total, totals = next((row.state for row in earlier if row.start == first - HOUR), guess), {}
    for at in ends:
        totals[at] = total = total + profile.amounts[at - HOUR]
    return totals


def _fits(gap: Gap, profile: MeterProfile, totals: dict[int, float]) -> bool:
    """Return whether the hourly totals connect the readings before and after the gap."""
    first, end = hour_of(gap.before.time), hour_of(gap.after.time)
    most = profile.highest_hour
    slack = _slack(gap.after.total - gap.before.total, most) + gap.resolution
    chain = [gap.before.total, *totals.values(), gap.after.total]
    if any(a > b + slack for a, b in pairwise(chain)):
        return False
    # What is left at each end of the gap must fit into that end's hour.
    head = totals.get(first + HOUR, gap.before.total) - gap.before.total
    tail = gap.after.total - totals.get(end, gap.after.total)
    ends = ((head, first), (tail, end))
    return all(left <= profile.amounts.get(hour, most) + slack for left, hour in ends)


def _slack(whole: float, most_in_an_hour: float) -> float:
    return _SLACK + _SLACK_SHARE * whole + _SLACK_OF_AN_HOUR * most_in_an_hour


def check_scale(
    profiles: dict[str, MeterProfile], rows: dict[str, list[StatisticsRow]]
) -> dict[str, Plan]:
    """Refuse or postpone an import, given each total's first rows. All totals share one scale."""
    keys = [key for key, each in profiles.items() if each.amounts and not each.registers]
    verdicts = {fits_scale(profiles[key], rows[key]) for key in keys}
    if False in verdicts:
        return dict.fromkeys(keys, Plan(Outcome.DISAGREES))
    count = max((len(rows[key]) for key in keys), default=0)
    needed = next((each for each in ROWS_TO_COMPARE if each > count), None)
    if keys and needed and True not in verdicts:
        return dict.fromkeys(keys, Plan(Outcome.TOO_EARLY, hours_to_wait=needed - count))
    new = (key for key, each in profiles.items() if not (each.is_empty or rows[key]))
    return dict.fromkeys(new, Plan(Outcome.TOO_EARLY))


def fits_scale(profile: MeterProfile, first_rows: list[StatisticsRow]) -> bool | None:
    """Return whether a profile has the statistics' scale, or None if too little was used."""
    used = profiled = 0.0
    for before, after in pairwise(first_rows):
        hours = range(int(before.start) + HOUR, int(after.start) + HOUR, HOUR)
        if all(hour in profile.amounts for hour in hours):
            used += after.state - before.state
            profiled += sum(profile.amounts[hour] for hour in hours)
    off, larger = abs(profiled - used) - profile.resolution, max(profiled, used)
    if off > _slack(0, profile.highest_hour) + 0.02 * used:
        return False
    # That tolerance is large for a quiet hour, so a second, relative test follows.
    if larger < _LEAST_SHOWING + 2.5 * profile.resolution:
        return None
    if off <= larger / 4:
        return True
    return False if len(first_rows) == ROWS_TO_COMPARE[-1] else None


def comparable(rows: list[StatisticsRow]) -> list[StatisticsRow]:
    """Return the rows that have a total. An imported row may have only a sum."""
    return [row for row in rows if not math.isnan(row.offset)]


def prepend(
    profile: MeterProfile, present: float, since: int, existing: list[StatisticsRow]
) -> Plan:
    """Plan the hours before the first of the existing rows, whatever columns that row has."""
    if existing and since >= existing[0].start:
        return Plan(Outcome.HAS_STATISTICS)
    if profile.is_empty:
        return Plan(Outcome.NO_HISTORY)
    if not (rows := comparable(existing)):
        return Plan(Outcome.NO_STATISTICS)
    end, start = int(existing[0].start), int(rows[0].start)
    first = rows[0] if start == end else rows[0]._replace(sum=0)
    began, next_day = -first.offset, [row for row in rows if row.start < start + DAY]
    totals = _known_before(profile, start, next_day)
    # Without a profile, nothing shows that today's ratio is that of the first row.
    if totals is None or (not totals and _has_jump(rows, present)):
        return Plan(Outcome.DISAGREES)
    ahead = totals.get(start, began) - began
    if first.sum < -_SAME or ahead > _slack(0, profile.highest_hour) + profile.resolution:
        return Plan(Outcome.ADJUSTED)
    if -ahead > 3 * profile.highest_hour + 1:
        return Plan(Outcome.DISAGREES)

    oldest = min(totals, default=start)
    closings = [each for each in profile.closings if hour_of(each.time) < oldest]
    later = (each for each in profile.closings if each.time >= start + HOUR)
    is_past_higher = closings and closings[-1].total > totals.get(oldest, began) + _SAME
    if any(each.total < first.state - _SAME for each in later) or (is_past_higher and not totals):
        return Plan(Outcome.DISAGREES)
    points = [*closings, Point(totals.get(oldest, began), oldest)]
    estimates = spread([Closing(int(time), Decimal(str(total))) for total, time in points])
    totals = {start: began} | {at: float(total) for at, total in estimates.items()} | totals
    if not (known := sorted(at for at in totals if since <= at < end)):
        if any(since <= at < end - HOUR for at in (*profile.amounts, *profile.registers)):
            return Plan(Outcome.INCOMPLETE)
        return Plan(Outcome.NOTHING_OLDER if start == end else Outcome.HAS_STATISTICS)

    # The dashboard shows the oldest row's whole sum as one bar, so that row has no energy.
    states, state = {}, totals[known[0]]
    for at in range(known[0], end + 1, HOUR):
        states[at - HOUR] = state = min(totals.get(at, state), began)
    older = [StatisticsRow(at, total, total - state) for at, total in states.items()]
    estimated = max(min(oldest, end) - known[0], 0) // HOUR
    return Plan(Outcome.BOOKED, older, estimated, (end - known[0]) // HOUR - len(known))


def price(energy: list[StatisticsRow], per_unit: float, existing: list[StatisticsRow]) -> Plan:
    """Plan the cost of imported hours, as far as they lie before the cost's first row."""
    rows = [row for row in energy if existing and row.start < existing[0].start]
    costs = [StatisticsRow(row.start, 0, (row.sum - rows[-1].sum) * per_unit) for row in rows]
    return Plan(Outcome.BOOKED, costs if per_unit > 0 else [])


def _has_jump(rows: list[StatisticsRow], present: float) -> bool:
    """Return whether the total has ever jumped, as it does with a new ratio or a reset."""
    rows = [*rows, rows[-1]._replace(state=present)]
    return any(
        min(abs(b.state - a.state), abs(b.offset - a.offset)) > max(a.state / 10, _LEAST_BREAK)
        for a, b in pairwise(rows)
    )


def _known_before(
    profile: MeterProfile, start: int, next_day: list[StatisticsRow]
) -> dict[int, float] | None:
    """Return the total at each full hour until `start`, or None if the profile does not fit."""
    slack = _slack(0, profile.highest_hour) + profile.resolution
    totals = {at: total for at, total in profile.registers.items() if at <= start}
    if totals:
        pairs = [(row.state, profile.registers.get(int(row.start) + HOUR)) for row in next_day[:1]]
        if any(total is not None and abs(total - state) > 10 * slack + 1 for state, total in pairs):
            return None
        return _since_last_fall(totals)
    if start not in profile.amounts:
        return {}
    at, total = start, next_day[0].state
    while at in profile.amounts:
        totals[at] = total = total - profile.amounts[at]
        at -= HOUR
    return totals if total > -slack else None


def _since_last_fall(totals: dict[int, float]) -> dict[int, float]:
    kept, later = {}, float("inf")
    for at in sorted(totals, reverse=True):
        if totals[at] > later:
            break
        kept[at] = later = totals[at]
    return kept
