"""What is offered under Discovered."""

from collections.abc import Iterable

from homeassistant.config_entries import SOURCE_INTEGRATION_DISCOVERY
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import discovery_flow

from ...const import DOMAIN
from ...metering.base.found import Found
from .search import MeterSearch


@callback
def async_offer_meters(hass: HomeAssistant, search: MeterSearch, meters: Iterable[Found]) -> None:
    """Offer the other meters that a search has found, as far as they have a serial number."""
    for found in meters:
        if found.reading.meter_id:
            info = {CONF_DEVICE: search.device, "found": (found, search.found_at)}
            discovery_flow.async_create_flow(
                hass, DOMAIN, {"source": SOURCE_INTEGRATION_DISCOVERY}, info
            )
