"""Imports the optional features: statistics, history and the peak guard.

They use internal names of Home Assistant, which any release may change. The sensors must work all
the same, so no code imports an optional module before `async_import_optional` has succeeded.
"""

from importlib import import_module

from homeassistant.core import HomeAssistant

from ..const import LOGGER

_INTEGRATION = __name__.removesuffix(".common.optional")


async def async_import_optional(hass: HomeAssistant, *modules: str) -> bool:
    """Import modules of this integration outside the event loop. Return False if that fails."""
    for name in (f"{_INTEGRATION}.{module}" for module in modules):
        try:
            await hass.async_add_import_executor_job(import_module, name)
        except Exception as error:  # noqa: BLE001 (a changed class or signature can raise anything)
            LOGGER.error("%s does not work with this Home Assistant: %r", name, error)
            return False
    return True
