"""The network address of a Tibber bridge."""

from contextlib import suppress

from aiohttp import BaseConnector
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE, CONF_MAC
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.util.network import is_ip_address, is_ipv6_address
from yarl import URL

from ..const import DOMAIN
from ..metering.links.link import link_of

_SCHEME = "http://"


def is_pulse(device: str) -> bool:
    """Return whether a device is a Tibber bridge's URL."""
    return link_of(device).relays


def device_of(host: str) -> str:
    """Return the URL for a host that the user has entered."""
    host = host_of(host.strip()).rstrip("/")
    return _SCHEME + (f"[{host}]" if is_ipv6_address(host) else host)


def host_of(device: str) -> str:
    """Return the host of a bridge's URL, as the form shows it."""
    return device.removeprefix(_SCHEME)


@callback
def async_connector(hass: HomeAssistant, device: str) -> BaseConnector | None:
    """Return Home Assistant's HTTP connection pool, if the device is a bridge."""
    return async_get_clientsession(hass).connector if is_pulse(device) else None


@callback
def async_follow(hass: HomeAssistant, mac: str, address: str, name: str) -> bool:
    """Update the entries of a bridge that DHCP has reported. Return whether there are any."""
    is_known = False
    for entry in hass.config_entries.async_entries(DOMAIN, include_ignore=False):
        if (url := _url(entry)) is None:
            continue
        # A host name needs no update.
        is_by_name = not is_ip_address(url.host or "")
        known = entry.data.get(CONF_MAC)
        is_here = url.host == address or (url.host or "").partition(".")[0] == name
        if known == mac or (known is None and is_here):
            device = entry.data[CONF_DEVICE] if is_by_name else str(url.with_host(address))
            data = entry.data | {CONF_MAC: mac, CONF_DEVICE: device}
            hass.config_entries.async_update_entry(entry, data=data)
            is_known = True
    return is_known


def _url(entry: ConfigEntry) -> URL | None:
    with suppress(ValueError):
        if is_pulse(device := entry.data.get(CONF_DEVICE, "")):
            return URL(device)
    return None
