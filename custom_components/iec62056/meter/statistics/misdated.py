"""Removes the rows that the recorder compiled while the clock was wrong.

Such rows are out of order, so the dashboard shows a negative bar beside them. The recorder goes on
from the row that it wrote last, so their energy is also in the sum of the next row, and stays.

Nothing tells for certain which clock was right. So only rows that are few, and fewer than the rows
that they conflict with, are removed.
"""

from itertools import accumulate

from ...metering.model.history import HOUR, hour_of
from .rows import SHORT_SECONDS, StatisticsRow
from .tables import Statistic

_MOST_ROWS = 48 * HOUR // SHORT_SECONDS


def remove_misdated_rows(statistic: Statistic) -> bool:
    """Return whether any rows were removed."""
    if not (rows := statistic.short.in_written_order()):
        return False
    latest = rows[-1].start
    # The clock was ahead, and has come back.
    misdated = [row for row in rows if row.start > latest]
    if not misdated:
        # The clock was behind, and has caught up.
        newest = accumulate((row.start for row in rows), max)
        misdated = [row for row, start in zip(rows, newest, strict=True) if row.start < start]
    if not misdated or len(misdated) > _MOST_ROWS:
        return False
    first = min(row.start for row in misdated)
    hours = statistic.hourly.between(hour_of(first), max(row.start for row in misdated) + 1)
    if len(misdated) >= len(rows) - len(misdated) + _older_rows(statistic, rows, first):
        return False
    totals = {(hour_of(row.start), row.state) for row in misdated}
    statistic.short.remove(misdated)
    statistic.hourly.remove([row for row in hours if (row.start, row.state) in totals])
    return True


def _older_rows(statistic: Statistic, rows: list[StatisticsRow], before: float) -> int:
    """Return how many five-minute rows the recorder has purged, judging by the hourly rows."""
    end = hour_of(min(before, *(row.start for row in rows)))
    return len(statistic.hourly.between(0, end, _MOST_ROWS)) * (HOUR // SHORT_SECONDS)
