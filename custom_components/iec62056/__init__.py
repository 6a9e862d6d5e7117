"""Read utility meters through their local port, and keep the house under its power limits."""

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.device_registry import DeviceEntry
from homeassistant.helpers.typing import ConfigType

from .common.entries import is_guard
from .common.issues import async_delete_issues
from .const import DOMAIN
from .guard.setup import async_create_guard, async_remove_guard, async_start_switcher
from .meter.registry.devices import is_gone
from .meter.setup import async_create_meter, async_remove_meter
from .services import async_setup_services

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)

_METER_PLATFORMS = [Platform.BINARY_SENSOR, Platform.BUTTON, Platform.SENSOR]
_GUARD_PLATFORMS = [Platform.BINARY_SENSOR, Platform.NUMBER, Platform.SENSOR, Platform.SWITCH]


async def async_setup(hass: HomeAssistant, _config: ConfigType) -> bool:
    """Register the actions, and look after paused loads, which may have no guard any more."""
    async_setup_services(hass)
    await async_start_switcher(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    """Set up a meter or a peak guard."""
    # First, so that no change is missed that comes while the platforms are set up.
    entry.async_on_unload(entry.add_update_listener(_async_entry_updated))
    create = async_create_guard if is_guard(entry) else async_create_meter
    entry.runtime_data = coordinator = await create(hass, entry)
    await hass.config_entries.async_forward_entry_setups(entry, _platforms(entry))
    coordinator.async_start()
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    """Unload an entry. Its coordinator shuts down by itself."""
    if entry.disabled_by:  # Through a reload the repairs stay, and so does a user's Ignore.
        async_delete_issues(hass, entry, keeps_persistent=True)
    return await hass.config_entries.async_unload_platforms(entry, _platforms(entry))


async def async_remove_entry(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete what was stored for an entry."""
    async_delete_issues(hass, entry)
    await (async_remove_guard if is_guard(entry) else async_remove_meter)(hass, entry)


async def async_remove_config_entry_device(
    _hass: HomeAssistant, entry: ConfigEntry, device: DeviceEntry
) -> bool:
    """Let the user delete a submeter that the meter no longer reports."""
    if is_guard(entry) or entry.state is not ConfigEntryState.LOADED:
        return False
    return is_gone(entry, device, entry.runtime_data.data.values.values())


async def _async_entry_updated(hass: HomeAssistant, entry: ConfigEntry) -> None:
    is_loaded = entry.state is ConfigEntryState.LOADED
    if is_loaded and is_guard(entry) and entry.runtime_data.async_apply_settings():
        return  # Only a guard can apply a change without a reload.
    if is_loaded or entry.state is ConfigEntryState.SETUP_IN_PROGRESS:
        hass.config_entries.async_schedule_reload(entry.entry_id)


def _platforms(entry: ConfigEntry) -> list[Platform]:
    return _GUARD_PLATFORMS if is_guard(entry) else _METER_PLATFORMS
