"""Finds and marks a statistic's unchecked rows. `tables.py` says what the mark is."""

from itertools import pairwise
from typing import NamedTuple

from ...metering.model.history import HOUR, hour_of
from ..usage import Sample
from .misdated import remove_misdated_rows
from .rows import SHORT_SECONDS, StatisticsRow
from .tables import Statistic

FAR_FUTURE = 1e12  # MariaDB takes no infinity.


class Period(NamedTuple):
    """A row and its length."""

    row: StatisticsRow
    seconds: int

    @property
    def sample(self) -> Sample:
        """The row's total, and when the total had that value."""
        return Sample(self.row.state, self.row.start, self.row.start + self.seconds)

    def follows(self, before: Period) -> bool:
        """Return whether these are two five-minute rows with no gap between them."""
        is_short = self.seconds == before.seconds == SHORT_SECONDS
        return is_short and self.row.start == before.row.start + SHORT_SECONDS


class Unchecked(NamedTuple):
    """The unchecked rows, oldest first, and the row before them."""

    before: Period | None
    periods: list[Period]


def find_unchecked(statistic: Statistic, since: float, now: float) -> Unchecked:
    """Return the unchecked rows. If none was ever checked, rows before `since` stay as they are."""
    found = _rows_after_mark(statistic, since, now)
    chain = [found.before, *found.periods] if found.before else found.periods
    is_regular = all(b.follows(a) and b.row.start < now for a, b in pairwise(chain))
    if not is_regular and remove_misdated_rows(statistic):
        found = _rows_after_mark(statistic, since, now)
    return found._replace(periods=[period for period in found.periods if period.row.start < now])


def mark_checked(statistic: Statistic, found: Unchecked, count: int) -> None:
    """Mark the first `count` unchecked rows, and their hourly copies."""
    if not (done := [*filter(None, [found.before]), *found.periods[:count]]):
        return
    first, last = done[0].row.start, done[-1].row.start
    statistic.short.mark_checked(first, last)
    # An hourly row is a copy of the hour's last five-minute row.
    last_hour = last if count == len(found.periods) else last + done[-1].seconds - HOUR
    statistic.hourly.mark_checked(first - HOUR, last_hour)


def period_before(statistic: Statistic, period: Period) -> Period | None:
    """Return the row before a row, from the hourly table if the five-minute rows are purged."""
    earlier = period.row._replace(start=period.row.start - period.seconds)
    return period_at(statistic, period._replace(row=earlier))


def period_at(statistic: Statistic, period: Period) -> Period | None:
    """Return the newest row that is no later than a row of another statistic."""
    start = period.row.start
    if period.seconds == SHORT_SECONDS and (row := statistic.short.last_before(start + 1)):
        return Period(row, SHORT_SECONDS)
    row = statistic.hourly.last_before(start + period.seconds - HOUR + 1)
    return row and Period(row, HOUR)


def _rows_after_mark(statistic: Statistic, since: float, now: float) -> Unchecked:
    short, hourly = statistic.short, statistic.hourly
    last, last_hour = short.last_checked(now), None
    if last is None and (last_hour := hourly.last_checked(now)) is None:
        last, last_hour = short.last_before(since - SHORT_SECONDS), hourly.last_before(since - HOUR)
    if last:
        rows = short.between(last.start + 1, FAR_FUTURE)
        return Unchecked(Period(last, SHORT_SECONDS), [Period(row, SHORT_SECONDS) for row in rows])
    # The recorder has purged the five-minute rows before these.
    start = last_hour.start + HOUR if last_hour else 0
    rows = short.between(start, FAR_FUTURE)
    hours = hourly.between(start, hour_of(rows[0].start) if rows else FAR_FUTURE)
    periods = [*(Period(row, HOUR) for row in hours), *(Period(row, SHORT_SECONDS) for row in rows)]
    return Unchecked(last_hour and Period(last_hour, HOUR), periods)
