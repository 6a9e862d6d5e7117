"""The external statistic "(hourly)", and its cost, for HAN meters with one total an hour.

The sensor's own statistics show each hour's energy one hour late.
"""

import asyncio
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import UnitOfEnergy
from homeassistant.core import CoreState, HomeAssistant, callback
from homeassistant.helpers.recorder import get_instance
from homeassistant.util import dt as dt_util
from homeassistant.util import slugify
from homeassistant.util.unit_conversion import EnergyConverter

from ...common.clock import monotonic, now
from ...const import CONF_HOURLY_PRICES, DOMAIN
from ...metering import Quantity, Value
from ...metering.checks.totals import RESET_SHARE, Cause, Point
from ...metering.model.history import DAY, HOUR, hour_of
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.replacement import first_id
from .activity import async_log_no_price
from .corrections import RESUMED, Correction, Status
from .hourly_cost import async_mean_price, cost_id

LIST_SECONDS = 300  # The list that closes an hour comes at most this long after the hour.
_PRICE_FIELDS = {Quantity.ENERGY_IMPORT: "price", Quantity.ENERGY_EXPORT: "price_export"}
# The stored reading may be five minutes old, and a restart takes a few more.
_RESTART_SECONDS = 600
# After this many lists in a row that disagree with our clock, the meter's clock is the wrong one.
_MOST_DISAGREEMENTS = 24
_ROWS_SEARCHED = 100


class HourlyStatistic(NamedTuple):
    """An external statistic, and the total that it is made from."""

    statistic_id: str
    name: str
    value: Value


async def async_hourly_statistics(
    hass: HomeAssistant, entry: ConfigEntry, values: Iterable[Value], *, is_sure: bool
) -> list[HourlyStatistic]:
    """Return a meter's hourly statistics. With `is_sure`, they need not have a row yet."""
    possible = [
        HourlyStatistic(n, _name(entry, v), v) for v in values if (n := hourly_id(entry, v))
    ]
    if is_sure or not possible:
        return possible
    read = partial(statistics.get_metadata, hass, statistic_ids={each[0] for each in possible})
    found = await get_instance(hass).async_add_executor_job(read)
    return [each for each in possible if each.statistic_id in found]


def hourly_prefix(entry: ConfigEntry) -> str:
    """Return how the ids of a meter's external statistics begin."""
    return f"{DOMAIN}:{slugify(first_id(entry))}_"


def hourly_id(entry: ConfigEntry, value: Value) -> str | None:
    """Return the id of a total's hourly statistic, if such a total can have that statistic."""
    is_possible = value.quantity in _PRICE_FIELDS and not value.detail
    return f"{hourly_prefix(entry)}{value.quantity}" if is_possible else None


def _name(entry: ConfigEntry, value: Value) -> str:
    return f"{entry.title} {value.name} (hourly)"


