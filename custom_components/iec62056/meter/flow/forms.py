"""The forms of a meter."""

from collections.abc import Iterable
from typing import Any, override

import voluptuous as vol
from homeassistant.const import CONF_DEVICE, CONF_HOST, CONF_PASSWORD, CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import selector

from ...common import fields
from ...common.texts import async_load_texts, async_text
from ...const import (
    CONF_ADVANCED,
    CONF_CORRECT_STATISTICS,
    CONF_ENERGY_DASHBOARD,
    CONF_EVERY_PUSH,
    CONF_FILL_GAPS,
    CONF_LISTEN_LONGER,
    CONF_MEANINGS,
    CONF_REGISTER_READS,
    CONF_SCALES,
    CONF_TEACH,
    CONF_TRANSFORMER_RATIO,
)
from ...metering.assignments import raw_counts
from ...metering.base.battery import has_battery
from ...metering.model.connection import CHOICES, SCALE_EXPONENTS, SCALES, Connection
from ...metering.model.reading import Medium
from ...metering.protocols import row_of
from ..coordinator.base import MeterCoordinator

_WEEK_SECONDS = 7 * 86_400
# Reading single registers is offered if the full readout takes this long.
_SLOW_READOUT_SECONDS = 4
_RATIO = fields.number(0.001, 100_000, step=0.001)
_SCALE_UNITS = dict(zip(SCALES, ("V", "A", "W", "Wh"), strict=True))


def _automatic(name: str) -> dict[vol.Marker, Any]:
    return {vol.Optional(name, default="auto"): fields.choice(name, ["auto", *CHOICES[name]])}


_LINE = {
    **_automatic("protocol"),
    vol.Optional("address"): selector.TextSelector(),
    vol.Optional("baud_rate"): fields.number(300, 115_200, "Bd"),
    **_automatic("framing"),
    vol.Optional("option"): selector.TextSelector(),
    **_automatic("rate_change"),
    vol.Optional("switch_delay"): fields.number(0, 1500, "ms"),
    **_automatic("wake_up"),
    **_automatic("checksum"),
}
_KEYS = {vol.Optional("key"): fields.SECRET, vol.Optional("auth_key"): fields.SECRET}
_FIRST_OPTIONS = {
    vol.Optional(CONF_SCAN_INTERVAL): fields.number(1, _WEEK_SECONDS, "s"),
    vol.Optional(CONF_TRANSFORMER_RATIO): _RATIO,
}


def _port_form(advanced: dict[Any, Any], offer: dict[Any, Any] | None = None) -> vol.Schema:
    return vol.Schema(
        {
            vol.Required(CONF_DEVICE): selector.SerialPortSelector(),
            **(offer or {}),
            vol.Optional(CONF_ADVANCED): fields.collapsed(advanced),
        }
    )


PASSWORD_FORM = vol.Schema({vol.Required(CONF_PASSWORD): fields.SECRET})
METER_FORM = _port_form(_LINE | _KEYS | _FIRST_OPTIONS)
# Shown after a search that has found nothing.
LISTEN_LONGER_FORM = _port_form(
    _LINE | _KEYS | _FIRST_OPTIONS,
    {vol.Optional(CONF_LISTEN_LONGER, default=False): fields.TICK_BOX},
)
RECONFIGURE_FORM = _port_form(_LINE)
PULSE_FORM = vol.Schema(
    {vol.Required(CONF_HOST): selector.TextSelector(), vol.Required(CONF_PASSWORD): fields.SECRET}
)
KEYS_FORM = vol.Schema(
    {vol.Required("key"): fields.SECRET, vol.Optional("auth_key"): fields.SECRET}
)


