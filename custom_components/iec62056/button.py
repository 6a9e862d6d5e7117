"""The button that reads a meter now."""

from typing import override

from homeassistant.components.button import ButtonEntity, ButtonEntityDescription
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .coordinator import MeterEntry
from .entity import MeterEntity

PARALLEL_UPDATES = 1

_READ_NOW = ButtonEntityDescription(key="read_now", translation_key="read_now")


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the button, unless the meter cannot be asked."""
    if not entry.runtime_data.meter.pushes:
        async_add_entities([ReadNowButton(entry.runtime_data, _READ_NOW)])


class ReadNowButton(MeterEntity, ButtonEntity):
    """Reads the meter out of turn."""

    @override
    async def async_press(self) -> None:
        """Read, and say why if that fails."""
        await self.coordinator.async_read_now()
