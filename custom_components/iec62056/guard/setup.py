"""Imports the peak guard when it is needed. If that fails, meters go on and loads are restored."""
# ruff: noqa: PLC0415

from typing import TYPE_CHECKING

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryError

from ..common.issues import async_clear_issue, async_raise_issue
from ..common.optional import async_import_optional
from ..common.storage import new_store
from ..const import DOMAIN

if TYPE_CHECKING:
    from .coordinator import GuardCoordinator

_SWITCHER = "guard.switching.switcher"
_GUARD = (
    "guard.coordinator",
    "guard.diagnostics",
    "guard.entities.binary_sensor",
    "guard.entities.sensor",
    "guard.flow.steps",
)


async def async_start_switcher(hass: HomeAssistant) -> None:
    """Load the records of paused loads."""
    if await async_import_optional(hass, _SWITCHER):
        from .switching.switcher import LOAD_SWITCHER, LoadSwitcher

        hass.data[LOAD_SWITCHER] = switcher = LoadSwitcher(hass)
        await switcher.async_load()


async def async_import_guard(hass: HomeAssistant) -> bool:
    """Import all of the guard. Return False if that fails."""
    return await async_import_optional(hass, *_GUARD)


async def async_create_guard(hass: HomeAssistant, entry: ConfigEntry) -> GuardCoordinator:
    """Return a loaded coordinator."""
    if not await async_import_guard(hass):
        async_raise_issue(hass, entry, "guard_off")
        raise ConfigEntryError(translation_domain=DOMAIN, translation_key="guard_off")
    from .coordinator import GuardCoordinator

    async_clear_issue(hass, entry, "guard_off")
    coordinator = GuardCoordinator(hass, entry)
    await coordinator.async_load()
    return coordinator


async def async_remove_guard(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Restore a removed guard's loads, and forget its estimates and monthly peaks."""
    if await async_import_guard(hass):
        from .estimates import forget_estimates
        from .switching.switcher import LOAD_SWITCHER

        if switcher := hass.data.get(LOAD_SWITCHER):
            switcher.async_review()
            switcher.paused_loads.async_changed()
        forget_estimates(hass, entry.entry_id)
        await new_store(hass, entry.entry_id).async_remove()


async def async_forget_load(hass: HomeAssistant, entity_id: str) -> None:
    """Stop trying to restore a paused load."""
    if await async_import_optional(hass, _SWITCHER):
        from .switching.switcher import LOAD_SWITCHER

        hass.data[LOAD_SWITCHER].paused_loads.async_forget(entity_id)
