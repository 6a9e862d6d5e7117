"""Adding and changing a guard and its loads."""

from collections.abc import Callable, Mapping
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import (
    SOURCE_RECONFIGURE,
    ConfigEntryBaseFlow,
    ConfigEntryState,
    ConfigFlow,
    ConfigFlowResult,
    ConfigSubentryFlow,
    OptionsFlow,
    SubentryFlowResult,
)
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ...common import fields
from ...common.texts import async_entity_name, async_load_texts, async_text
from ...const import CONF_GUARD, CONF_REGISTER_READS, DOMAIN
from ...meter.registry.devices import async_sensor_id
from ...metering.model.quantities import UNIT_DIMENSION, Dimension
from .. import settings as names
from ..policy.model import DEFAULT_MAX_OFF_SECONDS, Kind
from ..policy.tariff import Tariff, longest_interval
from ..readings import interval_of, meter_of
from ..switching.controls import Control
from .forms import GUARD_FORM, flattened, load_form, sectioned

_OUR_SENSORS = {
    names.CONF_POWER_SENSOR: ("1.7.0", "16.7.0"),
    **{name: (f"{31 + 20 * n}.7.0",) for n, name in enumerate(names.CURRENT_SENSORS)},
}
_TEMPERATURES = (
    names.CONF_TEMPERATURE_SENSOR,
    names.CONF_TARGET_TEMPERATURE,
    names.CONF_COMFORT_FLOOR,
    names.CONF_SETBACK,
)
# A smaller number is a mistake, such as kilowatts entered as watts.
_LEAST_WATTS = 25
_NORMAL_FACTOR, _MAX_FACTOR = 1.5, 2


class GuardSteps:
    """The steps that a new guard's config flow and a guard's options flow share."""

    def __init__(
        self,
        flow: ConfigEntryBaseFlow,
        known: Mapping[str, Any],
        finish: Callable[[dict[str, Any]], ConfigFlowResult],
        measured_interval: float = 0,
    ) -> None:
        """`known` fills the form in. `measured_interval` is that of its power sensor."""
        self._flow, self._hass = flow, flow.hass
        self._known = known
        self._finish = finish
        self._measured_interval = measured_interval
        self._options: dict[str, Any] = {}

    def settings_step(self, user_input: dict[str, Any] | None) -> ConfigFlowResult:
        """Show the settings, or take them."""
        entered = flattened(user_input) if user_input else _without_derived_limits(self._known)
        options = entered | _limits(entered) if user_input else entered
        errors = _guard_errors(self._hass, options) if user_input else {}
        if not user_input or errors:
            suggested = sectioned(GUARD_FORM, entered)
            form = self._flow.add_suggested_values_to_schema(GUARD_FORM, suggested)
            return self._flow.async_show_form(step_id="guard", data_schema=form, errors=errors)
        kept = (names.CONF_ENABLED, names.CONF_WATCH_ONLY, names.CONF_TARIFF_FIRST)
        self._options = {name: self._known[name] for name in kept if name in self._known} | options
        sensor = er.async_get(self._hass).async_get(options[names.CONF_POWER_SENSOR])
        if sensor and sensor.platform == DOMAIN and "_calculated_" in sensor.unique_id:
            return self.calculated_power_step(None)
        return self._check_interval()

    def calculated_power_step(self, user_input: dict[str, Any] | None) -> ConfigFlowResult:
        """Warn that a calculated power comes late."""
        if user_input is None:
            return self._flow.async_show_form(step_id="calculated_power")
        return self._check_interval()

    def _check_interval(self) -> ConfigFlowResult:
        tariff = self._options.get(names.CONF_CAPACITY_TARIFF, "none")
        if tariff in Tariff and self._sensor_interval > 1.2 * longest_interval(Tariff(tariff)):
            return self.slow_sensor_step(None)
        return self._finish(self._options)

    def slow_sensor_step(self, user_input: dict[str, Any] | None) -> ConfigFlowResult:
        """Say that the sensor is too slow for the tariff. Offer to poll our own meter faster."""
        meter = meter_of(self._hass, self._options[names.CONF_POWER_SENSOR])
        if user_input is not None:
            if meter:
                options = meter.config_entry.options | user_input
                self._hass.config_entries.async_update_entry(meter.config_entry, options=options)
            return self._finish(self._options)
        needed = longest_interval(Tariff(self._options[names.CONF_CAPACITY_TARIFF]))
        form: dict[Any, Any] = {}
        if meter:
            form[vol.Required(CONF_SCAN_INTERVAL, default=needed / 2)] = fields.number(1, 3600, "s")
            if meter.meter.reads_registers:
                is_long = (meter.data.readout_seconds or 0) > needed / 4
                is_on = meter.config_entry.options.get(CONF_REGISTER_READS, False)
                form[vol.Required(CONF_REGISTER_READS, default=is_long or is_on)] = bool
        return self._flow.async_show_form(
            step_id="slow_sensor",
            data_schema=vol.Schema(form),
            description_placeholders={
                "pace": f"{self._sensor_interval:.0f}",
                "needed": f"{needed:.0f}",
            },
        )

    @property
    def _sensor_interval(self) -> float:
        sensor = self._options[names.CONF_POWER_SENSOR]
        is_same = sensor == self._known.get(names.CONF_POWER_SENSOR)
        return interval_of(meter_of(self._hass, sensor)) or (
            self._measured_interval if is_same else 0
        )


