"""The steps of the config flow for a Tibber Pulse."""

from typing import Any, override

from homeassistant.config_entries import (
    ConfigFlowResult,
)
from homeassistant.const import (
    CONF_ADDRESS,
    CONF_DEVICE,
    CONF_HOST,
    CONF_MAC,
    CONF_PASSWORD,
)
from homeassistant.helpers.device_registry import format_mac
from homeassistant.helpers.service_info.dhcp import DhcpServiceInfo

from ...const import CONF_SERIAL
from ...metering.model.connection import Connection
from ...metering.model.errors import Fault, MeterError
from ..pulse import async_follow, device_of, host_of, is_pulse
from .forms import PULSE_FORM
from .search import SearchSteps


class PulseSteps(SearchSteps):
    """Asks for a bridge, or is told of one."""

    async def async_step_pulse(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for a Tibber bridge."""
        if user_input is not None and self._fault is None:
            self._input = {CONF_DEVICE: device_of(user_input[CONF_HOST])}
            entry = self._existing_entry
            # A Pulse that is paired again gets another node; its meter's number then tells which.
            is_tied = entry and is_pulse(entry.data[CONF_DEVICE]) and not entry.data[CONF_SERIAL]
            node = entry.data[CONF_ADDRESS] if entry and is_tied else None
            try:
                self._wish = Connection(password=user_input[CONF_PASSWORD].strip(), address=node)
            except MeterError:
                self._fault = Fault.PULSE_PASSWORD
            else:
                self._use_own_settings()
                return await self.async_step_search()
        known = {CONF_HOST: host_of(self._input.get(CONF_DEVICE, ""))}
        if self._fault is not Fault.PULSE_PASSWORD:
            known[CONF_PASSWORD] = self._wish.password or ""
        return self._form("pulse", PULSE_FORM, known)

    @override
    async def async_step_dhcp(self, discovery_info: DhcpServiceInfo) -> ConfigFlowResult:
        """Follow a Tibber bridge to a new address, or offer it."""
        mac, address = format_mac(discovery_info.macaddress), discovery_info.ip
        if async_follow(self.hass, mac, address, discovery_info.hostname):
            return self.async_abort(reason="already_configured")
        await self.async_set_unique_id(mac)
        self._abort_if_unique_id_configured()
        self._input = {CONF_DEVICE: device_of(address)}
        self.context["title_placeholders"] = {
            "name": "Tibber Pulse",
            CONF_HOST: address,
            CONF_MAC: mac,
        }
        return await self.async_step_pulse()

    def _move_to_this_bridge(self) -> None:
        """Let entries follow a bridge whose new address the user has vouched for."""
        if not is_pulse(self._input[CONF_DEVICE]):
            return
        by_id = {found.reading.meter_id: found for found in self._meters}
        for entry in self._async_current_entries(include_ignore=False):
            if (found := by_id.get(entry.unique_id)) and is_pulse(entry.data.get(CONF_DEVICE, "")):
                self.hass.config_entries.async_update_entry(entry, data=self._data(found, entry))
