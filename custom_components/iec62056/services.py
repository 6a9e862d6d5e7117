"""The actions: read a meter now, import its history, and add it to the Energy dashboard."""

from contextlib import nullcontext

import voluptuous as vol
from homeassistant.const import ATTR_CONFIG_ENTRY_ID
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import service
from homeassistant.util import dt as dt_util

from .common.entries import is_guard
from .const import DOMAIN
from .meter.coordinator.base import MeterCoordinator

_SINCE, _WITH_COST, _BY_TARIFF = "since", "with_cost", "by_tariff"


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    """Register the actions."""
    schema = vol.Schema({vol.Required(ATTR_CONFIG_ENTRY_ID): cv.string})
    hass.services.async_register(DOMAIN, "read", _async_read, schema, SupportsResponse.OPTIONAL)
    # Home Assistant lets only admins import statistics and change the Energy dashboard.
    service.async_register_admin_service(
        hass,
        DOMAIN,
        "import_history",
        _async_import_history,
        schema.extend(
            {vol.Optional(_SINCE): cv.date, vol.Optional(_WITH_COST, default=False): cv.boolean}
        ),
    )
    service.async_register_admin_service(
        hass,
        DOMAIN,
        "add_to_energy_dashboard",
        _async_add_to_dashboard,
        schema.extend({vol.Optional(_BY_TARIFF, default=False): cv.boolean}),
        SupportsResponse.OPTIONAL,
    )


async def _async_read(call: ServiceCall) -> ServiceResponse:
    entry = call.hass.config_entries.async_get_entry(call.data[ATTR_CONFIG_ENTRY_ID])

    async def loaded() -> MeterCoordinator:
        async with entry.setup_lock if entry else nullcontext():  # Waits for a reload to end.
            return _coordinator(call)

    coordinator = await loaded()
    try:
        reading = await coordinator.async_read_now()
    except HomeAssistantError:
        if not coordinator.is_shut_down:
            raise
        reading = await (await loaded()).async_read_now()
    return reading.as_json()


async def _async_import_history(call: ServiceCall) -> None:
    since = call.data.get(_SINCE)
    start = int(dt_util.start_of_local_day(since).timestamp()) if since else None
    _coordinator(call).async_import_history(start, with_cost=call.data[_WITH_COST])


async def _async_add_to_dashboard(call: ServiceCall) -> ServiceResponse:
    if (dashboard := _coordinator(call).dashboard) is None:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="no_dashboard")
    return await dashboard.async_add(by_tariff=call.data[_BY_TARIFF])


def _coordinator(call: ServiceCall) -> MeterCoordinator:
    entry = service.async_get_config_entry(call.hass, DOMAIN, call.data[ATTR_CONFIG_ENTRY_ID])
    if is_guard(entry):
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="not_a_meter")
    coordinator: MeterCoordinator = entry.runtime_data
    return coordinator
