"""Keeps a guard's settings and its records of paused loads in step with renamed entities."""

from collections.abc import Mapping
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, Event, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from .switching.switcher import LOAD_SWITCHER


@callback
def async_follow_renames(hass: HomeAssistant, entry: ConfigEntry) -> CALLBACK_TYPE:
    """Listen for changes of entity ids."""

    @callback
    def is_rename(data: er.EventEntityRegistryUpdatedData) -> bool:
        return "old_entity_id" in data

    @callback
    def follow(event: Event[Any]) -> None:
        old, new = event.data["old_entity_id"], event.data["entity_id"]

        def renamed(settings: Mapping[str, Any]) -> dict[str, Any]:
            return {name: new if each == old else each for name, each in settings.items()}

        hass.data[LOAD_SWITCHER].paused_loads.async_rename(old, new)
        for load in list(entry.subentries.values()):
            hass.config_entries.async_update_subentry(entry, load, data=renamed(load.data))
        hass.config_entries.async_update_entry(entry, options=renamed(entry.options))

    return hass.bus.async_listen(er.EVENT_ENTITY_REGISTRY_UPDATED, follow, is_rename)
