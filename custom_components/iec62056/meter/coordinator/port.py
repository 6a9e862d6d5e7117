"""Checks on a port that need Home Assistant: other users, and ESPHome's proxies."""

from urllib.parse import urlsplit

from homeassistant.components import usb
from homeassistant.core import CoreState, HomeAssistant

from ...common.clock import monotonic
from ...const import DOMAIN, LOGGER
from ...metering import Fault, MeterError
from ...metering.links.port import canonical_name
from ...metering.model.errors import PORT_FAULTS, PortBusyError

START_UP_RETRY_SECONDS = 1
# All integrations reach such a port through ESPHome's one connection, so the port has no lock.
_PROXY = "esphome-hass://"
# ESPHome is not among our dependencies, so it may load and connect later than this integration.
_START_UP_SECONDS = 120


async def async_check_unused(hass: HomeAssistant, device: str) -> None:
    """Raise if another integration or an app is set up on this port."""
    try:
        port = usb.SerialDevice(
            device=device, serial_number=None, manufacturer=None, description=None
        )
        by_port = await usb.async_get_serial_port_consumers(hass, [port])
    except (AttributeError, TypeError) as error:  # A meter must be readable without this check.
        LOGGER.debug("Cannot ask who else uses the port: %r", error)
        return
    name = await canonical_name(device)
    for other, consumers in by_port.items():
        strangers = [each for each in consumers if each.active and each.domain != DOMAIN]
        if strangers and await canonical_name(other) == name:
            raise PortBusyError(strangers[0].domain or strangers[0].title)


def is_proxy_gone(hass: HomeAssistant, device: str, fault: Fault) -> bool:
    """Return whether a port has failed because its ESPHome proxy was renamed or deleted."""
    if not device.startswith(_PROXY):
        return False
    # Only a connected device refuses a name. One that is offline is unreachable, and has an entry.
    if fault in (Fault.PORT_MISSING, Fault.PORT_INVALID):
        return True
    esphome_entry = hass.config_entries.async_get_entry(urlsplit(device).path.strip("/"))
    return fault in PORT_FAULTS and esphome_entry is None


class ProxyPort:
    """The extra checks for an ESPHome serial proxy. For any other port they do nothing."""

    def __init__(self, hass: HomeAssistant, device: str) -> None:
        """Start the time within which the proxy has to connect."""
        self._hass = hass
        self._device = device
        self._is_proxy = device.startswith(_PROXY)
        self._began = monotonic()

    async def async_check_unused(self) -> None:
        """Raise if another integration uses the proxy. Other ports refuse a second user."""
        if self._is_proxy:
            await async_check_unused(self._hass, self._device)

    def is_starting(self, error: MeterError) -> bool:
        """Return whether the port did not open because ESPHome is still starting."""
        if self._hass.state is not CoreState.running:
            self._began = monotonic()
        is_early = monotonic() - self._began < _START_UP_SECONDS
        return self._is_proxy and is_early and error.fault is Fault.PORT_UNREACHABLE
