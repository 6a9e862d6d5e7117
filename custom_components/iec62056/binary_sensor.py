"""Binary sensors: a meter's status, and a guard that cannot keep its limit."""

from typing import override

from homeassistant.components.binary_sensor import (
    BinarySensorDeviceClass,
    BinarySensorEntity,
    BinarySensorEntityDescription,
)
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from . import AnyEntry
from .coordinator import MeterCoordinator
from .entity import ValueEntity, async_add_value_entities
from .guard.entity import GuardEntity
from .metering.model.quantities import Quantity
from .metering.model.reading import Value

PARALLEL_UPDATES = 0

_STATUS = {
    quantity: BinarySensorEntityDescription(
        key=quantity, device_class=device_class, entity_category=EntityCategory.DIAGNOSTIC
    )
    for quantity, device_class in (
        (Quantity.PROBLEM, BinarySensorDeviceClass.PROBLEM),
        (Quantity.BATTERY_LOW, BinarySensorDeviceClass.BATTERY),
    )
}
_OVERLOADED = BinarySensorEntityDescription(
    key="cannot_keep_limit", device_class=BinarySensorDeviceClass.PROBLEM
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: AnyEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the binary sensors."""
    coordinator = entry.runtime_data
    if not isinstance(coordinator, MeterCoordinator):
        async_add_entities([OverloadSensor(coordinator, _OVERLOADED)])
        return

    def create(value: Value) -> StatusSensor | None:
        description = _STATUS.get(value.quantity)
        return StatusSensor(coordinator, description, value) if description else None

    async_add_value_entities(coordinator, async_add_entities, create)


class StatusSensor(ValueEntity, BinarySensorEntity):
    """A flag of a meter's status."""

    @property
    @override
    def is_on(self) -> bool | None:
        """Whether the meter has set it."""
        flag = self.value.value if self.value else None
        return flag if isinstance(flag, bool) else None


class OverloadSensor(GuardEntity, BinarySensorEntity):
    """On when pausing every load would not be enough."""

    @property
    @override
    def is_on(self) -> bool:
        """Whether the house is over the limit whatever the guard does."""
        return self.coordinator.data.is_overloaded
