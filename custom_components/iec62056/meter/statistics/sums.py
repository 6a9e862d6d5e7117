"""Checks the rows that the recorder has written against what the meter says was used.

The invariant: in any stretch of time, a statistic has risen by what the meter says was used, plus
what the user has adjusted. Its cost has risen by what was used, times the price.

A row is unchecked or checked, and the mark is in the row (see `tables.py`). A check goes through
the unchecked rows in order, and compares each with the row before:

- The rise of the sum is set to what was used, and all later sums move with it. That is done if the
  row has only just been compiled, or the total has jumped, or the sum has begun again at zero.
- In any other row, a difference is the user's adjustment, and stays.
- A row with an outdated total gets the total of the row before, and no rise.

The corrections and the marks are one transaction, and a checked row is never checked again. So
checking twice, or being killed halfway, changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..usage import UsageLog, is_same
from .rows import SHORT_SECONDS, Price
from .tables import Database, Statistic
from .unchecked import FAR_FUTURE, Period, find_unchecked, mark_checked, period_at, period_before

_LONGEST_COST_GAP_SECONDS = 2 * 86_400


@dataclass(frozen=True)
class CheckedTotal:
    """A total whose statistics are checked."""

    entity_id: str
    base_unit: str
    log: UsageLog
    price: Price | None = None
    # The period and the amount of each correction that an older release had yet to apply.
    old_corrections: Sequence[tuple[float, float]] = ()


def check(total: CheckedTotal, now: float, database: Database, *, was_compiled: bool) -> None:
    """Check and correct the unchecked rows of one total, and of its cost.

    `was_compiled` says that the recorder has just compiled the period before `now`.
    """
    if (statistic := database.statistic(total.entity_id, total.base_unit)) is None:
        return
    if total.old_corrections and not statistic.short.last_checked(FAR_FUTURE):
        for period, amount in total.old_corrections:
            statistic.shift(amount, period)
    newest = (now // SHORT_SECONDS - 1) * SHORT_SECONDS if was_compiled else None
    checked_until = _check_energy(statistic, total.log, now, newest)
    if total.price and (cost := database.cost_statistic(total.price.cost_id)):
        found = find_unchecked(cost, total.log.runs[0].start.time, now)
        before, periods = found.before, [p for p in found.periods if p.row.start < checked_until]
        for after in periods:
            used, is_regular = _used_in(statistic, total.log, before, after)
            # A price that changes cannot be checked, so a regular row is left to the cost sensor.
            is_known = after.row.start == newest and total.price.is_fixed
            if is_known or not (is_regular and before and _continues(before, after)):
                _set_rise(cost, before, after, used * total.price.per_unit)
            before = after
        mark_checked(cost, found, len(periods))


def _check_energy(statistic: Statistic, log: UsageLog, now: float, newest: float | None) -> float:
    """Return the time before which all rows are now checked."""
    found = find_unchecked(statistic, log.runs[0].start.time, now)
    before, was_outdated = found.before, False
    for count, period in enumerate(found.periods):
        if log.is_ahead(period.sample):
            mark_checked(statistic, found, count)
            return period.row.start
        after = period
        if before is None:
            # The first row has counted from the first state in its period, which is not stored.
            usage = log.since_start_of(after.sample)
            if usage and not 0 <= after.row.sum <= usage.amount:
                _set_rise(statistic, None, after, usage.amount)
        else:
            is_unadjusted = after.row.start == newest or was_outdated
            if was_outdated := log.is_outdated(before.sample, after.sample):
                statistic.set_state(after.row, before.row.state)
                after = after._replace(row=after.row._replace(state=before.row.state))
            usage = log.between(before.sample, after.sample)
            if is_unadjusted or was_outdated or usage.has_jump or _has_begun_again(before, after):
                _set_rise(statistic, before, after, usage.amount)
        before = after
    mark_checked(statistic, found, len(found.periods))
    return now


def _set_rise(statistic: Statistic, before: Period | None, after: Period, amount: float) -> None:
    counted = after.row.sum - (before.row.sum if before else 0)
    if not is_same(amount, counted):
        statistic.shift(amount - counted, after.row.start)


def _has_begun_again(before: Period, after: Period) -> bool:
    """Return whether the sum began at zero, as it does when the last short row has been purged."""
    rise = max(after.row.state - before.row.state, 0)
    is_small = after.row.sum >= 0 and (after.row.sum <= rise or is_same(after.row.sum, rise))
    return is_small and not after.follows(before)


def _continues(before: Period, after: Period) -> bool:
    """Return whether the cost sensor ran on. After a restart it may not price what it missed."""
    is_adjacent = after.row.start == before.row.start + before.seconds
    return (
        is_adjacent
        and after.seconds == before.seconds
        and after.row.last_reset == before.row.last_reset
    )


def _used_in(
    statistic: Statistic, log: UsageLog, before: Period | None, after: Period
) -> tuple[float, bool]:
    """Return the energy between two cost rows, and whether the cost sensor saw just that.

    The cost sensor prices each change of our sensor's state, jumps included.
    """
    if (last := period_at(statistic, after)) is None:
        return 0, False
    if before and after.row.start - before.row.start <= _LONGEST_COST_GAP_SECONDS:
        first = period_at(statistic, before)
    else:  # The dashboard had no price meanwhile, so only the last row is priced.
        first = period_before(statistic, last) if last.row.start == after.row.start else last
    if first is None:
        return last.row.sum, False
    usage = log.between(first.sample, last.sample)
    is_adjacent = last.row.start == after.row.start == first.row.start + first.seconds
    return usage.amount, is_adjacent and not usage.has_jump
