"""Keeps the recorder's long-term statistics true to what was consumed."""

from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import EVENT_RECORDER_5MIN_STATISTICS_GENERATED, Platform, UnitOfEnergy
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.recorder import get_instance
from homeassistant.util import dt as dt_util
from homeassistant.util import slugify
from homeassistant.util.unit_conversion import (
    ApparentPowerConverter,
    EnergyConverter,
    ReactiveEnergyConverter,
    ReactivePowerConverter,
)

from ...common import clock
from ...const import DOMAIN
from ...metering.checks.totals import Point, Step
from ...metering.model.quantities import DIMENSIONS, UNIT_DIMENSION, UNIT_SIZE, Dimension, Quantity
from ...metering.model.reading import Reading, Value
from ..registry.devices import async_enabled_sensor_id, async_sensor_id, unique_id
from ..registry.replacement import first_id
from ..store import Memory
from . import tables as ledger
from .recorder_task import async_in_recorder, has_recorder

# The recorder takes a fall below this share for a new cycle that began at zero.
_RESET_SHARE = 0.9
_SAME = 1e-6
_GIVE_UP_SECONDS = 7 * 86_400
# What a unit that was taken for W or Wh may turn out to be: in place of the W, and its class.
_TRUE_UNITS = {
    Dimension.REACTIVE_POWER: ("var", ReactivePowerConverter.UNIT_CLASS),
    Dimension.APPARENT_POWER: ("VA", ApparentPowerConverter.UNIT_CLASS),
    Dimension.REACTIVE_ENERGY: ("var", ReactiveEnergyConverter.UNIT_CLASS),
}
_HOURLY = (Quantity.ENERGY_IMPORT, Quantity.ENERGY_EXPORT)


