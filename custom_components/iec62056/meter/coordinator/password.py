"""The password for register reads. Wrong ones can lock a meter, so a refused one rests."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_PASSWORD
from homeassistant.core import HomeAssistant, callback

from ...common.issues import async_raise_issue
from ...metering import Fault, Meter
from ..store import Memory


class Password:
    """Remembers a refusal until the user gives another password."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, memory: Memory) -> None:
        """Take the password from the options."""
        self._hass = hass
        self._entry = entry
        self._memory = memory
        self._given: str | None = entry.options.get(CONF_PASSWORD)

    @property
    def was_refused(self) -> bool:
        """Whether the meter has refused this very password."""
        return self._given is not None and self._given == self._memory.notes.refused_password

    @callback
    def async_load(self) -> str | None:
        """Return the password if it may be sent, and else tell the user again why not."""
        if not self.was_refused:
            return self._given
        async_raise_issue(self._hass, self._entry, Fault.WRONG_PASSWORD.value)
        return None

    @callback
    def async_check(self, meter: Meter) -> None:
        """Note a new refusal after a read."""
        if meter.password_refused and not self.was_refused:
            self._memory.notes.refused_password = meter.connection.password
            self._memory.async_changed(urgent=True)
            async_raise_issue(self._hass, self._entry, Fault.WRONG_PASSWORD.value)
