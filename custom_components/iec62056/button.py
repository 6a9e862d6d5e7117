"""The buttons that read a meter now, import its history, and add it to the Energy dashboard."""

from typing import override

from homeassistant.components.button import ButtonEntity, ButtonEntityDescription
from homeassistant.const import ATTR_CONFIG_ENTRY_ID, EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .const import DOMAIN
from .meter.coordinator.base import MeterEntry
from .meter.entities.base import MeterEntity

PARALLEL_UPDATES = 1

_READ_NOW = ButtonEntityDescription(key="read_now")
_IMPORT_HISTORY = ButtonEntityDescription(
    key="import_history", entity_category=EntityCategory.CONFIG
)
_ADD_TO_DASHBOARD = ButtonEntityDescription(
    key="add_to_energy_dashboard", entity_category=EntityCategory.CONFIG
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the buttons that the meter can use."""
    async_add_entities([ActionButton(entry.runtime_data, _ADD_TO_DASHBOARD)])
    if not entry.runtime_data.meter.pushes:
        async_add_entities([ReadNowButton(entry.runtime_data, _READ_NOW)])
    if entry.runtime_data.has_history:
        async_add_entities([ActionButton(entry.runtime_data, _IMPORT_HISTORY)])


class ReadNowButton(MeterEntity, ButtonEntity):
    """Polls the meter now."""

    @override
    async def async_press(self) -> None:
        """Poll, and raise the reason if that fails."""
        await self.coordinator.async_read_now()


class ActionButton(MeterEntity, ButtonEntity):
    """Calls the action of its name as the user who has pressed it, since that needs an admin."""

    @override
    async def async_press(self) -> None:
        """Call the action. A notification shows the result."""
        data = {ATTR_CONFIG_ENTRY_ID: self.coordinator.config_entry.entry_id}
        await self.hass.services.async_call(
            DOMAIN, self.entity_description.key, data, blocking=True, context=self._context
        )
