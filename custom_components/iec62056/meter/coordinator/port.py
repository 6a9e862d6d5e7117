"""What Home Assistant knows of a port, and the library cannot."""

from homeassistant.components import usb
from homeassistant.core import CoreState, HomeAssistant

from ...common.clock import now
from ...const import DOMAIN
from ...metering import Fault, MeterError
from ...metering.links.port import canonical_name
from ...metering.model.errors import PortBusyError

# All integrations reach such a port through ESPHome's one connection, so it has no lock.
_PROXY = "esphome-hass://"
# ESPHome is not among our dependencies, so it may load and connect after us.
_START_UP_SECONDS = 120


async def async_check_unused(hass: HomeAssistant, device: str) -> None:
    """Raise if another integration or an app is set up on this port."""
    port = usb.SerialDevice(device=device, serial_number=None, manufacturer=None, description=None)
    name = await canonical_name(device)
    for other, consumers in (await usb.async_get_serial_port_consumers(hass, [port])).items():
        strangers = [each for each in consumers if each.active and each.domain != DOMAIN]
        if strangers and await canonical_name(other) == name:
            raise PortBusyError(strangers[0].domain or strangers[0].title)


class PortWatch:
    """Looks after the port of a meter that is set up."""

    def __init__(self, hass: HomeAssistant, device: str) -> None:
        """Start the time that a proxy has to come up."""
        self._hass = hass
        self._device = device
        self._is_proxy = device.startswith(_PROXY)
        self._began = now()

    async def async_check(self) -> None:
        """Raise if a read would disturb someone. Other ports refuse a second user themselves."""
        if self._is_proxy:
            await async_check_unused(self._hass, self._device)

    def is_starting(self, error: MeterError) -> bool:
        """Tell whether this is no failure yet, and worth another try in a moment."""
        if self._hass.state is not CoreState.running:
            self._began = now()
        is_early = now() - self._began < _START_UP_SECONDS
        return self._is_proxy and is_early and error.fault is Fault.PORT_UNREACHABLE