def options_form(coordinator: MeterCoordinator) -> vol.Schema:
    """Return a form with only the options that this meter has a use for."""
    connection, reading = coordinator.meter.connection, coordinator.data.state.reading
    options = coordinator.config_entry.options
    interval = fields.number(0 if coordinator.meter.pushes else 1, _WEEK_SECONDS, "s")
    form: dict[Any, Any] = {vol.Required(CONF_SCAN_INTERVAL): interval}
    if coordinator.meter.pushes:
        every_push = vol.Required(CONF_EVERY_PUSH, default=not coordinator.throttles_states)
        form[every_push] = fields.TICK_BOX
    if reading is None or reading.medium is Medium.ELECTRICITY:
        form[vol.Required(CONF_TRANSFORMER_RATIO, default=1)] = _RATIO
    if coordinator.may_read_profile:
        fills = options.get(CONF_FILL_GAPS, False)
        form[vol.Required(CONF_FILL_GAPS, default=fills)] = fields.TICK_BOX
    is_slow = (coordinator.store.polls.readout_seconds or 0) >= _SLOW_READOUT_SECONDS
    if (is_slow and coordinator.meter.reads_registers) or options.get(CONF_REGISTER_READS):
        form[vol.Required(CONF_REGISTER_READS, default=False)] = fields.TICK_BOX
    corrects = options.get(CONF_CORRECT_STATISTICS, True)
    form[vol.Required(CONF_CORRECT_STATISTICS, default=corrects)] = fields.TICK_BOX
    if CONF_FILL_GAPS in form or CONF_REGISTER_READS in form:
        form[vol.Optional(CONF_PASSWORD)] = fields.SECRET
    if meanings := coordinator.settings.meanings:
        labels = {key: f"{key} = {text.replace(':', ' × ')}" for key, text in meanings.items()}  # noqa: RUF001
        form[vol.Optional(CONF_MEANINGS, default=list(meanings))] = cv.multi_select(labels)
    if reading and raw_counts(reading).keys() - meanings.keys():
        form[vol.Optional(CONF_TEACH)] = fields.TICK_BOX
    if row_of(connection).may_lack_scales:
        scales = {
            vol.Optional(name): fields.labelled(
                {str(n): f"{10**n:g} {unit}" for n in SCALE_EXPONENTS}
            )
            for name, unit in _SCALE_UNITS.items()
        }
        form[vol.Optional(CONF_SCALES)] = fields.collapsed(scales)
    if coordinator.dashboard:
        form[vol.Optional(CONF_ENERGY_DASHBOARD)] = fields.TICK_BOX
    return vol.Schema(form)


async def async_battery_note(hass: HomeAssistant, connection: Connection, interval: float) -> str:
    """Return a paragraph on what the interval costs a meter that has to be woken, or nothing."""
    if not has_battery(connection, None):
        return ""
    await async_load_texts(hass)
    every = f"{interval / 60:.3g} min" if interval < 3600 else f"{interval / 3600:.3g} h"
    return "\n\n" + async_text(hass, "common.battery", interval=every)


class _PriceSelector(selector.ChooseSelector):
    """A number or an entity. The frontend also sends a choice that was left empty."""

    @override
    def __call__(self, data: Any) -> Any:
        is_empty = isinstance(data, dict) and data.get(data.get("active_choice")) in (None, "")
        return None if is_empty else super().__call__(data)


def prices_form(names: Iterable[str], currency: str) -> vol.Schema:
    """Return a form with an optional price for each name."""
    number = {"mode": "box", "step": "any", "unit_of_measurement": currency}
    choices: Any = {
        "number": {"selector": {"number": number}},
        "entity": {
            "selector": {"entity": {"filter": {"domain": ["sensor", "input_number", "number"]}}}
        },
    }
    price = _PriceSelector({"choices": choices, "translation_key": "price"})
    return vol.Schema({vol.Optional(name): price for name in names})


def history_form(*, has_fixed_price: bool) -> vol.Schema:
    """Return the form that offers an import."""
    names = ["import_history", *(["with_cost"] if has_fixed_price else [])]
    return vol.Schema({vol.Optional(name, default=False): fields.TICK_BOX for name in names})
