"""The options of a meter."""

from typing import Any

from homeassistant.config_entries import ConfigEntryState, ConfigFlowResult, OptionsFlow
from homeassistant.const import CONF_PASSWORD

from ..const import CONF_SCALES
from ..metering.model.connection import Connection
from ..metering.model.errors import MeterError
from .forms import options_form


class MeterOptionsFlow(OptionsFlow):
    """Changes how a meter is read."""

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
                if scales := user_input.pop(CONF_SCALES, None):
                    user_input[CONF_SCALES] = {name: int(n) for name, n in scales.items()}
                return self.async_create_entry(data=user_input)
        scales = {name: str(n) for name, n in entry.options.get(CONF_SCALES, {}).items()}
        return self.async_show_form(
            step_id="init",
            data_schema=self.add_suggested_values_to_schema(
                options_form(entry.runtime_data),
                user_input or {**entry.options, CONF_SCALES: scales},
            ),
            errors=errors,
        )
