"""Checks the rows that the recorder has written against what the meter says was used.

The invariant: in any stretch of time, a statistic has risen by what the meter says was used, plus
what the user has adjusted. Its cost has risen by what was used, times the price.

A row is unchecked or checked, and the mark is in the row (see `tables.py`). A check goes through
the unchecked rows in order, and compares each with the row before:

- If the total has not jumped and the sum has not begun again, the recorder counts correctly. Any
  difference is the user's adjustment, and stays.
- Otherwise the rise of the sum is set to what was used, and all later sums move with it.

The corrections and the marks are one transaction, and a checked row is never checked again. So
checking twice, or being killed halfway, changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ...metering.model.history import HOUR, hour_of
from ..usage import Sample, Usage, UsageLog, is_same
from .misdated import remove_misdated_rows
from .rows import SHORT_SECONDS, Price, StatisticsRow
from .tables import Database, Statistic

_FAR_FUTURE = 1e12  # MariaDB takes no infinity.


@dataclass(frozen=True)
class CheckedTotal:
    """A total whose statistics are checked."""

    entity_id: str
    base_unit: str
    log: UsageLog
    price: Price | None = None
    # The period and the amount of each correction that an older release had yet to apply.
    old_corrections: Sequence[tuple[float, float]] = ()


class _Period(NamedTuple):
    row: StatisticsRow
    seconds: int

    @property
    def sample(self) -> Sample:
        return Sample(self.row.state, self.row.start, self.row.start + self.seconds)

    def follows(self, before: _Period) -> bool:
        is_short = self.seconds == before.seconds == SHORT_SECONDS
        return is_short and self.row.start == before.row.start + SHORT_SECONDS


def check(total: CheckedTotal, now: float, database: Database) -> None:
    """Check and correct the unchecked rows of one total, and of its cost."""
    if (statistic := database.statistic(total.entity_id, total.base_unit)) is None:
        return
    cost = total.price and database.cost_statistic(total.price.cost_id)
    periods, first_is_checked = _unchecked(statistic, total, now)
    is_regular = all(b.follows(a) and b.row.start < now for a, b in pairwise(periods))
    if not is_regular and remove_misdated_rows(statistic):
        if cost:
            remove_misdated_rows(cost)
        periods, first_is_checked = _unchecked(statistic, total, now)

    done: list[_Period] = []
    for period in periods:
        if done or not first_is_checked:
            if period.row.start >= now or total.log.is_ahead(period.sample):
                break
            usage = _correct(statistic, total.log, done[-1] if done else None, period)
            if cost and total.price:
                _correct_cost(cost, total.price, usage, done[-1] if done else None, period)
        done.append(period)
    if done:
        statistic.short.mark_checked(done[0].row.start, done[-1].row.start)
        # An hourly row is a copy of the hour's last five-minute row.
        is_complete = len(done) == len(periods)
        last_hour = done[-1].row.start - (0 if is_complete else HOUR - SHORT_SECONDS)
        statistic.hourly.mark_checked(done[0].row.start - HOUR, last_hour)


def _unchecked(statistic: Statistic, total: CheckedTotal, now: float) -> tuple[list[_Period], bool]:
    """Return the last checked row and all after it, and whether there is a checked row."""
    short, hourly = statistic.short, statistic.hourly
    if last := short.last_checked(now):
        return [_Period(row, SHORT_SECONDS) for row in short.between(last.start, _FAR_FUTURE)], True
    if (last := hourly.last_checked(now)) is None:
        # The first check. What is older than the log stays as it is.
        for period, amount in total.old_corrections:
            statistic.shift(amount, period)
        start = total.log.runs[0].start.time
        if last := short.last_before(start - SHORT_SECONDS):
            return [
                _Period(row, SHORT_SECONDS) for row in short.between(last.start, _FAR_FUTURE)
            ], True
        last = hourly.last_before(start - HOUR)
    # The recorder has purged the five-minute rows before these.
    rows = short.between(last.start + HOUR if last else 0, _FAR_FUTURE)
    end = hour_of(rows[0].start) if rows else _FAR_FUTURE
    hours = hourly.between(last.start if last else 0, end)
    periods = [
        *(_Period(row, HOUR) for row in hours),
        *(_Period(row, SHORT_SECONDS) for row in rows),
    ]
    return periods, last is not None


def _correct(statistic: Statistic, log: UsageLog, before: _Period | None, after: _Period) -> Usage:
    """Correct one row. Return what was used, and whether the row needed a correction."""
    if before is None:
        # The first row has counted from the first state in its period, which is not stored.
        usage = log.since_start_of(after.sample)
        counted = after.row.sum
        if usage is None or 0 <= counted <= usage.amount:
            return Usage(counted, has_jump=True)
    else:
        usage, counted = log.between(before.sample, after.sample), after.row.sum - before.row.sum
        if not (usage.has_jump or _has_begun_again(before, after)):
            return usage
    if not is_same(usage.amount, counted):
        statistic.shift(usage.amount - counted, after.row.start)
    return usage._replace(has_jump=True)


def _has_begun_again(before: _Period, after: _Period) -> bool:
    """Return whether the sum began at zero, as it does when the last short row has been purged."""
    rise = max(after.row.state - before.row.state, 0)
    is_small = after.row.sum >= 0 and (after.row.sum <= rise or is_same(after.row.sum, rise))
    return (
        is_small and not after.follows(before) and not is_same(before.row.offset, after.row.offset)
    )


def _correct_cost(
    cost: Statistic, price: Price, usage: Usage, before: _Period | None, after: _Period
) -> None:
    """Correct the cost of one row.

    The dashboard's cost sensor prices each change of our sensor's state, jumps included. After a
    restart it begins a new cycle, and may not price what was used meanwhile.
    """
    table = cost.short if after.seconds == SHORT_SECONDS else cost.hourly
    rows = table.between((before or after).row.start, after.row.start + 1)
    if not rows or rows[-1].start != after.row.start:
        return
    if len(rows) > 1:
        previous: StatisticsRow | None = rows[-2]
    else:
        previous = table.last_before(after.row.start) or cost.hourly.last_before(
            hour_of(after.row.start)
        )
    counted = rows[-1].sum - (previous.sum if previous else 0)
    is_new_cycle = previous is not None and any(
        row.last_reset != rows[-1].last_reset for row in (*rows, previous)
    )
    if (usage.has_jump or is_new_cycle) and not is_same(
        amount := usage.amount * price.per_unit, counted
    ):
        cost.shift(amount - counted, after.row.start)
