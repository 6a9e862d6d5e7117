"""The binary sensors of a meter: the flags of its status."""

from typing import override

from homeassistant.components.binary_sensor import (
    BinarySensorDeviceClass,
    BinarySensorEntity,
    BinarySensorEntityDescription,
)
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from ...metering.model.quantities import Quantity
from ...metering.model.reading import Value
from ..coordinator.base import MeterEntry
from .base import ValueEntity, ValueEntityAdder

_STATUS = {
    quantity: BinarySensorEntityDescription(
        key=quantity, device_class=device_class, entity_category=EntityCategory.DIAGNOSTIC
    )
    for quantity, device_class in (
        (Quantity.PROBLEM, BinarySensorDeviceClass.PROBLEM),
        (Quantity.BATTERY_LOW, BinarySensorDeviceClass.BATTERY),
    )
}


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the binary sensors."""
    coordinator = entry.runtime_data

    def create(value: Value) -> StatusSensor | None:
        description = _STATUS.get(value.quantity)
        return StatusSensor(coordinator, description, value) if description else None

    ValueEntityAdder(coordinator, async_add_entities, create).async_start()


class StatusSensor(ValueEntity, BinarySensorEntity):
    """A flag of a meter's status."""

    @property
    @override
    def is_on(self) -> bool | None:
        """Whether the meter has set the flag."""
        flag = self.value.value if self.value else None
        return flag if isinstance(flag, bool) else None
