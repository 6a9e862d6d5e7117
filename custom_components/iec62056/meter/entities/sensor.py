"""The sensors of a meter: its values, and how its readouts go."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import EntityCategory, UnitOfTime
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.util import dt as dt_util

from ...metering import Role
from ...metering.model.reading import Value
from ..coordinator.base import MeterCoordinator, MeterEntry
from ..registry.devices import unique_id
from ..validation.calculated import calculable
from .base import MeterEntity, ValueEntity, async_add_value_entities
from .descriptions import SENSORS, describe


@dataclass(frozen=True, kw_only=True)
class ReadoutDescription(SensorEntityDescription):
    """Describes a sensor about the readouts."""

    entity_category: EntityCategory = EntityCategory.DIAGNOSTIC
    value_fn: Callable[[MeterCoordinator], datetime | float | None]


def _last_readout(coordinator: MeterCoordinator) -> datetime | None:
    read_at = coordinator.memory.notes.read_at
    if read_at is None:
        return None
    # With every push it would fill the database faster than the measurements do.
    step = 60 if coordinator.meter.pushes else 1
    return dt_util.utc_from_timestamp(read_at - read_at % step)


_LAST_READOUT = ReadoutDescription(
    key="last_readout",
    translation_key="last_readout",
    device_class=SensorDeviceClass.TIMESTAMP,
    entity_registry_enabled_default=False,  # Each change is a line of activity.
    value_fn=_last_readout,
)
_FAILED_READOUTS = ReadoutDescription(
    key="failed_readouts",
    translation_key="failed_readouts",
    state_class=SensorStateClass.TOTAL_INCREASING,
    value_fn=lambda coordinator: coordinator.failures,
)
_READOUT_DURATION = ReadoutDescription(
    key="readout_duration",
    translation_key="readout_duration",
    device_class=SensorDeviceClass.DURATION,
    native_unit_of_measurement=UnitOfTime.SECONDS,
    state_class=SensorStateClass.MEASUREMENT,
    suggested_display_precision=1,
    value_fn=lambda coordinator: coordinator.duration,
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors."""
    coordinator = entry.runtime_data

    def create(value: Value) -> ValueSensor | None:
        description = describe(value)
        return ValueSensor(coordinator, description, value) if description else None

    async_add_value_entities(coordinator, async_add_entities, create)
    powers = calculable(list(coordinator.publisher.values.values()))
    async_add_entities(CalculatedPowerSensor(coordinator, each) for each in powers.values())
    descriptions = [_LAST_READOUT, _FAILED_READOUTS]
    if not coordinator.meter.pushes:
        descriptions.append(_READOUT_DURATION)
    async_add_entities(ReadoutSensor(coordinator, each) for each in descriptions)


class ValueSensor(ValueEntity, SensorEntity):
    """One value of a meter."""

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
    """A power that is worked out of a total."""

    def __init__(self, coordinator: MeterCoordinator, value: Value) -> None:
        """Name it as calculated. An entry that had none does not get it unasked."""
        super().__init__(coordinator, SENSORS[value.quantity], value)
        self._attr_translation_key = name = f"calculated_{value.quantity}"
        self._attr_unique_id = unique_id(coordinator.config_entry, name)
        self._attr_entity_registry_enabled_default = coordinator.is_new and value.role is Role.MAIN

    @property
    @override
    def value(self) -> Value | None:
        """The power, while the meter sends its total."""
        publisher, key = self.coordinator.publisher, self._first.key
        total = publisher.values.get(key)
        return publisher.powers.values.get(key) if total and total.value is not None else None


class ReadoutSensor(MeterEntity, SensorEntity):
    """A figure about the readouts."""

    entity_description: ReadoutDescription

    @property
    @override
    def native_value(self) -> datetime | float | None:
        """The figure."""
        return self.entity_description.value_fn(self.coordinator)