async def steps_for_new_guard(flow: ConfigFlow) -> GuardSteps:
    """Return the steps that end by creating a guard's entry."""
    hass = flow.hass
    await async_load_texts(hass)

    def create(options: dict[str, Any]) -> ConfigFlowResult:
        title = async_text(hass, "device.guard.name")
        return flow.async_create_entry(
            title=title, data={CONF_GUARD: True}, options=options, description="guard"
        )

    first = {names.CONF_ENABLED: True, names.CONF_WATCH_ONLY: False, names.CONF_TARIFF_FIRST: True}
    return GuardSteps(flow, first | _our_sensors(hass), create)


class GuardOptionsFlow(OptionsFlow):
    """Changes a guard."""

    _steps: GuardSteps

    async def async_step_init(self, _input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Go to the guard's form. The texts of the step `init` are the meter's."""
        entry = self.config_entry
        interval = (
            entry.runtime_data.power.interval if entry.state is ConfigEntryState.LOADED else 0
        )
        self._steps = GuardSteps(
            self, entry.options, lambda options: self.async_create_entry(data=options), interval
        )
        return await self.async_step_guard()

    async def async_step_guard(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Show the settings, or take them."""
        return self._steps.settings_step(user_input)

    async def async_step_calculated_power(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Warn that a calculated power comes late."""
        return self._steps.calculated_power_step(user_input)

    async def async_step_slow_sensor(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Warn that the power sensor is too slow for the tariff."""
        return self._steps.slow_sensor_step(user_input)


class LoadFlow(ConfigSubentryFlow):
    """Adds or changes a load."""

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> SubentryFlowResult:
        """Show the settings, or store them."""
        own = self._get_reconfigure_subentry() if self.source == SOURCE_RECONFIGURE else None
        settings = flattened(user_input) if user_input else dict(own.data if own else {})
        if settings.get(names.CONF_KIND) == Kind.CHARGER:
            settings = {name: each for name, each in settings.items() if name not in _TEMPERATURES}
        errors = self._errors(settings, own.subentry_id if own else None) if user_input else {}
        if user_input and not errors:
            title = async_entity_name(self.hass, settings[names.CONF_ENTITY])
            if own:
                return self.async_update_and_abort(
                    self._get_entry(), own, title=title, data=settings
                )
            return self.async_create_entry(title=title, data=settings)
        registered = er.async_get(self.hass).entities.values()
        form = load_form([each.entity_id for each in registered if each.platform == DOMAIN])
        form = self.add_suggested_values_to_schema(form, sectioned(form, settings))
        return self.async_show_form(step_id="user", data_schema=form, errors=errors)

    async_step_reconfigure = async_step_user  # The same form, filled in.

    def _errors(self, settings: dict[str, Any], own_id: str | None) -> dict[str, str]:
        entity_id = settings[names.CONF_ENTITY]
        state, entities = self.hass.states.get(entity_id), names.switched_entities(settings)
        is_taken = any(
            load.subentry_id != own_id and set(entities) & set(names.switched_entities(load.data))
            for entry in self.hass.config_entries.async_entries(DOMAIN)
            for load in entry.subentries.values()
        )
        control = state and Control.of(state, None)
        is_percent = control is Control.PERCENT
        has_thermostat = entity_id.startswith(("climate.", "water_heater."))
        max_off = settings.get(names.CONF_MAX_OFF, DEFAULT_MAX_OFF_SECONDS)
        problems = {
            "already_guarded": is_taken,
            "not_a_load": not all(map(self.hass.states.get, entities)),
            "power_needed": settings.get(names.CONF_POWER, 0) < _LEAST_WATTS,
            "switch_needs_amperes": names.CONF_CHARGER_SWITCH in settings
            and (control is not Control.AMPERES or settings[names.CONF_KIND] != Kind.CHARGER),
            "not_percent": is_percent and state and state.attributes.get("max", 100) != 100,
            "target_needed": names.CONF_TEMPERATURE_SENSOR in settings
            and names.CONF_TARGET_TEMPERATURE not in settings
            and not has_thermostat,
            "off_times_order": settings.get(names.CONF_MIN_OFF, 0) > max_off,
        }
        return _first(problems)


def _limits(entered: Mapping[str, Any]) -> dict[str, float]:
    """Return the normal limit and the maximum limit, each derived unless it was entered."""
    preferred = entered[names.CONF_PREFERRED_LIMIT]
    highest = entered.get(names.CONF_MAX_LIMIT, names.MAX_LIMIT_WATTS)
    normal = entered.get(names.CONF_NORMAL_LIMIT, min(preferred * _NORMAL_FACTOR, highest))
    maximum = entered.get(names.CONF_MAX_LIMIT, min(max(preferred * _MAX_FACTOR, normal), highest))
    return {names.CONF_NORMAL_LIMIT: normal, names.CONF_MAX_LIMIT: maximum}


def _without_derived_limits(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave both limits out if they are derived, so that they follow the preferred limit."""
    rest = {name: each for name, each in options.items() if name not in names.LIMITS[1:]}
    is_derived = names.CONF_PREFERRED_LIMIT in rest and rest | _limits(rest) == options
    return rest if is_derived else dict(options)


def _first(problems: Mapping[str, object]) -> dict[str, str]:
    return next(({"base": name} for name, is_so in problems.items() if is_so), {})


def _guard_errors(hass: HomeAssistant, options: Mapping[str, Any]) -> dict[str, str]:
    limits = [options[name] for name in names.LIMITS]
    state = hass.states.get(options[names.CONF_POWER_SENSOR])
    unit = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT, "") if state else ""
    return _first(
        {
            "limits_order": limits != sorted(limits),
            "not_power": UNIT_DIMENSION.get(unit) is not Dimension.POWER,
            "currents_needed": names.CONF_PHASE_LIMIT in options
            and options.keys().isdisjoint(names.CURRENT_SENSORS),
        }
    )


def _our_sensors(hass: HomeAssistant) -> dict[str, Any]:
    """Suggest the sensors of the first meter that has a power."""
    for entry in hass.config_entries.async_loaded_entries(DOMAIN):
        found = {
            name: entity_id
            for name, keys in _OUR_SENSORS.items()
            for key in reversed(keys)
            if (entity_id := async_sensor_id(hass, entry, key))
        }
        if names.CONF_POWER_SENSOR in found:
            return found
    return {}
