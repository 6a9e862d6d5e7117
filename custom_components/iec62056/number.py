"""The limits of a guard, as numbers that automations can set."""

from typing import override

from homeassistant.components.number import (
    NumberDeviceClass,
    NumberEntity,
    NumberEntityDescription,
    NumberMode,
)
from homeassistant.const import EntityCategory, UnitOfPower
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .guard.coordinator import GuardEntry
from .guard.entities.base import OptionEntity
from .guard.settings import LIMITS, MAX_LIMIT_WATTS, MIN_LIMIT_WATTS

PARALLEL_UPDATES = 0

_NUMBERS = tuple(
    NumberEntityDescription(
        key=key,
        device_class=NumberDeviceClass.POWER,
        entity_category=EntityCategory.CONFIG,
        mode=NumberMode.BOX,
        native_min_value=MIN_LIMIT_WATTS,
        native_max_value=MAX_LIMIT_WATTS,
        native_step=1,
        native_unit_of_measurement=UnitOfPower.WATT,
    )
    for key in LIMITS
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: GuardEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the numbers."""
    async_add_entities(LimitNumber(entry.runtime_data, each) for each in _NUMBERS)


class LimitNumber(OptionEntity, NumberEntity):
    """One of the three limits."""

    @property
    @override
    def native_value(self) -> float:
        """The limit."""
        return float(self.option)

    @override
    async def async_set_native_value(self, value: float) -> None:
        """Set the limit."""
        self.set_option(value)
