"""The Energy dashboard's prices and cost sensors. Its internal names are used only here."""

from collections.abc import Mapping
from typing import Any

from homeassistant.components.energy import async_get_manager
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, UnitOfEnergy, UnitOfVolume
from homeassistant.core import HomeAssistant
from homeassistant.util.unit_conversion import EnergyConverter, VolumeConverter
from homeassistant.util.unit_system import METRIC_SYSTEM

from .rows import Price

# A source's keys for the sensor, the price entity and the fixed price: of import and of export.
_KEYS = (
    ("stat_energy_from", "entity_energy_price", "number_energy_price"),
    ("stat_energy_to", "entity_energy_price_export", "number_energy_price_export"),
)


async def async_prices(hass: HomeAssistant, base_units: Mapping[str, str]) -> dict[str, Price]:
    """Return the present price of each of these sensors that has a cost sensor, by entity id."""
    preferences: Mapping[str, Any] = (await async_get_manager(hass)).data or {}
    cost_sensors, prices = hass.data["energy"]["cost_sensors"], {}
    for source in preferences.get("energy_sources", ()):
        for sensor_key, entity_key, number_key in _KEYS:
            sensor = source.get(sensor_key)
            if sensor not in base_units or sensor not in cost_sensors:
                continue
            converter = (
                EnergyConverter
                if base_units[sensor] in EnergyConverter.VALID_UNITS
                else VolumeConverter
            )
            price, unit = source.get(number_key), None
            if source.get(entity_key):
                price, unit = _entity_price(hass, source[entity_key])
            if unit not in converter.VALID_UNITS:
                unit = _default_unit(hass, source["type"], sensor) or base_units[sensor]
            if price is not None and unit in converter.VALID_UNITS:
                size = converter.convert(1, base_units[sensor], unit)
                prices[sensor] = Price(
                    cost_sensors[sensor], price * size, not source.get(entity_key)
                )
    return prices


def _entity_price(hass: HomeAssistant, entity_id: str) -> tuple[float | None, str | None]:
    """Return a price entity's number, and the unit after the slash in a unit like EUR/kWh."""
    if (state := hass.states.get(entity_id)) is None:
        return None, None
    try:
        price = float(state.state)
    except ValueError:
        return None, None
    return price, str(state.attributes.get(ATTR_UNIT_OF_MEASUREMENT)).partition("/")[2]


def _default_unit(hass: HomeAssistant, source_type: str, sensor: str) -> str | None:
    """Return the unit that the dashboard takes a price without a unit to be for."""
    if source_type == "grid":
        return UnitOfEnergy.KILO_WATT_HOUR
    if source_type == "water":
        return (
            UnitOfVolume.CUBIC_METERS
            if hass.config.units is METRIC_SYSTEM
            else UnitOfVolume.GALLONS
        )
    state = hass.states.get(sensor)
    return state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) if state else None
