"""The sensors of a meter: its values, and diagnostics about its readouts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import EntityCategory, Platform, UnitOfTime
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.util import dt as dt_util

from ...metering import Role
from ...metering.model.reading import Value
from ..coordinator.base import MeterCoordinator, MeterEntry
from ..data import MeterData
from ..registry.devices import unique_id
from ..validation.calculated_power import calculable_powers
from .base import MeterEntity, ValueEntity, ValueEntityAdder
from .descriptions import SENSORS, describe

# Some meters send eight decimals of a kWh.
_MOST_DECIMALS = 4


@dataclass(frozen=True, kw_only=True)
class ReadoutDescription(SensorEntityDescription):
    """Describes a sensor about the readouts."""

    entity_category: EntityCategory = EntityCategory.DIAGNOSTIC
    value_fn: Callable[[MeterData], datetime | float | None]


def _last_readout(data: MeterData, step_seconds: int = 1) -> datetime | None:
    read_at = data.state.read_at
    return None if read_at is None else dt_util.utc_from_timestamp(read_at - read_at % step_seconds)


_LAST_READOUT = ReadoutDescription(
    key="last_readout",
    translation_key="last_readout",
    device_class=SensorDeviceClass.TIMESTAMP,
    entity_registry_enabled_default=False,  # Each change adds a line to Activity.
    value_fn=_last_readout,
)
# With every push, the time would fill the database faster than the measurements do.
_LAST_PUSH = replace(_LAST_READOUT, value_fn=partial(_last_readout, step_seconds=60))
_FAILED_READOUTS = ReadoutDescription(
    key="failed_readouts",
    translation_key="failed_readouts",
    state_class=SensorStateClass.TOTAL_INCREASING,
    value_fn=lambda data: data.failures,
)
_READOUT_DURATION = ReadoutDescription(
    key="readout_duration",
    translation_key="readout_duration",
    device_class=SensorDeviceClass.DURATION,
    native_unit_of_measurement=UnitOfTime.SECONDS,
    state_class=SensorStateClass.MEASUREMENT,
    suggested_display_precision=1,
    value_fn=lambda data: data.readout_seconds,
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors."""
    coordinator = entry.runtime_data

    def create(value: Value) -> ValueSensor | None:
        description = describe(value)
        return ValueSensor(coordinator, description, value) if description else None

    ValueEntityAdder(coordinator, async_add_entities, create).async_start()
    added_powers: set[str] = set()

    @callback
    def add_powers() -> None:
        for power in calculable_powers(coordinator.data.values.values()):
            if power.key not in added_powers:
                added_powers.add(power.key)
                async_add_entities([CalculatedPowerSensor(coordinator, power)])

    add_powers()
    entry.async_on_unload(coordinator.async_add_listener(add_powers))
    descriptions = [_LAST_READOUT, _FAILED_READOUTS, _READOUT_DURATION]
    if coordinator.meter.pushes:
        descriptions = [_LAST_PUSH, _FAILED_READOUTS]
    async_add_entities(ReadoutSensor(coordinator, each) for each in descriptions)


class ValueSensor(ValueEntity, SensorEntity):
    """One value of a meter."""

    _decimals: int | None = None

    @property
    @override
    def suggested_display_precision(self) -> int | None:
        """As many decimals as the meter sends."""
        self._decimals = self._most_decimals()
        return super().suggested_display_precision if self._decimals is None else self._decimals

    def _most_decimals(self) -> int | None:
        # The most so far, since some meters leave out trailing zeros.
        content = self.value.value if self.value and self.value.unit else None
        if not isinstance(content, Decimal):
            return self._decimals
        decimals = min(-int(content.as_tuple().exponent), _MOST_DECIMALS)
        return max(decimals, self._decimals or 0)

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        if self.registry_entry and (decimals := self._most_decimals()) != self._decimals:
            self._decimals = decimals
            options: Mapping[str, object] = self.registry_entry.options.get(Platform.SENSOR, {})
            er.async_get(self.hass).async_update_entity_options(
                self.entity_id,
                Platform.SENSOR,
                {**options, "suggested_display_precision": decimals},
            )
        super()._handle_coordinator_update()

    @property
    @override
    def native_unit_of_measurement(self) -> str | None:
        """The unit that the meter sent. Text has none."""
        value = self.value or self._first
        return value.unit if isinstance(value.value, Decimal | None) else None

    @property
    @override
    def native_value(self) -> Decimal | date | str | None:
        """The value, or None where the meter has none."""
        content = self.value.value if self.value else None
        if isinstance(content, Decimal):
            return Decimal(f"{content:f}")
        if not isinstance(content, date):
            return None if content is None else str(content)
        if self.device_class is SensorDeviceClass.DATE:
            return content.date() if isinstance(content, datetime) else content
        if self.device_class is SensorDeviceClass.TIMESTAMP:
            # Meters keep local time.
            zone = dt_util.get_default_time_zone()
            return content.replace(tzinfo=zone) if isinstance(content, datetime) else None
        return content.isoformat()


class CalculatedPowerSensor(ValueSensor):
    """A power that is calculated from an energy total."""

    def __init__(self, coordinator: MeterCoordinator, value: Value) -> None:
        """Enable the sensor only for a new entry whose meter sends no power."""
        super().__init__(coordinator, SENSORS[value.quantity], value)
        self._attr_translation_key = name = f"calculated_{value.quantity}"
        self._attr_unique_id = unique_id(coordinator.config_entry, name)
        self._attr_entity_registry_enabled_default = (
            coordinator.is_new_entry and value.role is Role.MAIN
        )

    @property
    @override
    def value(self) -> Value | None:
        """The power, while the meter sends its total."""
        data, name = self.coordinator.data, self._first.identity
        total = data.values.get(name)
        return data.state.powers.get(name) if total and total.value is not None else None


class ReadoutSensor(MeterEntity, SensorEntity):
    """A diagnostic sensor about the readouts."""

    entity_description: ReadoutDescription

    @property
    @override
    def native_value(self) -> datetime | float | None:
        """The value."""
        return self.entity_description.value_fn(self.coordinator.data)
