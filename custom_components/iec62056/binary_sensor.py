"""The binary sensors of a meter or of a guard."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .common.entries import is_guard
from .meter.entities import binary_sensor as meter

PARALLEL_UPDATES = 0


async def async_setup_entry(
    hass: HomeAssistant, entry: ConfigEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the entities of a meter or of a guard."""
    if is_guard(entry):
        from .guard.entities import binary_sensor as guard  # noqa: PLC0415 (optional)

        await guard.async_setup_entry(hass, entry, async_add_entities)
    else:
        await meter.async_setup_entry(hass, entry, async_add_entities)
