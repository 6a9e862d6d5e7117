"""The diagnostics download."""

from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from .common.entries import is_guard
from .guard import diagnostics as guard
from .meter import diagnostics as meter


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: ConfigEntry
) -> dict[str, Any]:
    """Hand over to the entry's side."""
    return (
        guard.diagnostics(entry) if is_guard(entry) else await meter.async_diagnostics(hass, entry)
    )
