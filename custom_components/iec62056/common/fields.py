"""The form fields that several forms use."""

from collections.abc import Iterable
from typing import Any

import voluptuous as vol
from homeassistant import data_entry_flow
from homeassistant.data_entry_flow import section
from homeassistant.helpers import selector


def number(
    minimum: float, maximum: float, unit: str | None = None, step: float = 1
) -> selector.NumberSelector:
    """Return a box for a number."""
    config = selector.NumberSelectorConfig(
        min=minimum, max=maximum, step=step, mode=selector.NumberSelectorMode.BOX
    )
    if unit:
        config["unit_of_measurement"] = unit
    return selector.NumberSelector(config)


def optional_for(name: str, field: str, values: Iterable[str]) -> vol.Marker:
    """Return the key of a field that is shown only while another field has one of some values.

    Before Home Assistant 2026.12 the field is always shown.
    """
    if marker := getattr(data_entry_flow, "Optional", None):
        condition = {"field": field, "operator": "in", "value": [str(each) for each in values]}
        key: vol.Marker = marker(name, visible=condition)
        return key
    return vol.Optional(name)


def collapsed(form: dict[Any, Any]) -> section:
    """Return a section that is closed at first."""
    return section(vol.Schema(form), {"collapsed": True})


def choice(translation_key: str, options: Iterable[str]) -> selector.SelectSelector:
    """Return a drop-down list with translated options."""
    return selector.SelectSelector(
        selector.SelectSelectorConfig(
            options=[str(option) for option in options],
            translation_key=translation_key,
            mode=selector.SelectSelectorMode.DROPDOWN,
        )
    )


def labelled(labels: dict[str, str], *, multiple: bool = False) -> selector.SelectSelector:
    """Return a drop-down list whose labels need no translation."""
    return selector.SelectSelector(
        selector.SelectSelectorConfig(
            options=[
                selector.SelectOptionDict(value=value, label=text) for value, text in labels.items()
            ],
            multiple=multiple,
            mode=selector.SelectSelectorMode.DROPDOWN,
        )
    )


TICK_BOX = selector.BooleanSelector()
SECRET = selector.TextSelector(selector.TextSelectorConfig(type=selector.TextSelectorType.PASSWORD))
