"""The options of a meter."""

from dataclasses import replace
from typing import Any

from homeassistant.config_entries import ConfigEntryState, ConfigFlowResult, OptionsFlow
from homeassistant.const import CONF_PASSWORD

from ...const import CONF_MEANINGS, CONF_SCALES, CONF_TEACH
from ...metering import Connection, MeterError
from ...metering.checks.meanings import taught_codes
from .forms import options_form
from .mapping import RegisterMapper


class MeterOptionsFlow(OptionsFlow):
    """Changes how a meter is read."""

    _options: dict[str, Any]
    _mapper: RegisterMapper

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Show the options, or store them."""
        entry, errors = self.config_entry, {}
        if entry.state is not ConfigEntryState.LOADED:
            return self.async_abort(reason="not_loaded")
        if user_input is not None:
            try:
                Connection(password=user_input.get(CONF_PASSWORD) or None)
            except MeterError as error:
                errors[CONF_PASSWORD] = error.fault.value
            else:
                return await self._async_accept(user_input)
        scales = {name: str(n) for name, n in entry.options.get(CONF_SCALES, {}).items()}
        stored: dict[str, Any] = {
            CONF_SCALES: scales,
            CONF_MEANINGS: list(entry.options.get(CONF_MEANINGS, ())),
        }
        if entry.runtime_data.is_password_refused:
            stored[CONF_PASSWORD] = None  # It is sent again only if the user enters it again.
        return self.async_show_form(
            step_id="init",
            data_schema=self.add_suggested_values_to_schema(
                options_form(entry.runtime_data), user_input or {**entry.options, **stored}
            ),
            errors=errors,
        )

    async def _async_accept(self, options: dict[str, Any]) -> ConfigFlowResult:
        entry, self._options = self.config_entry, options
        if not options.get(CONF_PASSWORD):
            options.pop(CONF_PASSWORD, None)
        if scales := options.pop(CONF_SCALES, None):
            options[CONF_SCALES] = {name: int(n) for name, n in scales.items()}
        if kept := options.pop(CONF_MEANINGS, None):
            options[CONF_MEANINGS] = {key: entry.options[CONF_MEANINGS][key] for key in kept}
        if not options.pop(CONF_TEACH, False):
            return self._async_finish(options)
        settings, meanings = entry.runtime_data.settings, options.get(CONF_MEANINGS, {})
        undone = taught_codes(t for key, t in settings.meanings.items() if key not in meanings)
        reading = entry.runtime_data.data.state.reading.with_ratio(1 / settings.ratio)
        values = tuple(v for v in reading.values if not (v.is_assumed and v.key in undone))
        self._mapper = RegisterMapper(replace(reading, values=values), meanings)
        return await self.async_step_teach()

    async def async_step_teach(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask what the raw registers are."""
        if form := await self._mapper.async_next_form(self, user_input):
            return form
        return self._async_finish(self._options | {CONF_MEANINGS: self._mapper.meanings})

    async_step_teach_total = async_step_teach_summary = async_step_teach

    def _async_finish(self, options: dict[str, Any]) -> ConfigFlowResult:
        entry, password = self.config_entry, options.get(CONF_PASSWORD)
        is_same = entry.state is ConfigEntryState.LOADED and password == entry.options.get(
            CONF_PASSWORD
        )
        if password and is_same and entry.runtime_data.is_password_refused:
            entry.runtime_data.async_allow_password(password)
            if options == entry.options:  # Without a change, nothing else reloads the entry.
                self.hass.config_entries.async_schedule_reload(entry.entry_id)
        return self.async_create_entry(data=options)
