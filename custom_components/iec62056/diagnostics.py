"""The diagnostics download."""

from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from .common.entries import is_guard
from .meter import diagnostics as meter


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: ConfigEntry
) -> dict[str, Any]:
    """Return the diagnostics of a meter or of a guard."""
    if is_guard(entry):
        from .guard import diagnostics as guard  # noqa: PLC0415 (optional)

        return guard.diagnostics(entry)
    return await meter.async_diagnostics(hass, entry)
