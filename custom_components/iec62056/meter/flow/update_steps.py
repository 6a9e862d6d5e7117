"""The steps of the config flow that change the entry of a meter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from homeassistant.config_entries import (
    ConfigEntry,
    ConfigFlowResult,
)
from homeassistant.const import (
    CONF_ADDRESS,
    CONF_DEVICE,
)

from ...common.entries import is_guard
from ...common.issues import plain_text
from ...const import CONF_ADVANCED, CONF_MANUAL, CONF_SERIAL
from ...metering.model.errors import Fault
from ...metering.protocols import pushes
from ..migration import is_meter_of, stored_connection
from ..pulse import is_pulse
from ..registry.replacement import async_replace_meter
from ..settings import first_options
from .forms import RECONFIGURE_FORM
from .pulse_steps import PulseSteps
from .search import line_settings


class UpdateSteps(PulseSteps):
    """Another port, other keys, or another meter."""

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Move a meter to another port, or change how it is reached."""
        entry = self._get_reconfigure_entry()
        if is_guard(entry):
            return self.async_abort(reason="use_options")
        if is_pulse(entry.data[CONF_DEVICE]) and not self._input:
            self._input = {CONF_DEVICE: entry.data[CONF_DEVICE]}
            return self.async_show_menu(
                step_id="reconfigure_pulse", menu_options=["pulse", "meter"]
            )
        if not self._input:
            # What a search found is searched for again; what was set by hand is kept.
            kept = ("protocol", CONF_ADDRESS, *line_settings(entry.data[CONF_MANUAL]))
            advanced = {name: entry.data[name] for name in kept if name in entry.data}
            self._input = {CONF_DEVICE: entry.data[CONF_DEVICE], CONF_ADVANCED: advanced}
        return await self._async_port_step("reconfigure", RECONFIGURE_FORM, user_input)

    async def async_step_reconfigure_pulse(
        self, _input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask whether the meter stays on a Tibber Pulse."""
        self._input = {}
        return await self.async_step_reconfigure()

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        """Ask for new keys, or a bridge's password."""
        self._input = {CONF_DEVICE: entry_data[CONF_DEVICE]}
        if is_pulse(entry_data[CONF_DEVICE]):
            self._fault = Fault.PULSE_PASSWORD
            return await self.async_step_pulse()
        self._wish = stored_connection(entry_data)
        self._manual = line_settings(entry_data[CONF_MANUAL])
        self._fault = Fault.WRONG_KEY if self._wish.key else None
        return await self.async_step_keys()

    async def async_step_replaced(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask whether the meter that answers has taken the place of the entry's."""
        entry, found = self._existing_entry, self._meters[0]
        if entry is None:
            return self.async_abort(reason="other_meter")
        if user_input is None:
            serials = {"expected": entry.data[CONF_SERIAL], "found": found.reading.serial}
            shown = {name: plain_text(serial or "-") for name, serial in serials.items()}
            return self.async_show_form(step_id="replaced", description_placeholders=shown)
        is_same_kind = entry.data["protocol"] == found.connection.protocol and pushes(
            found.connection
        ) == pushes(stored_connection(entry.data))
        options = {} if is_same_kind else first_options(found)
        # What was known of the old meter has gone into the search.
        found = replace(found, connection=replace(found.connection, scales=None))
        if not async_replace_meter(
            self.hass, entry, found.reading.meter_id, self._data(found), options
        ):
            return self.async_abort(reason="already_configured")
        if not pushes(found.connection) and not self._wish.meanings:
            self._hand_over(found)
        return self.async_abort(reason=f"{self.source}_successful")

    async def _async_update(self, entry: ConfigEntry) -> ConfigFlowResult:
        for found in self._meters:
            if is_meter_of(entry.data, found):
                data = self._data(found, entry)
                if not pushes(found.connection):
                    self._hand_over(found)
                    if data == entry.data:  # No change, so the listener will not reload.
                        self.hass.config_entries.async_schedule_reload(entry.entry_id)
                options = dict(entry.options)
                if pushes(found.connection) != pushes(stored_connection(entry.data)):
                    options |= first_options(found)  # The interval means something else now.
                return self.async_update_and_abort(entry, data=data, options=options)
        taken = self._async_current_ids(include_ignore=False)
        self._meters = [f for f in self._meters if f.reading.meter_id not in taken - {None}]
        if len(self._meters) != 1:
            return self.async_abort(reason="other_meter")
        return await self.async_step_replaced()
