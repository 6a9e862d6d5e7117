"""The forms of a guard and of a load."""

from collections.abc import Mapping
from typing import Any

import voluptuous as vol
from homeassistant.data_entry_flow import section
from homeassistant.helpers import selector

from ...common import fields
from ...const import CONF_ADVANCED
from .. import settings as names
from ..policy.model import DEFAULT_MAX_OFF_SECONDS, Kind, Phase
from ..policy.tariff import Tariff
from ..switching.controls import LOAD_DOMAINS

_DAY_SECONDS = 86_400
_LIMIT = fields.number(names.MIN_LIMIT_WATTS, names.MAX_LIMIT_WATTS, "W")
_HOURS = fields.labelled({str(h): f"{h:02}-{h + 1:02}" for h in range(24)}, multiple=True)
_SUGGESTED_HOURS = ["7", "8", "9", "17", "18", "19"]


def _sensor(device_class: str) -> selector.EntitySelector:
    return selector.EntitySelector(
        selector.EntitySelectorConfig(filter={"domain": "sensor", "device_class": device_class})
    )


GUARD_FORM = vol.Schema(
    {
        vol.Required(names.CONF_POWER_SENSOR): _sensor("power"),
        vol.Required(names.CONF_PREFERRED_LIMIT, default=5000): _LIMIT,
        vol.Optional(names.CONF_NORMAL_LIMIT): _LIMIT,
        vol.Optional(names.CONF_MAX_LIMIT): _LIMIT,
        vol.Required(names.CONF_RESTORE_DELAY, default=300): fields.number(5, _DAY_SECONDS, "s"),
        vol.Optional("prices"): fields.collapsed(
            {
                vol.Optional(names.CONF_CAPACITY_TARIFF, default="none"): fields.choice(
                    names.CONF_CAPACITY_TARIFF, ["none", *Tariff]
                ),
                vol.Optional(names.CONF_TARIFF_FIRST): fields.TICK_BOX,
                vol.Optional(names.CONF_USE_PAID_PEAK): fields.TICK_BOX,
                vol.Optional(names.CONF_EXPENSIVE_HOURS, default=False): fields.TICK_BOX,
                vol.Optional(names.CONF_WEEKDAY_HOURS, default=_SUGGESTED_HOURS): _HOURS,
                vol.Optional(names.CONF_WEEKEND_HOURS, default=list): _HOURS,
                vol.Optional(names.CONF_EXPENSIVE_ENTITY): selector.EntitySelector(
                    {"domain": ["schedule", "binary_sensor", "input_boolean"]}
                ),
            }
        ),
        vol.Optional("phases"): fields.collapsed(
            {
                vol.Optional(names.CONF_PHASE_LIMIT): fields.number(1, 1000, "A"),
                **{vol.Optional(name): _sensor("current") for name in names.CURRENT_SENSORS},
                vol.Optional(names.CONF_NO_NEUTRAL): fields.TICK_BOX,
            }
        ),
    }
)


def load_form(own_entities: list[str]) -> vol.Schema:
    """Return a load's form. The pickers leave out the integration's own entities."""

    def picker(domains: list[str]) -> selector.EntitySelector:
        config = selector.EntitySelectorConfig(domain=domains, exclude_entities=own_entities)
        return selector.EntitySelector(config)

    def only_for(name: str, *kinds: Kind) -> vol.Marker:
        return fields.optional_for(name, names.CONF_KIND, kinds)

    warm = (Kind.HEATER, Kind.BOILER, Kind.OTHER)
    return vol.Schema(
        {
            vol.Required(names.CONF_ENTITY): picker(LOAD_DOMAINS),
            vol.Required(names.CONF_KIND, default=Kind.HEATER.value): fields.choice("kind", Kind),
            # The frontend would fill a required number in with its minimum.
            vol.Optional(names.CONF_POWER): fields.number(1, names.MAX_LIMIT_WATTS, "W"),
            only_for(names.CONF_CHARGER_SWITCH, Kind.CHARGER): picker(["switch", "input_boolean"]),
            vol.Optional(names.CONF_PRIORITY): fields.number(0, 30),
            only_for(names.CONF_TEMPERATURE_SENSOR, *warm): _sensor("temperature"),
            only_for(names.CONF_TARGET_TEMPERATURE, *warm): fields.number(-40, 212, "°", 0.5),
            vol.Optional(CONF_ADVANCED): _ADVANCED_LOAD_SETTINGS,
        }
    )


_ADVANCED_LOAD_SETTINGS = fields.collapsed(
    {
        vol.Optional(names.CONF_POWER_SENSOR): _sensor("power"),
        vol.Optional(names.CONF_COMFORT_FLOOR): fields.number(-40, 212, "°", 0.5),
        vol.Optional(names.CONF_SETBACK): fields.number(0.5, 60, "°", 0.5),
        vol.Optional(names.CONF_PHASE): fields.choice(names.CONF_PHASE, Phase),
        vol.Optional(names.CONF_MIN_ON, default=0): fields.number(0, _DAY_SECONDS, "s"),
        vol.Optional(names.CONF_MIN_OFF, default=0): fields.number(0, _DAY_SECONDS, "s"),
        vol.Optional(names.CONF_MAX_OFF, default=DEFAULT_MAX_OFF_SECONDS): fields.number(
            5, _DAY_SECONDS, "s"
        ),
    }
)


def flattened(user_input: Mapping[str, Any]) -> dict[str, Any]:
    """Return a form's input without its sections, as it is stored."""
    flat: dict[str, Any] = {}
    for name, given in user_input.items():
        flat |= given if isinstance(given, Mapping) else {name: given}
    return flat


def sectioned(form: vol.Schema, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return stored settings in the shape of a form."""
    sections = (str(name) for name, field in form.schema.items() if isinstance(field, section))
    return {**stored, **{name: dict(stored) for name in sections}}
