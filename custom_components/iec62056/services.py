"""The action that reads a meter now and returns the reading."""

import voluptuous as vol
from homeassistant.const import ATTR_CONFIG_ENTRY_ID
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import service

from .const import DOMAIN
from .coordinator import MeterCoordinator
from .guard.settings import is_guard


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    """Register the action."""
    schema = vol.Schema({vol.Required(ATTR_CONFIG_ENTRY_ID): cv.string})
    hass.services.async_register(DOMAIN, "read", _async_read, schema, SupportsResponse.OPTIONAL)


async def _async_read(call: ServiceCall) -> ServiceResponse:
    entry = service.async_get_config_entry(call.hass, DOMAIN, call.data[ATTR_CONFIG_ENTRY_ID])
    if is_guard(entry):
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="not_a_meter")
    coordinator: MeterCoordinator = entry.runtime_data
    return (await coordinator.async_read_now()).as_json()
