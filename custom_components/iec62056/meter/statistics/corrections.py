"""Takes the jump of a total out of the sum that the recorder compiles."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from homeassistant.const import EVENT_RECORDER_5MIN_STATISTICS_GENERATED, Platform
from homeassistant.core import Event, callback
from homeassistant.helpers import entity_registry as er

from ...common.clock import now
from ...const import DOMAIN
from ...metering import Reading, Value
from ...metering.checks.totals import Point
from ...metering.model.history import hour_of
from ...metering.model.quantities import DIMENSIONS
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.devices import async_enabled_sensor_id, unique_id
from .rows import SHORT_SECONDS
from .tables import Database, async_transaction

# The recorder takes a fall below this share for a new cycle that began at zero.
_RESET_SHARE = 0.9
_SAME = 1e-6
_GIVE_UP_SECONDS = 7 * 86_400


class SumCorrector:
    """Notes each jump, and adjusts the sum when the jump's period has been compiled."""

    def __init__(self, coordinator: MeterCoordinator) -> None:
        """Listen to the meter's readings and to the recorder's runs."""
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self._store = coordinator.store
        coordinator.async_subscribe(self._async_note_jumps)
        self._entry.async_on_unload(
            self._hass.bus.async_listen(
                EVENT_RECORDER_5MIN_STATISTICS_GENERATED, self._async_compiled
            )
        )

    async def async_continue(self, reading: Reading) -> None:
        """Start the totals of a meter that is added again from the statistics that it left."""
        totals = copy(self._store.state.totals)
        for value in reading.values:
            if value.is_total and (deleted := self._deleted_entity(value)):
                read = partial(_last_point, deleted.entity_id, DIMENSIONS[value.quantity].base_unit)
                if point := await async_transaction(self._hass, read):
                    totals.seed(value, point)
        self._store.state = replace(self._store.state, totals=totals)

    @callback
    def _async_note_jumps(self, data: MeterData) -> None:
        for value, step in data.jumps:
            counted = step.new if step.new < _RESET_SHARE * step.old else step.new - step.old
            is_enabled = async_enabled_sensor_id(self._hass, self._entry, value.identity) or (
                (deleted := self._deleted_entity(value)) and not deleted.disabled_by
            )
            if is_enabled and abs(step.consumed - counted) > 1e-9:
                self._store.statistics.corrections.append(
                    {
                        "identity": value.identity,
                        "period": now() // SHORT_SECONDS * SHORT_SECONDS,
                        "amount": step.consumed - counted,
                        "unit": DIMENSIONS[value.quantity].base_unit,
                        "new": step.new,
                        "consumed": step.consumed,
                    }
                )

    def _deleted_entity(self, value: Value) -> er.DeletedRegistryEntry | None:
        key = (Platform.SENSOR, DOMAIN, unique_id(self._entry, value.identity))
        return getattr(er.async_get(self._hass), "deleted_entities", {}).get(key)

    async def _async_compiled(self, _: Event) -> None:
        waiting = self._store.statistics.corrections
        # Taken out of the list meanwhile, so that another run does not apply them again.
        taken, waiting[:] = list(waiting), []
        for correction in taken:
            entity_id = async_enabled_sensor_id(self._hass, self._entry, correction["identity"])
            # The event comes before its rows are committed, so this waits in the recorder's queue.
            is_done = entity_id is not None and await async_transaction(
                self._hass, partial(_correct, entity_id, correction)
            )
            if not is_done and now() - correction["period"] < _GIVE_UP_SECONDS:
                waiting.append(correction)
            self._store.async_changed(urgent=True)


def _correct(entity_id: str, correction: dict[str, Any], database: Database) -> bool:
    """Adjust the sum. Return False if the period of the jump has not been compiled."""
    statistic, period = database.statistic(entity_id, correction["unit"]), correction["period"]
    if not statistic or not (
        behind := statistic.short.between(period, database.compiled_until(), 1)
    ):
        return False
    amount = correction["amount"]
    if "new" in correction and abs(behind[0].offset + correction["new"]) < _SAME:
        # The recorder had purged its short rows. It has begun a new sum, and counted no jump.
        before = statistic.hourly.between(0, hour_of(period), 1, newest_first=True)
        amount = (before[0].sum if before else 0) + correction["consumed"]
    statistic.shift(amount, period)
    return True


def _last_point(entity_id: str, unit: str, database: Database) -> Point | None:
    statistic = database.statistic(entity_id, unit)
    rows = statistic and statistic.short.between(0, now(), 1, newest_first=True)
    return Point(rows[0].state, rows[0].start) if rows else None
