"""The Energy dashboard's prices and cost sensors. Its internal names are used only here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from homeassistant.components import energy
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, STATE_UNKNOWN, UnitOfVolume
from homeassistant.core import HomeAssistant
from homeassistant.util.unit_conversion import EnergyConverter, VolumeConverter
from homeassistant.util.unit_system import METRIC_SYSTEM

# A source's keys for the sensor, the price entity and the fixed price: of import and of export.
_KEYS = (
    ("stat_energy_from", "entity_energy_price", "number_energy_price"),
    ("stat_energy_to", "entity_energy_price_export", "number_energy_price_export"),
)


@dataclass(frozen=True)
class Prices:
    """What the dashboard charges or pays for the sensors' totals."""

    hass: HomeAssistant
    manager: Any

    def cost_id(self, sensor: str | None) -> str | None:
        """Return the entity id of a sensor's cost or compensation sensor."""
        cost_sensors: Mapping[str | None, str] = self.hass.data.get("energy", {}).get(
            "cost_sensors", {}
        )
        return cost_sensors.get(sensor)

    def of_jump(self, sensor: str | None, unit: str, time: float) -> float | None:
        """Return the price of a jump that is about to be shown, or zero if nothing is charged."""
        cost = self.hass.states.get(self.cost_id(sensor) or "")
        if sensor is None or cost is None or cost.state == STATE_UNKNOWN:
            return 0  # A cost sensor without a state takes the next total as its starting point.
        return self.since(sensor, unit, time) if self.hass.states.get(sensor) else None

    def since(self, sensor: str, unit: str, time: float) -> float | None:
        """Return the price of one `unit`, if that price is known and has held since a time."""
        for source in (self.manager.data or {}).get("energy_sources", ()):
            for sensor_key, entity_key, number_key in _KEYS:
                if source.get(sensor_key) != sensor:
                    continue
                price, per = source.get(number_key), None
                if source.get(entity_key):
                    price, per = self._entity_price(source[entity_key], time)
                converter = (
                    EnergyConverter if unit in EnergyConverter.VALID_UNITS else VolumeConverter
                )
                if per not in converter.VALID_UNITS:
                    per = self._default_unit(source["type"], sensor) or unit
                if price is not None and per in converter.VALID_UNITS:
                    return float(price * converter.convert(1, unit, per))
        return None

    def _entity_price(self, entity_id: str, time: float) -> tuple[float | None, str | None]:
        """Return a price entity's number, and the unit after the slash in a unit like EUR/kWh."""
        if (state := self.hass.states.get(entity_id)) and state.last_changed_timestamp <= time:
            with suppress(ValueError):
                unit = str(state.attributes.get(ATTR_UNIT_OF_MEASUREMENT))
                return float(state.state), unit.partition("/")[2]
        return None, None

    def _default_unit(self, source_type: str, sensor: str) -> str | None:
        """Return the unit that the dashboard takes a price without a unit to be for."""
        if source_type == "gas":
            state = self.hass.states.get(sensor)
            return state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) if state else None
        is_metric = self.hass.config.units is METRIC_SYSTEM
        return UnitOfVolume.GALLONS if source_type == "water" and not is_metric else None


async def async_prices(hass: HomeAssistant) -> Prices:
    """Return the prices. They follow the dashboard's settings."""
    return Prices(hass, await energy.async_get_manager(hass))
