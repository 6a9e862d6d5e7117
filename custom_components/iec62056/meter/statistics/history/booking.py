"""Reads the rows that a plan needs, writes the plan, and reads it back.

An import takes two calls of the recorder, and a restart may come between them. First the older
hours are written, with sums that rise to zero. Then all sums are shifted, so that the oldest is
zero. So an oldest sum below zero shows that the shift is still due.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from homeassistant.exceptions import HomeAssistantError

from ....common.clock import now
from ....const import LOGGER
from ....metering.checks.totals import is_same
from ....metering.model.history import DAY, HOUR, hour_of
from ...coordinator.base import MeterCoordinator
from ...data import Gap
from ...registry.devices import async_sensor_id
from ..activity import async_log_write
from ..prices import Prices
from ..recorder import Statistic, async_statistic
from ..rows import StatisticsRow
from . import plans
from .jobs import JobStore
from .plans import MeterProfile, Outcome, Plan


@dataclass(frozen=True)
class Booker:
    """Writes the history of one meter."""

    coordinator: MeterCoordinator
    store: JobStore
    prices: Prices

    async def async_fill(self, energy: Statistic, gap: Gap, profile: MeterProfile) -> Plan:
        """Write the hours of a gap, if the recorder has compiled the reading after the gap."""
        first, end = hour_of(gap.before.time), hour_of(gap.after.time)
        hours, after = await _async_around(energy, gap)
        if after is None:
            return Plan(Outcome.NO_STATISTICS if now() > end + 3 * HOUR else Outcome.TOO_EARLY)
        earlier = [row for row in hours if row.start <= first][-2:]
        plan = plans.fill(gap, profile, earlier, [row for row in hours if row.start > first], after)
        sums = {row.start: row.sum for row in hours}
        if all(row.start in sums and is_same(sums[row.start], row.sum) for row in plan.rows):
            return plan  # A refusal, or written before a restart.
        await self._async_write(energy, plan.rows, "filled", earlier[-1].sum)
        if priced := await self._async_cost(energy, gap.before.time):
            cost, price = priced
            (hours, last), used = await _async_around(cost, gap), [earlier[-1], *plan.rows, after]
            if last and (rows := plans.spread_cost(used, [*hours, last], price)):
                await self._async_write(cost, rows, "filled", rows[0].sum)
        return plan

    async def async_prepend(
        self, statistic: Statistic, name: str, make_plan: Callable[[list[StatisticsRow]], Plan]
    ) -> Plan:
        """Write the hours before the first row. `async_shift` must follow.

        `name` is a total's identity, which outlasts a renaming, or the id of a cost.
        """
        start = self.store.unshifted.get(name, 0)
        ours, rows = await statistic.async_rows(0, start), await statistic.async_rows(start)
        if ours and ours[0].sum >= 0:
            return Plan(Outcome.BOOKED, ours)
        plan = await statistic.hass.async_add_executor_job(make_plan, rows)
        if plan.rows:
            self.store.unshifted[name] = rows[0].start
            await self.store.async_save()
            await self._async_write(statistic, plan.rows, "imported", plan.rows[0].sum)
        return Plan(Outcome.BOOKED, ours) if ours and not plan.rows else plan

    async def async_price(self, energy: Statistic, plan: Plan) -> Plan:
        """Give imported hours a cost, if the price is fixed. `async_shift` must follow."""
        if not (priced := await self._async_cost(energy, 0)):
            return plan
        cost, price = priced
        costs = await self.async_prepend(cost, cost.id, partial(plans.price, plan.rows, price))
        return replace(plan, has_cost=bool(costs.rows))

    async def async_shift(self) -> dict[str, Plan]:
        """Shift the sums of each import so that its oldest row has no bar. Return what failed."""
        hass, failed = self.coordinator.hass, {}
        for name, end in list(self.store.unshifted.items()):
            statistic_id = async_sensor_id(hass, self.coordinator.config_entry, name) or name
            try:
                if statistic := await async_statistic(hass, statistic_id):
                    await _async_shift(statistic, end)
                del self.store.unshifted[name]
                self.store.async_changed()
            except HomeAssistantError as error:
                LOGGER.warning("The next start finishes the import: %s", error)
                failed[name] = Plan(Outcome.FAILED)
        return failed

    async def _async_cost(self, energy: Statistic, since: float) -> tuple[Statistic, float] | None:
        """Return an energy's cost and its price, if that price has held since a time."""
        price = self.prices.since(energy.id, energy.unit, since)
        cost = await async_statistic(energy.hass, self.prices.cost_id(energy.id))
        return (cost, price) if cost and price else None

    async def _async_write(
        self, statistic: Statistic, rows: list[StatisticsRow], cause: str, base: float
    ) -> None:
        await statistic.async_import(rows)
        async_log_write(self.coordinator, statistic, cause, rows[0].start, rows[-1].sum - base)
        await _async_read_back(statistic, rows[0])


async def _async_around(
    statistic: Statistic, gap: Gap
) -> tuple[list[StatisticsRow], StatisticsRow | None]:
    """Return the hours from a day before a gap to its last hour, and that hour's newest row."""
    end = hour_of(gap.after.time)
    hours = await statistic.async_rows(gap.before.time - DAY, end + HOUR)
    rows = [*await statistic.async_rows(end, end + HOUR, "5minute"), *hours[-1:]]
    after = max(rows, key=lambda row: (row.end, row.seconds), default=None)
    is_compiled = after is not None and after.end > gap.after.time
    return [row for row in hours if row.start < end], after if is_compiled else None


async def _async_shift(statistic: Statistic, end: float) -> None:
    oldest = await statistic.async_rows(0, end, most=1)
    if oldest and oldest[0].sum < 0 and not is_same(oldest[0].sum, 0):
        statistic.async_adjust(oldest[0].start, -oldest[0].sum)
        await _async_read_back(statistic, oldest[0]._replace(sum=0))


async def _async_read_back(statistic: Statistic, row: StatisticsRow) -> None:
    await statistic.async_wait()
    if not any(is_same(r.sum, row.sum) for r in await statistic.async_rows(row.start, row.end)):
        raise HomeAssistantError(f"The recorder has not written {statistic.id}")
