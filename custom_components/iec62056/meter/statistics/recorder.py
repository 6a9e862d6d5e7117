"""Reads and writes one statistic, through the recorder's public calls."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched
from typing import Any, Literal

from homeassistant.components.recorder import is_entity_recorded, statistics
from homeassistant.components.recorder.models import StatisticMetaData
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.recorder import get_instance
from homeassistant.util.dt import utc_from_timestamp
from homeassistant.util.unit_conversion import (
    EnergyConverter,
    ReactiveEnergyConverter,
    VolumeConverter,
)

from ...metering.model.history import DAY, HOUR
from .rows import SHORT_SECONDS, StatisticsRow

_CONVERTERS = (EnergyConverter, ReactiveEnergyConverter, VolumeConverter)
_ROWS_IN_A_CALL = 500  # Home Assistant validates the rows in the event loop.


@dataclass(frozen=True)
class Statistic:
    """A statistic that exists. It keeps its first unit, and all numbers here are in `unit`."""

    hass: HomeAssistant
    id: str
    metadata: StatisticMetaData
    unit: str
    size: float  # Of `unit`, in the statistic's own unit.

    async def async_rows(
        self,
        start: float,
        end: float | None = None,
        period: Literal["5minute", "hour"] = "hour",
        most: int | None = None,
    ) -> list[StatisticsRow]:
        """Return the rows that begin at or after `start` and before `end`."""
        times = utc_from_timestamp(max(start, 0)), None if end is None else utc_from_timestamp(end)
        units = {str(self.metadata["unit_class"]): self.unit}
        seconds = HOUR if period == "hour" else SHORT_SECONDS

        def read() -> list[StatisticsRow]:
            found = statistics.statistics_during_period(
                self.hass, *times, {self.id}, period, units, {"state", "sum", "last_reset"}
            )
            return [_row(each, seconds) for each in found.get(self.id, [])[:most]]

        return await get_instance(self.hass).async_add_executor_job(read)

    async def async_timeline(self, hour: float) -> list[StatisticsRow]:
        """Return the rows from the last row before an hour on: hourly rows where purged."""
        for start in (hour - HOUR, hour - 30 * DAY, 0):
            rows = await self.async_rows(start, period="5minute")
            if not rows or rows[0].start >= hour:
                end = rows[0].start - HOUR + 1 if rows else None
                rows = await self.async_rows(start, end) + rows
            older = [row for row in rows if row.start < hour]
            # A five-minute row further back would be the row that the recorder has continued.
            if older and (older[-1].seconds < HOUR or start < hour - HOUR):
                break
        return rows[max(len(older) - 1, 0) :]

    @callback
    def async_adjust(self, start: float, amount: float) -> None:
        """Queue an addition to every sum from a time on, as an adjustment in the UI does."""
        recorder = get_instance(self.hass)
        recorder.async_adjust_statistics(self.id, utc_from_timestamp(start), amount, self.unit)

    async def async_wait(self) -> None:
        """Wait until the recorder has finished what was queued."""
        # With an empty queue the recorder does not wait for its running task. So a task that
        # changes nothing is queued behind that task.
        recorder = get_instance(self.hass)
        recorder.async_update_statistics_metadata(self.id)
        await recorder.async_block_till_done()

    async def async_import(self, rows: Sequence[StatisticsRow]) -> None:
        """Queue hourly rows, the newest first. They overwrite any rows of the same hours."""
        for batch in batched(reversed(rows), _ROWS_IN_A_CALL, strict=False):
            data: Any = [
                {
                    "start": utc_from_timestamp(row.start),
                    "state": row.state * self.size,
                    "sum": row.sum * self.size,
                    "last_reset": row.last_reset and utc_from_timestamp(row.last_reset),
                }
                for row in batch
            ]
            statistics.async_import_statistics(self.hass, self.metadata.copy(), data)
            await asyncio.sleep(0)


async def async_statistic(
    hass: HomeAssistant, statistic_id: str | None, unit: str | None = None
) -> Statistic | None:
    """Wait for the recorder's queue, and return a statistic if it exists in a unit like `unit`."""
    if statistic_id is None:
        return None
    recorder = get_instance(hass)
    await recorder.async_block_till_done()
    read = partial(statistics.get_metadata, hass, statistic_ids={statistic_id})
    if not (found := (await recorder.async_add_executor_job(read)).get(statistic_id)):
        return None
    own = found[1]["unit_of_measurement"] or ""
    if unit is None:
        return Statistic(hass, statistic_id, found[1], own, 1)
    converter = next((each for each in _CONVERTERS if {unit, own} <= each.VALID_UNITS), None)
    return converter and Statistic(
        hass, statistic_id, found[1], unit, converter.convert(1, unit, own)
    )


def _row(found: Any, seconds: int) -> StatisticsRow:
    state, whole = (math.nan if found.get(key) is None else found[key] for key in ("state", "sum"))
    return StatisticsRow(found["start"], state, whole, found.get("last_reset"), seconds)


async def async_statistic_ids(hass: HomeAssistant) -> set[str]:
    """Return the ids of all statistics."""
    return set(await get_instance(hass).async_add_executor_job(statistics.get_metadata, hass))


def is_recorded(hass: HomeAssistant, entity_id: str) -> bool:
    """Return whether the recorder's filter lets an entity have statistics."""
    return is_entity_recorded(hass, entity_id)
