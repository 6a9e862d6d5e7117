"""Finds a meter's statistics in Home Assistant, and their names."""

from collections.abc import Iterable

from homeassistant.components.sensor import SensorDeviceClass
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ...common.issues import plain_text
from ...common.texts import async_entity_name
from ...const import DOMAIN
from ...metering import Role
from ...metering.model.obis import measured
from ...metering.model.tariffs import is_producers_meter, tariff_meanings, tariff_number
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.devices import async_sensor_id, unique_id
from ..statistics.hourly import async_hourly_statistics
from ..statistics.hourly_cost import cost_id
from ..statistics.recorder import is_recorded
from ..validation.calculated_power import calculable_powers
from .preferences import async_preferences
from .sources import Candidate, Situation


class Surveyor:
    """Looks at one meter's statistics and at the dashboard."""

    def __init__(self, coordinator: MeterCoordinator) -> None:
        """Follow the meter's readings."""
        self._coordinator = coordinator
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self._hourly_names: dict[str, str] = {}
        self._has_hourly_totals = False  # The recorder may not have written their first rows yet.
        coordinator.async_subscribe(self._async_note)

    async def async_situation(self) -> Situation:
        """Return the meter's statistics, and the dashboard as it is."""
        hass, entry, coordinator = self._hass, self._entry, self._coordinator
        values = [v for v in coordinator.data.values.values() if v.role is not Role.HIDDEN]
        pushed = values if coordinator.meter.pushes else []
        hourly = await async_hourly_statistics(hass, entry, pushed, is_sure=self._has_hourly_totals)
        self._hourly_names = {each.statistic_id: each.name for each in hourly}
        preferences = await async_preferences(hass)
        named = [(value.identity, value) for value in values]
        named += [(f"calculated_{power.quantity}", power) for power in calculable_powers(values)]
        registered = er.async_get(hass).entities
        candidates = [
            Candidate(
                entity_id,
                value,
                None,
                not registered[entity_id].disabled,
                is_recorded(hass, entity_id),
            )
            for name, value in named
            if (entity_id := async_sensor_id(hass, entry, name))
        ]
        candidates += _vanished_tariffs(hass, entry, {each.statistic_id for each in candidates})
        candidates += (
            Candidate(each.statistic_id, each.value, cost_id(each.statistic_id)) for each in hourly
        )
        ours = {
            each.entity_id: each.original_device_class == SensorDeviceClass.ENERGY
            for each in registered.values()
            if each.platform == DOMAIN
        }
        if (reading := coordinator.data.state.reading) is None:
            return Situation(candidates, preferences, ours)
        return Situation(
            candidates, preferences, ours, is_producers_meter(reading), tariff_meanings(reading)
        )

    def names(self, statistic_ids: Iterable[str]) -> str:
        """Return the names that the user sees. The meter's own name is left out of them."""
        return ", ".join(
            plain_text(
                self._hourly_names.get(each) or async_entity_name(self._hass, each)
            ).removeprefix(f"{plain_text(self._entry.title)} ")
            for each in statistic_ids
        )

    @callback
    def _async_note(self, data: MeterData) -> None:
        self._has_hourly_totals |= bool(data.hourly_totals)


def _vanished_tariffs(
    hass: HomeAssistant, entry: ConfigEntry, present: set[str]
) -> list[Candidate]:
    """Return the tariffs that have a sensor but are no longer sent, as after a new contract."""
    return [
        Candidate(each.entity_id, value, is_enabled=False)
        for each in er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id)
        if each.entity_id not in present
        and tariff_number(
            value := measured(each.unique_id.removeprefix(unique_id(entry, "")), "", None, "kWh")
        )
    ]
