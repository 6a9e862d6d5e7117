"""Why a meter has no values: a word for the Status sensor, and a repair if the fault lasts."""

from enum import StrEnum, auto

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant, callback

from ...common.clock import monotonic
from ...common.issues import async_clear_issue, async_raise_issue
from ...common.texts import async_text
from ...metering import Fault
from ...metering.model.errors import KEY_FAULTS, PORT_FAULTS
from .port import is_proxy_gone

_NO_READINGS, _PROXY_GONE = "no_readings", "proxy_gone"
_LASTING_FAILURES, _LASTING_SECONDS = 2, 600
# These have a repair of their own. For a key, that is Home Assistant's reauthentication.
_REPORTED = {Fault.OTHER_METER, Fault.PORT_UNSUPPORTED, *KEY_FAULTS}


class Status(StrEnum):
    """The states of the Status sensor."""

    OK = auto()
    PORT_GONE = auto()
    PORT_BLOCKED = auto()
    SILENT = auto()
    GARBLED = auto()
    WRONG_KEY = auto()
    REFUSED = auto()
    OTHER_METER = auto()


_STATUS = {
    **dict.fromkeys((*PORT_FAULTS, Fault.PULSE_UNREACHABLE, Fault.PULSE_UNKNOWN), Status.PORT_GONE),
    **dict.fromkeys(
        (Fault.PORT_BUSY, Fault.PORT_DENIED, Fault.PORT_UNSUPPORTED), Status.PORT_BLOCKED
    ),
    **dict.fromkeys((Fault.SILENCE, Fault.ASLEEP, Fault.ECHO_ONLY, Fault.NO_DATA), Status.SILENT),
    **dict.fromkeys((Fault.NO_PUSH, Fault.NOTHING_FOUND, Fault.PULSE_SILENT), Status.SILENT),
    **dict.fromkeys((*KEY_FAULTS, Fault.PASSWORD_NEEDED, Fault.WRONG_PASSWORD), Status.WRONG_KEY),
    **dict.fromkeys((Fault.METER_BUSY, Fault.REFUSED), Status.REFUSED),
    Fault.STANDBY: Status.SILENT,
    Fault.OTHER_METER: Status.OTHER_METER,
}


def status_of(fault: Fault) -> Status:
    """Return the kind of a fault. In any other fault, data has come that could not be used."""
    return _STATUS.get(fault, Status.GARBLED)


class Outage:
    """The failures since the last reading."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start without a failure."""
        self._hass, self._entry = hass, entry
        self._failures, self._since = 0, 0.0

    @callback
    def async_failed(self, fault: Fault) -> None:
        """Count a failure. Once the failures last, a repair gives the next thing to try."""
        self._since = self._since if self._failures else monotonic()
        self._failures += 1
        # This does not pass by itself, so its repair does not wait.
        is_gone = is_proxy_gone(self._hass, self._entry.data[CONF_DEVICE], fault)
        (async_raise_issue if is_gone else async_clear_issue)(self._hass, self._entry, _PROXY_GONE)
        if is_gone or fault in _REPORTED:
            async_clear_issue(self._hass, self._entry, _NO_READINGS)
        elif self._failures >= _LASTING_FAILURES and monotonic() - self._since >= _LASTING_SECONDS:
            advice = async_text(self._hass, f"exceptions.{fault}.message")
            async_raise_issue(self._hass, self._entry, _NO_READINGS, advice=advice)

    @callback
    def async_end(self) -> None:
        """Note a reading."""
        self._failures = 0
        async_clear_issue(self._hass, self._entry, _NO_READINGS)
        async_clear_issue(self._hass, self._entry, _PROXY_GONE)
