"""The binary sensor of a guard that cannot keep its limit."""

from typing import override

from homeassistant.components.binary_sensor import (
    BinarySensorDeviceClass,
    BinarySensorEntity,
    BinarySensorEntityDescription,
)
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from ...common.entries import has_plain_names
from ..coordinator import GuardCoordinator, GuardEntry
from .base import GuardEntity

_OVERLOADED = BinarySensorEntityDescription(
    key="cannot_keep_limit", device_class=BinarySensorDeviceClass.PROBLEM
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: GuardEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the binary sensor."""
    async_add_entities([OverloadSensor(entry.runtime_data, _OVERLOADED)])


class OverloadSensor(GuardEntity, BinarySensorEntity):
    """On when pausing every load would not be enough."""

    def __init__(self, guard: GuardCoordinator, description: BinarySensorEntityDescription) -> None:
        """Give a new guard the name without a double negative."""
        super().__init__(guard, description)
        if has_plain_names(guard.config_entry):
            self._attr_translation_key = "overload"

    @property
    @override
    def is_on(self) -> bool:
        """Whether the house is over the limit whatever the guard does."""
        return self.coordinator.data.is_overloaded
