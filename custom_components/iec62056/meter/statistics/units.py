"""Relabels statistics whose numbers were right and whose unit was not. Public calls only."""

from functools import partial

from homeassistant.components.recorder import statistics
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.recorder import get_instance
from homeassistant.util.unit_conversion import (
    ApparentPowerConverter,
    ReactiveEnergyConverter,
    ReactivePowerConverter,
)

from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..migration import true_unit_symbol
from ..registry.devices import async_sensor_id

_CONVERTERS = (ReactivePowerConverter, ApparentPowerConverter, ReactiveEnergyConverter)


@callback
def async_relabel_units(coordinator: MeterCoordinator, data: MeterData) -> None:
    """Give the statistics of each redefined value that value's true unit."""
    hass, entry = coordinator.hass, coordinator.config_entry
    for change in data.redefined:
        symbol, entity_id = (
            true_unit_symbol(change),
            async_sensor_id(hass, entry, change.old.identity),
        )
        if symbol and entity_id:
            entry.async_create_task(hass, _async_relabel(hass, entity_id, symbol))


async def _async_relabel(hass: HomeAssistant, entity_id: str, symbol: str) -> None:
    read = partial(statistics.get_metadata, hass, statistic_ids={entity_id})
    if not (stored := (await get_instance(hass).async_add_executor_job(read)).get(entity_id)):
        return
    unit = (stored[1]["unit_of_measurement"] or "").replace("W", symbol)
    for converter in _CONVERTERS:
        if unit in converter.VALID_UNITS:
            statistics.async_update_statistics_metadata(
                hass, entity_id, new_unit_class=converter.UNIT_CLASS, new_unit_of_measurement=unit
            )
