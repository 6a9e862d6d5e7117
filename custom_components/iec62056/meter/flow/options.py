"""The options of a meter."""

from dataclasses import replace
from typing import Any

from homeassistant.config_entries import (
    ConfigEntry,
    ConfigEntryState,
    ConfigFlowResult,
    OptionsFlow,
)
from homeassistant.const import CONF_PASSWORD
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.helpers.http import current_request

from ...common.issues import async_clear_issue
from ...const import (
    CONF_ENERGY_DASHBOARD,
    CONF_HOURLY_PRICES,
    CONF_MEANINGS,
    CONF_SCALES,
    CONF_TEACH,
)
from ...metering import Connection, MeterError
from ...metering.assignments import assigned_codes
from ..coordinator.base import MeterCoordinator
from ..coordinator.issues import GUESSED
from .assigning import RegisterAssigner
from .forms import async_battery_note, history_form, options_form, prices_form

# The frontend ignores the id of a next options flow, and starts a flow of its own (seen in
# 2026.12). So the next options flow takes the place of a flow that was handed to the frontend.
_SOURCE_FRONTEND = "energy_dashboard_in_frontend"


async def async_offer_dashboard(hass: HomeAssistant, entry: ConfigEntry) -> str | None:
    """Start an options flow at the dashboard's step. Return its id, unless the step has aborted."""
    request = current_request.get()
    is_frontend = request is not None and "HA-Frontend-Base" in request.headers
    source = _SOURCE_FRONTEND if is_frontend else CONF_ENERGY_DASHBOARD
    step = await hass.config_entries.options.async_init(entry.entry_id, context={"source": source})
    return step["flow_id"] if step["type"] is FlowResultType.FORM else None


class MeterOptionsFlow(OptionsFlow):
    """Changes how a meter is read, and adds the meter to the Energy dashboard."""

    _options: dict[str, Any]
    _assigner: RegisterAssigner
    _goes_to_dashboard = _has_fixed_price = False
    _outcome = ""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Show the options, or store them."""
        entry, errors = self.config_entry, {}
        if entry.state is not ConfigEntryState.LOADED:
            return self.async_abort(reason="not_loaded")
        flows = self.hass.config_entries.options
        ignored = flows.async_progress_by_handler(
            entry.entry_id, match_context={"source": _SOURCE_FRONTEND}
        )
        for flow in ignored:
            flows.async_abort(flow["flow_id"])
        if ignored or self.source in (CONF_ENERGY_DASHBOARD, _SOURCE_FRONTEND):
            return await self.async_step_energy_dashboard()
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
            description_placeholders={"battery": await self._async_battery_note()},
        )

    async def _async_battery_note(self) -> str:
        meter = self.config_entry.runtime_data
        return await async_battery_note(self.hass, meter.meter.connection, meter.settings.interval)

    async def _async_accept(self, options: dict[str, Any]) -> ConfigFlowResult:
        entry, self._options = self.config_entry, options
        self._goes_to_dashboard = options.pop(CONF_ENERGY_DASHBOARD, False)
        if CONF_HOURLY_PRICES in entry.options:
            options[CONF_HOURLY_PRICES] = entry.options[CONF_HOURLY_PRICES]
        if not options.get(CONF_PASSWORD):
            options.pop(CONF_PASSWORD, None)
        if scales := options.pop(CONF_SCALES, None):
            options[CONF_SCALES] = {name: int(n) for name, n in scales.items()}
        if kept := options.pop(CONF_MEANINGS, None):
            options[CONF_MEANINGS] = {key: entry.options[CONF_MEANINGS][key] for key in kept}
        if not options.pop(CONF_TEACH, False):
            return await self._async_finish(options)
        settings, meanings = entry.runtime_data.settings, options.get(CONF_MEANINGS, {})
        undone = assigned_codes(t for key, t in settings.meanings.items() if key not in meanings)
        reading = entry.runtime_data.data.state.reading.with_ratio(1 / settings.ratio)
        values = tuple(v for v in reading.values if not (v.is_assumed and v.key in undone))
        self._assigner = RegisterAssigner(replace(reading, values=values), meanings)
        return await self.async_step_teach()

    async def async_step_teach(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask what the raw registers are."""
        if form := await self._assigner.async_next_form(self, user_input):
            return form
        return await self._async_finish(self._options | {CONF_MEANINGS: self._assigner.meanings})

    async_step_teach_total = async_step_teach_summary = async_step_teach

    async def _async_finish(self, options: dict[str, Any]) -> ConfigFlowResult:
        entry, password = self.config_entry, options.get(CONF_PASSWORD)
        async_clear_issue(self.hass, entry, GUESSED)
        is_loaded = entry.state is ConfigEntryState.LOADED
        is_same = password == entry.options.get(CONF_PASSWORD)
        if password and is_same and is_loaded and entry.runtime_data.is_password_refused:
            entry.runtime_data.async_allow_password(password)
            if options == entry.options:  # Without a change, nothing else reloads the entry.
                self.hass.config_entries.async_schedule_reload(entry.entry_id)
        if not self._goes_to_dashboard:
            return self.async_create_entry(data=options)
        self.hass.config_entries.async_update_entry(entry, options=options)
        return await self.async_step_energy_dashboard()

    async def async_step_energy_dashboard(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Say what will be added to the Energy dashboard, and ask for its prices."""
        if (meter := await self._async_meter()) is None or meter.dashboard is None:
            return self.async_abort(reason="not_loaded")
        if user_input is not None:
            prices = {name: price for name, price in user_input.items() if price is not None}
            self._outcome = await meter.dashboard.async_accept(prices)
            fixed = [name for name, price in prices.items() if not isinstance(price, str)]
            self._has_fixed_price = any(name == "price" or name[-1].isdigit() for name in fixed)
            if meter.has_history and meter.history:
                return await self.async_step_history()
            return self._finish_dashboard("dashboard_done")
        if (offer := await meter.dashboard.async_offer()) is None:
            return self.async_abort(reason="no_total")
        form = prices_form(offer.fields, self.hass.config.currency)
        known = self.config_entry.options.get(CONF_HOURLY_PRICES) or meter.store.awaited_prices
        # The frontend shows this step in place of the set-up's result.
        text = offer.text + await self._async_battery_note()
        return self.async_show_form(
            step_id=CONF_ENERGY_DASHBOARD,
            data_schema=self.add_suggested_values_to_schema(form, known),
            description_placeholders={"offer": text, **offer.fields},
            last_step=not meter.has_history,
        )

    async def async_step_history(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Say when the first bar comes, and offer to import the meter's history."""
        if user_input is None:
            return self.async_show_form(
                step_id="history",
                data_schema=history_form(has_fixed_price=self._has_fixed_price),
                description_placeholders={"outcome": self._outcome},
                last_step=True,
            )
        if not (user_input["import_history"] and (meter := await self._async_meter())):
            return self._finish_dashboard("dashboard_done")
        meter.async_import_history(with_cost=user_input.get("with_cost", False))
        return self._finish_dashboard("import_started")

    def _finish_dashboard(self, reason: str) -> ConfigFlowResult:
        # Only an abort can show a text of its own at the end of an options flow.
        return self.async_abort(reason=reason, description_placeholders={"outcome": self._outcome})

    async def _async_meter(self) -> MeterCoordinator | None:
        """Return the coordinator, after any reload that new options have begun."""
        async with self.config_entry.setup_lock:
            is_loaded = self.config_entry.state is ConfigEntryState.LOADED
            return self.config_entry.runtime_data if is_loaded else None
