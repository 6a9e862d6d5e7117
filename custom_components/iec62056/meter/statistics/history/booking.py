"""Reads the rows that a plan needs, writes the plan, and reads it back.

An import takes two calls of the recorder, and a restart may come between them. First the older
hours are written, with sums that rise to zero. Then all sums are shifted, so that the oldest is
zero. So an oldest sum below zero shows that the shift is still due.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from homeassistant.exceptions import HomeAssistantError

from ....common.clock import now
from ....metering.checks.totals import is_same
from ....metering.model.history import DAY, HOUR, hour_of
from ...coordinator.base import MeterCoordinator
from ...data import Gap
from ..activity import async_log_write
from ..prices import Prices
from ..recorder import Statistic, async_statistic
from ..rows import StatisticsRow
from . import plans
from .jobs import JobStore
from .plans import MeterProfile, Outcome, Plan


async def async_fill(
    coordinator: MeterCoordinator,
    energy: Statistic,
    prices: Prices,
    gap: Gap,
    profile: MeterProfile,
) -> Plan:
    """Write the hours of a gap, if the recorder has compiled the reading after the gap."""
    first, end = hour_of(gap.before.time), hour_of(gap.after.time)
    hours, after = await _async_around(energy, gap)
    if after is None:
        return Plan(Outcome.NO_STATISTICS if now() > end + 3 * HOUR else Outcome.TOO_EARLY)
    earlier, within = (
        [r for r in hours if r.start <= first][-2:],
        [r for r in hours if r.start > first],
    )
    plan = plans.fill(gap, profile, earlier, within, after)
    sums = {row.start: row.sum for row in hours}
    if all(row.start in sums and is_same(sums[row.start], row.sum) for row in plan.rows):
        return plan  # A refusal, or written before a restart.
    await _async_write(coordinator, energy, plan.rows, "filled", earlier[-1].sum)
    price = prices.since(energy.id, energy.unit, gap.before.time)
    if price and (cost := await async_statistic(energy.hass, prices.cost_id(energy.id))):
        hours, last = await _async_around(cost, gap)
        if rows := last and plans.spread_cost(
            [earlier[-1], *plan.rows, after], [*hours, last], price
        ):
            await _async_write(coordinator, cost, rows, "filled", rows[0].sum)
    return plan


async def async_prepend(
    coordinator: MeterCoordinator,
    energy: Statistic,
    store: JobStore,
    identity: str,
    make_plan: Callable[[list[StatisticsRow]], Plan],
) -> Plan:
    """Write the hours before the first row. `async_shift` must follow."""
    start = store.unshifted.get(identity, 0)
    ours, rows = await energy.async_rows(0, start), await energy.async_rows(start)
    if ours and ours[0].sum >= 0:
        return Plan(Outcome.BOOKED, ours)
    plan = await energy.hass.async_add_executor_job(make_plan, rows)
    if plan.rows:
        store.unshifted[identity] = rows[0].start
        await store.async_save()
        await _async_write(coordinator, energy, plan.rows, "imported", plan.rows[0].sum)
    return Plan(Outcome.BOOKED, ours) if ours and not plan.rows else plan


async def async_price(
    coordinator: MeterCoordinator, energy: Statistic, store: JobStore, prices: Prices, plan: Plan
) -> Plan:
    """Give imported hours a cost, if the price is fixed. `async_shift` must follow."""
    price = prices.since(energy.id, energy.unit, 0)
    if price is None or not (cost := await async_statistic(energy.hass, prices.cost_id(energy.id))):
        return plan
    priced = await async_prepend(
        coordinator, cost, store, cost.id, partial(plans.price, plan.rows, price)
    )
    return replace(plan, has_cost=bool(priced.rows))


async def async_shift(energy: Statistic, end: float) -> None:
    """Shift all sums, so that the oldest row before `end` has no bar."""
    oldest = await energy.async_rows(0, end, most=1)
    if oldest and oldest[0].sum < 0 and not is_same(oldest[0].sum, 0):
        energy.async_adjust(oldest[0].start, -oldest[0].sum)
        await _async_read_back(energy, oldest[0]._replace(sum=0))


async def _async_around(
    statistic: Statistic, gap: Gap
) -> tuple[list[StatisticsRow], StatisticsRow | None]:
    """Return the hours from a day before a gap to its last hour, and that hour's newest row."""
    end = hour_of(gap.after.time)
    hours = await statistic.async_rows(gap.before.time - DAY, end + HOUR)
    rows = [*await statistic.async_rows(end, end + HOUR, "5minute"), *hours[-1:]]
    after = max(rows, key=lambda row: (row.end, row.seconds), default=None)
    return [
        r for r in hours if r.start < end
    ], after if after and after.end > gap.after.time else None


async def _async_write(
    coordinator: MeterCoordinator, to: Statistic, rows: list[StatisticsRow], cause: str, base: float
) -> None:
    await to.async_import(rows)
    async_log_write(coordinator, to, cause, rows[0].start, rows[-1].sum - base)
    await _async_read_back(to, rows[0])


async def _async_read_back(statistic: Statistic, row: StatisticsRow) -> None:
    await statistic.async_wait()
    if not any(is_same(r.sum, row.sum) for r in await statistic.async_rows(row.start, row.end)):
        raise HomeAssistantError(f"The recorder has not written {statistic.id}")
