"""What is offered under Discovered. Nothing here opens a port: another program may be using it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from homeassistant.components import usb
from homeassistant.config_entries import SOURCE_INTEGRATION_DISCOVERY, ConfigFlow
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant, callback
from homeassistant.data_entry_flow import UnknownFlow
from homeassistant.helpers import discovery_flow
from homeassistant.helpers.device_registry import format_mac
from homeassistant.helpers.service_info.usb import UsbServiceInfo
from homeassistant.helpers.service_info.zeroconf import ZeroconfServiceInfo
from yarl import URL

from ...common.issues import plain_text
from ...const import DOMAIN
from ...metering.base.found import Found
from ...metering.links.port import canonical_name
from ...metering.model.errors import PortBusyError
from ..coordinator.port import async_check_unused
from .search import MeterSearch, async_entries_on

# The dongle announces the port of its web page, not this one.
_DONGLE_RAW_PORT = 82
_CONFIRM_STEPS = ("usb_confirm", "zeroconf_confirm")


class Adapter(NamedTuple):
    """A discovered device that leads to a meter, which is unknown until the user confirms."""

    unique_id: str  # For the flow and for Ignore. An entry gets the meter's.
    name: str
    device: str
    hosts: frozenset[str] = frozenset()  # Its IP addresses, and its name without a domain.


def usb_adapter(info: UsbServiceInfo) -> Adapter:
    """Return the adapter that a matcher of the manifest has found."""
    # Home Assistant appends the name of the USB interface, which repeats that of the product.
    product = (info.description or "USB").partition(" - ")[0]
    return Adapter(usb.usb_unique_id_from_service_info(info), plain_text(product), info.device)


def dongle(info: ZeroconfServiceInfo) -> Adapter:
    """Return the P1 Dongle Pro that has announced itself."""
    name = info.hostname.lower().partition(".")[0]
    url = URL.build(scheme="socket", host=info.host, port=_DONGLE_RAW_PORT)
    unique_id = format_mac(info.properties.get("id") or name)
    return Adapter(unique_id, "P1 Dongle Pro", str(url), frozenset({name, *info.addresses}))


async def async_is_in_use(hass: HomeAssistant, adapter: Adapter) -> bool:
    """Return whether one of our entries, another integration or an app is set up on an adapter."""
    try:
        await async_check_unused(hass, adapter.device)
    except PortBusyError:
        return True
    return bool(await async_entries_on(hass, adapter.device)) or any(
        not adapter.hosts.isdisjoint(_hosts_of(entry.data.get(CONF_DEVICE, "")))
        for entry in hass.config_entries.async_entries(DOMAIN)
    )


async def async_withdraw_offers(flow: ConfigFlow, device: str) -> None:
    """End the other flows that wait to offer a port, because this flow has found its meter."""
    flows, port = flow.hass.config_entries.flow, await canonical_name(device)
    for other in flows.async_progress_by_handler(DOMAIN):
        if other.get("step_id") in _CONFIRM_STEPS and other["flow_id"] != flow.flow_id:
            offered = other["context"]["title_placeholders"][CONF_DEVICE]
            if await canonical_name(offered) == port:
                with suppress(UnknownFlow):  # It may have ended meanwhile.
                    flows.async_abort(other["flow_id"])


@callback
def async_offer_meters(hass: HomeAssistant, search: MeterSearch, meters: Iterable[Found]) -> None:
    """Offer the other meters that a search has found, as far as they have a serial number."""
    for found in meters:
        if found.reading.meter_id:
            info = {CONF_DEVICE: search.device, "found": (found, search.found_at)}
            discovery_flow.async_create_flow(
                hass, DOMAIN, {"source": SOURCE_INTEGRATION_DISCOVERY}, info
            )


def _hosts_of(device: str) -> set[str]:
    """Return a URL's host, with and without its domain: mDNS and a router each add their own."""
    with suppress(ValueError):
        if host := URL(device).host:
            return {host, host.partition(".")[0]}
    return set()
