"""Reads the rows that a plan needs and writes the plan, within one transaction."""

from dataclasses import dataclass

from ....metering.model.history import DAY, HOUR, hour_of
from ...data import Gap
from ..rows import SHORT_SECONDS, Price, StatisticsRow
from ..tables import Database, Statistic
from . import plans
from .plans import MeterProfile, Outcome, Plan

type Prices = dict[str, Price]  # By entity id.


@dataclass(frozen=True)
class TotalSensor:
    """The sensor whose statistics are written."""

    entity_id: str
    unit: str  # Of the sensor's state.
    base_unit: str  # Of all numbers here.
    total: float
    resolution: float


def first_rows(sensor: TotalSensor, database: Database, _prices: Prices) -> list[StatisticsRow]:
    """Return the first hours of a sensor's statistics."""
    if (statistic := database.statistic(sensor.entity_id, sensor.base_unit)) is None:
        return []
    return statistic.hourly.between(0, database.compiled_until(), plans.ROWS_TO_COMPARE[-1])


def fill(
    sensor: TotalSensor, gap: Gap, profile: MeterProfile, database: Database, prices: Prices
) -> Plan:
    """Write the hours of a gap, if the recorder has compiled the reading after the gap."""
    first, end = hour_of(gap.before.time), hour_of(gap.after.time)
    period = gap.after.time - gap.after.time % SHORT_SECONDS
    statistic = database.statistic(sensor.entity_id, sensor.base_unit)
    after = statistic and (
        statistic.short.between(period, period + HOUR) or statistic.hourly.between(end, end + HOUR)
    )
    if not (statistic and after):
        is_overdue = database.compiled_until() > end + 2 * HOUR
        return Plan(Outcome.NO_STATISTICS if is_overdue else Outcome.TOO_EARLY)
    earlier = statistic.hourly.between(first - DAY, first + HOUR)[-2:]
    within = statistic.hourly.between(first + HOUR, end)
    plan = _if_compiled(plans.fill(gap, profile, earlier, within, after[0]), database)
    _write(plan, statistic)
    price = prices.get(sensor.entity_id)
    if plan.rows and price and (cost := database.cost_statistic(price.cost_id)):
        _fill_cost(cost, [earlier[-1], *plan.rows, after[0]])
    return plan


def prepend(
    sensor: TotalSensor, profile: MeterProfile, since: int, database: Database, _prices: Prices
) -> Plan:
    """Write the hours before the first row."""
    statistic = database.statistic(sensor.entity_id, sensor.base_unit)
    until = database.compiled_until()
    hours = statistic.hourly.between(0, until) if statistic else []
    # The first hour has no hourly row yet, or has none because the clock jumped past its end.
    end = hours[0].start if hours else until
    existing = (statistic.short.between(0, end, 1) if statistic else []) or hours
    first = existing[0] if existing else StatisticsRow(until, sensor.total, 0)
    plan = _if_compiled(plans.prepend(profile, first, hours, sensor.total, since), database)
    if not plan.rows:
        return plan
    statistic = statistic or database.create_statistic(
        sensor.entity_id, sensor.unit, sensor.base_unit
    )
    _write(plan, statistic)
    if not existing:
        # The recorder continues the sum from the last five-minute row.
        statistic.short.replace([StatisticsRow(until - SHORT_SECONDS, sensor.total, plan.shift)])
        database.continue_from_newest_row(statistic)
    return plan


def _fill_cost(cost: Statistic, energy: list[StatisticsRow]) -> None:
    before, after = energy[0].start, energy[-1].start
    first = cost.hourly.between(before, before + 1)
    last = cost.short.between(after, after + 1) or cost.hourly.between(after, after + 1)
    if first and last:
        cost.hourly.replace(plans.spread_cost(energy, first[0], last[0]))


def _if_compiled(plan: Plan, database: Database) -> Plan:
    # If an hour has a row before the recorder compiles it, compiling fails for every sensor.
    is_early = plan.rows and plan.rows[-1].start + HOUR > database.compiled_until()
    return Plan(Outcome.TOO_EARLY) if is_early else plan


def _write(plan: Plan, statistic: Statistic) -> None:
    if plan.rows:
        if plan.shift:
            statistic.shift(plan.shift, plan.shift_from)
        statistic.hourly.replace(plan.rows)