class HourlyStatistics:
    """Writes each total that arrives just after the hour into the row of the hour before."""

    def __init__(self, coordinator: MeterCoordinator, corrections: list[Correction]) -> None:
        """Follow a meter's readings. `corrections` has the jumps of its totals."""
        self._coordinator, self._corrections = coordinator, corrections
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        # The last list's time, by the meter's clock and by the monotonic clock.
        self._last_list: tuple[float, float] | None = None
        self._disagreements = 0
        self._lock = asyncio.Lock()
        self._stored_at = coordinator.data.state.read_at or 0
        # The recorder shows a price as unchanged while Home Assistant is off.
        if self._hass.state is not CoreState.running and now() - self._stored_at > _RESTART_SECONDS:
            coordinator.store.prices_known_since = now()
        coordinator.async_subscribe(self._async_take)

    @callback
    def _async_take(self, data: MeterData) -> None:
        totals = [
            (value, total)
            for value in data.hourly_totals
            if hourly_id(self._entry, value) and isinstance(value.value, Decimal)
            if (total := data.state.totals.last(value))
        ]
        if not totals:
            return
        clocks = (v.value for v in data.values.values() if v.quantity is Quantity.CLOCK)
        end = self._end_of_hour(next((c for c in clocks if isinstance(c, datetime)), None))
        for value, total in totals:
            self._entry.async_create_task(
                self._hass, self._async_write_in_turn(value, total, end - HOUR)
            )

    def _end_of_hour(self, list_clock: datetime | None) -> int:
        """Return the full hour that a list closes. Our clock or the meter's may be wrong."""
        ours, store = hour_of(now() + HOUR / 2), self._coordinator.store
        if list_clock is None:
            return ours
        local = hour_of(list_clock.replace(tzinfo=UTC).timestamp())
        last, self._last_list = self._last_list, (local, monotonic())
        offset, usual = (local - ours) // HOUR, store.list_clock_offset
        zone = dt_util.now().utcoffset()
        is_local_time = zone is not None and offset * HOUR == zone.total_seconds()
        if last:
            has_meter_jumped = abs(local - last[0] - (monotonic() - last[1])) > HOUR / 2
        else:
            # A meter that has lost its time shows a date from before the stored reading.
            has_meter_jumped = local < self._stored_at - DAY
        is_settled = self._disagreements >= _MOST_DISAGREEMENTS
        if usual is None or offset == usual or is_local_time or has_meter_jumped or is_settled:
            store.list_clock_offset, self._disagreements = offset, 0
            return ours
        self._disagreements += 1
        return local - usual * HOUR

    async def _async_write_in_turn(self, value: Value, total: Point, start: int) -> None:
        # The sum goes on from the row before, which a busy recorder may not have written yet.
        async with self._lock:
            await get_instance(self._hass).async_block_till_done()
            await self._async_write(value, total, start)

    def _used_since(self, row: Any, value: Value, total: float) -> float:
        """Return the rise since a row, without the jumps whose cause is known."""
        used, is_explained = total - (row["state"] or 0), False
        for jump in self._corrections:
            is_later = jump.time > row["end"] + LIST_SECONDS and jump.cause != RESUMED
            if jump.identity == value.identity and is_later:
                is_left = (
                    jump.cause in (Cause.UNEXPLAINED, Cause.FALL) and jump.status != Status.DONE
                )
                used += jump.used + jump.excess * is_left - (jump.new - jump.old)
                is_explained = True
        return used if is_explained or total >= RESET_SHARE * (row["state"] or 0) else 0

    async def _async_write(self, value: Value, total: Point, start: int) -> None:
        statistic_id, name = str(hourly_id(self._entry, value)), _name(self._entry, value)
        last, is_latest = await self._async_last_row(statistic_id, start)
        if not is_latest:
            return
        used = self._used_since(last, value, total.total) if last else 0
        self._async_add_row(
            statistic_id, name, UnitOfEnergy.KILO_WATT_HOUR, start, total.total, used, last
        )
        price = self._entry.options.get(CONF_HOURLY_PRICES, {}).get(_PRICE_FIELDS[value.quantity])
        if price is None:
            return
        # After a missed total, the row has the energy of several hours.
        since, mean = last["end"] if last and used else start, None
        if not isinstance(price, str) or since >= self._coordinator.store.prices_known_since:
            mean = await async_mean_price(self._hass, price, min(since, start), start + HOUR)
        if mean is None and used:
            async_log_no_price(self._coordinator, statistic_id, start)
            return
        last, is_latest = await self._async_last_row(cost_id(statistic_id), start)
        if is_latest:
            currency, cost = self._hass.config.currency, used * (mean or 0)
            self._async_add_row(
                cost_id(statistic_id), f"{name} cost", currency, start, cost, cost, last
            )

    async def _async_last_row(self, statistic_id: str, start: int) -> tuple[Any, bool]:
        """Return the row to go on from, and False if all rows are later, as under a wrong clock."""
        read = partial(statistics.get_last_statistics, convert_units=False, types={"state", "sum"})
        found = await get_instance(self._hass).async_add_executor_job(
            read, self._hass, _ROWS_SEARCHED, statistic_id
        )
        rows = found.get(statistic_id, ())
        last = next((row for row in rows if row["start"] <= start), None)
        return last, bool(last or not rows)

    @callback
    def _async_add_row(  # noqa: PLR0913, PLR0917
        self,
        statistic_id: str,
        name: str,
        unit: str,
        start: int,
        state: float,
        amount: float,
        last: Any,
    ) -> None:
        # The sum goes on from the row before, which the user may have adjusted or deleted.
        whole = ((last and last["sum"]) or 0) + amount
        statistics.async_add_external_statistics(
            self._hass,
            {
                "statistic_id": statistic_id,
                "source": DOMAIN,
                "name": name,
                "unit_of_measurement": unit,
                "unit_class": EnergyConverter.UNIT_CLASS
                if unit in EnergyConverter.VALID_UNITS
                else None,
                "has_sum": True,
                "mean_type": StatisticMeanType.NONE,
            },
            [{"start": dt_util.utc_from_timestamp(start), "state": state, "sum": whole}],
        )
