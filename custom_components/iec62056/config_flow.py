"""Adds a meter or a guard. An entry for a meter is made only after a good readout."""

from dataclasses import replace
from typing import Any, override

import voluptuous as vol
from homeassistant.config_entries import (
    SOURCE_INTEGRATION_DISCOVERY,
    ConfigEntry,
    ConfigFlowResult,
    ConfigSubentryFlow,
    OptionsFlow,
)
from homeassistant.const import (
    CONF_ADDRESS,
    CONF_DEVICE,
    CONF_MAC,
    CONF_SCAN_INTERVAL,
)
from homeassistant.core import callback
from homeassistant.data_entry_flow import AbortFlow
from homeassistant.helpers import discovery_flow

from .common import fields
from .common.entries import is_guard
from .common.issues import plain_text
from .const import (
    CONF_ADVANCED,
    CONF_MEANINGS,
    CONF_TRANSFORMER_RATIO,
    DOMAIN,
    SUBENTRY_LOAD,
)
from .guard.flow.steps import GuardOptionsFlow, LoadFlow, NewGuardSteps
from .meter.flow.forms import METER_FORM, PATIENT_METER_FORM
from .meter.flow.mapping import Lesson
from .meter.flow.options import MeterOptionsFlow
from .meter.flow.teaching_steps import TeachingSteps
from .meter.flow.update_steps import UpdateSteps
from .meter.migration import is_meter_of
from .meter.settings import first_options
from .metering.base.found import Found
from .metering.model.errors import Fault


class MeterConfigFlow(TeachingSteps, UpdateSteps, NewGuardSteps, domain=DOMAIN):
    """Finds a meter from nothing but its port."""

    VERSION = 1

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> OptionsFlow:
        """Return the options of a meter or of a guard."""
        return GuardOptionsFlow() if is_guard(config_entry) else MeterOptionsFlow()

    @classmethod
    @callback
    @override
    def async_get_supported_subentry_types(
        cls, config_entry: ConfigEntry
    ) -> dict[str, type[ConfigSubentryFlow]]:
        """Let a guard have loads."""
        return {SUBENTRY_LOAD: LoadFlow} if is_guard(config_entry) else {}

    @override
    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask what to add."""
        return self.async_show_menu(step_id="user", menu_options=["meter", "pulse", "guard"])

    async def async_step_meter(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the port."""
        if self._existing_entry:
            self._input = {CONF_DEVICE: ""}
            return await self.async_step_reconfigure()
        self._offers_to_listen |= self._fault is Fault.NOTHING_FOUND
        form = PATIENT_METER_FORM if self._offers_to_listen else METER_FORM
        return await self._async_port_step("meter", form, user_input)

    async def async_step_pick(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Take the meter that was found, or ask which of several."""
        if entry := self._existing_entry:
            return await self._async_update(entry)
        taken = self._async_current_ids(include_ignore=False)
        new = [f for f in self._meters if not f.reading.meter_id or f.reading.meter_id not in taken]
        if not new:
            self._move_to_this_bridge()
            return self.async_abort(reason="already_configured")
        by_address = {found.connection.address or "": found for found in new}
        if len(new) > 1 and not user_input:
            labels = {address: _label(found) for address, found in by_address.items()}
            form = vol.Schema({vol.Required(CONF_ADDRESS): fields.labelled(labels)})
            return self._form("pick", form, {})
        picked = by_address.get((user_input or {}).get(CONF_ADDRESS, ""), new[0])
        for found in new:
            if found is not picked and found.reading.meter_id:
                info = {CONF_DEVICE: self._input[CONF_DEVICE], "found": (found, self._found_at)}
                context = {"source": SOURCE_INTEGRATION_DISCOVERY}
                discovery_flow.async_create_flow(self.hass, DOMAIN, context, info)  # type: ignore[arg-type]
        await self.async_set_unique_id(picked.reading.meter_id, raise_on_progress=False)
        return self._add(picked)

    @override
    async def async_step_integration_discovery(
        self, discovery_info: dict[str, Any]
    ) -> ConfigFlowResult:
        """Offer another meter that a search of a bus has found."""
        found, self._found_at = discovery_info["found"]
        self._input, self._meters = {CONF_DEVICE: discovery_info[CONF_DEVICE]}, [found]
        await self.async_set_unique_id(found.reading.meter_id)
        self._abort_if_unique_id_configured()
        self.context["title_placeholders"] = {"name": plain_text(_label(found))}
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Add a discovered meter."""
        if user_input is not None:
            return self._add(self._meters[0])
        self._set_confirm_only()
        return self.async_show_form(
            step_id="confirm", description_placeholders=self.context["title_placeholders"]
        )

    async def async_step_not_understood(
        self, _input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Say that the data is intact but means nothing to us, and offer what can be done."""
        return self._add(self._meters[0])

    async def async_step_raw(self, _input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Add a meter that is not understood, so that its diagnostics can be reported."""
        return self._create(self._meters[0])

    @override
    def _async_taught(self) -> ConfigFlowResult:
        return self._create(
            replace(self._meters[0], reading=self._lesson.reading), self._lesson.meanings
        )

    def _add(self, found: Found) -> ConfigFlowResult:
        if found.reading.is_understood:
            return self._create(found)
        self._abort_if_known(found)
        self._meters, self._lesson = [found], Lesson(found.reading, {})
        options = ["teach", "raw"] if self._lesson.counts else ["raw"]
        return self.async_show_menu(step_id="not_understood", menu_options=options)

    def _abort_if_known(self, found: Found) -> None:
        self._abort_if_unique_id_configured()
        place = (self._input[CONF_DEVICE], found.connection.address)
        for entry in self._async_current_entries(include_ignore=False):
            if (entry.data.get(CONF_DEVICE), entry.data.get(CONF_ADDRESS)) != place:
                continue
            # Without a serial number, only its place tells a meter from its twin.
            if self.unique_id is None or (not entry.disabled_by and is_meter_of(entry.data, found)):
                raise AbortFlow("already_configured")

    def _create(self, found: Found, meanings: dict[str, str] | None = None) -> ConfigFlowResult:
        data, advanced = self._data(found), self._input.get(CONF_ADVANCED, {})
        self._abort_if_known(found)
        options = first_options(found)
        options[CONF_SCAN_INTERVAL] = advanced.get(CONF_SCAN_INTERVAL, options[CONF_SCAN_INTERVAL])
        if meanings:
            options[CONF_MEANINGS] = meanings
        if CONF_TRANSFORMER_RATIO in advanced:
            options[CONF_TRANSFORMER_RATIO] = advanced[CONF_TRANSFORMER_RATIO]
        self._hand_over(found)
        for flow in self._async_in_progress():
            if CONF_MAC in data and flow["context"].get("unique_id") == data[CONF_MAC]:
                self.hass.config_entries.flow.async_abort(flow["flow_id"])
        title = found.reading.title if found.reading.model else _label(found)
        return self.async_create_entry(title=title, data=data, options=options)


def _label(found: Found) -> str:
    return f"{found.reading.title} {found.reading.serial or found.connection.address or ''}".strip()