class Statistics:
    """Corrects the sums behind a break in a total, and books hourly totals in their hour."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, memory: Memory) -> None:
        """Wait for the recorder's runs."""
        self._hass = hass
        self._entry = entry
        self._memory = memory
        entry.async_on_unload(
            hass.bus.async_listen(EVENT_RECORDER_5MIN_STATISTICS_GENERATED, self._async_compiled)
        )

    @callback
    def async_note_step(self, value: Value, step: Step) -> None:
        """Plan to take out of the sum what the recorder is about to count wrongly."""
        counted = step.new if step.new < _RESET_SHARE * step.old else step.new - step.old
        # A sensor that is turned off has no statistics to go wrong.
        if (
            has_recorder(self._hass)
            and (self._entity_id(value.identity) or self._comes_back(value))
            and abs(step.consumed - counted) > 1e-9
        ):
            now = clock.now()
            self._memory.notes.corrections.append(
                {
                    "identity": value.identity,
                    "period": now - now % ledger.SHORT_SECONDS,
                    "amount": step.consumed - counted,
                    "unit": DIMENSIONS[value.quantity].base_unit,
                    "new": step.new,
                    "consumed": step.consumed,
                }
            )

    @callback
    def async_close_hour(self, reading: Reading) -> None:
        """Book totals that arrive just after the hour on the hour before."""
        if not has_recorder(self._hass):
            return
        end = (dt_util.utcnow() + timedelta(minutes=30)).replace(minute=0, second=0, microsecond=0)
        for value in reading.values:
            if value.quantity in _HOURLY and not value.detail and isinstance(value.value, Decimal):
                total = float(value.value * UNIT_SIZE[value.unit or ""])
                booking = self._async_book(value, total, end - timedelta(hours=1))
                self._entry.async_create_task(self._hass, booking)

    @callback
    def async_correct_unit(self, old: Value, new: Value) -> None:
        """Relabel statistics whose numbers were right and whose unit was not."""
        dimension = UNIT_DIMENSION.get(new.unit or "")
        entity_id = async_sensor_id(self._hass, self._entry, old.identity)
        if (
            has_recorder(self._hass)
            and entity_id
            and dimension in _TRUE_UNITS
            and "W" in (old.unit or "")
        ):
            # Not the entry's task: that is about to be reloaded.
            self._hass.async_create_task(self._async_relabel(entity_id, *_TRUE_UNITS[dimension]))

    async def _async_relabel(self, entity_id: str, symbol: str, unit_class: str) -> None:
        recorder = get_instance(self._hass)
        read = partial(statistics.get_metadata, self._hass, statistic_ids={entity_id})
        if stored := (await recorder.async_add_executor_job(read)).get(entity_id):
            unit = (stored[1]["unit_of_measurement"] or "").replace("W", symbol)
            statistics.async_update_statistics_metadata(
                self._hass, entity_id, new_unit_class=unit_class, new_unit_of_measurement=unit
            )

    async def async_left_behind(self, value: Value) -> Point | None:
        """Return where the statistics of a deleted sensor for this total ended."""
        deleted = self._was_deleted(value)
        if deleted is None or not has_recorder(self._hass):
            return None
        return await get_instance(self._hass).async_add_executor_job(
            _last_point, self._hass, deleted.entity_id
        )

    def _comes_back(self, value: Value) -> bool:
        """Tell whether a sensor is about to be made again, as when its meaning is taught anew."""
        return (deleted := self._was_deleted(value)) is not None and not deleted.disabled_by

    def _was_deleted(self, value: Value) -> er.DeletedRegistryEntry | None:
        key = (Platform.SENSOR, DOMAIN, unique_id(self._entry, value.identity))
        return er.async_get(self._hass).deleted_entities.get(key)

    def _entity_id(self, identity: str) -> str | None:
        return async_enabled_sensor_id(self._hass, self._entry, identity)

    async def _async_book(self, value: Value, total: float, start: datetime) -> None:
        statistic_id = f"{DOMAIN}:{slugify(f'{first_id(self._entry)}_{value.quantity}')}"
        consumed, booked = self._memory.totals.consumed(value), self._memory.notes.hourly_consumed
        # From the stored sum, which the user may have adjusted or deleted.
        read = partial(statistics.get_last_statistics, convert_units=False, types={"state", "sum"})
        rows = await get_instance(self._hass).async_add_executor_job(
            read, self._hass, 1, statistic_id
        )
        last = rows[statistic_id][0] if rows else {}
        used = consumed - booked.get(value.identity, consumed)
        if self._memory.notes.hourly_offsets.pop(value.identity, None) is not None:
            # Version 0.1 did not note it, but its last row has the total.
            used = min(max(total - (last.get("state") or total), 0), consumed)
        booked[value.identity], whole = consumed, (last.get("sum") or 0) + used if rows else 0
        self._memory.async_changed(urgent=True)
        statistics.async_add_external_statistics(
            self._hass,
            {
                "statistic_id": statistic_id,
                "source": DOMAIN,
                "name": f"{self._entry.title} {value.name} (hourly)",
                "unit_of_measurement": UnitOfEnergy.KILO_WATT_HOUR,
                "unit_class": EnergyConverter.UNIT_CLASS,
                "has_sum": True,
                "mean_type": StatisticMeanType.NONE,
            },
            [{"start": start, "state": total, "sum": whole}],
        )

    async def _async_compiled(self, _: Event) -> None:
        corrections = self._memory.notes.corrections
        for correction in list(corrections):
            entity_id = self._entity_id(correction["identity"])
            start = dt_util.utc_from_timestamp(correction["period"])
            amount = await self._async_amount(entity_id, correction) if entity_id else None
            is_stale = (dt_util.utcnow() - start).total_seconds() > _GIVE_UP_SECONDS
            # Another run may have got here first.
            if (amount is not None or is_stale) and correction in corrections:
                corrections.remove(correction)
                self._memory.async_changed(urgent=True)
                if amount and entity_id:
                    recorder = get_instance(self._hass)
                    recorder.async_adjust_statistics(entity_id, start, amount, correction["unit"])

    async def _async_amount(self, entity_id: str, correction: dict[str, Any]) -> float | None:
        """Return what to add to the sum, once the period of a break has been compiled."""
        # The event comes before its rows are committed, so this waits in the recorder's queue.
        read = partial(ledger.around, entity_id, correction["unit"], correction["period"])
        before, behind = await async_in_recorder(self._hass, read)
        if behind is None:
            return None
        if "new" in correction and abs(behind.offset + correction["new"]) < _SAME:
            # The recorder had purged its short rows. It has begun a new sum, and counted no jump.
            return (before.sum if before else 0) + float(correction["consumed"])
        return float(correction["amount"])


def _last_point(hass: HomeAssistant, entity_id: str) -> Point | None:
    last = statistics.get_last_short_term_statistics
    if not (rows := last(hass, 1, entity_id, convert_units=False, types={"state"})):
        return None  # The recorder has purged them, and will start a new sum.
    row = rows[entity_id][0]
    _, metadata = statistics.get_metadata(hass, statistic_ids={entity_id})[entity_id]
    size = UNIT_SIZE.get(metadata["unit_of_measurement"] or "")
    if size is None or row["state"] is None:
        return None
    return Point(row["state"] * float(size), row["start"])
