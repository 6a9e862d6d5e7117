"""The sensors of a meter or of a guard."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .common.entries import is_guard
from .guard.entities import sensor as guard
from .meter.entities import sensor as meter

PARALLEL_UPDATES = 0


async def async_setup_entry(
    hass: HomeAssistant, entry: ConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Hand over to the entry's side."""
    await (guard if is_guard(entry) else meter).async_setup_entry(hass, entry, async_add_entities)
