"""How each kind of entity is paused. A control reads and writes one setting of an entity."""

import math
from collections.abc import Mapping
from enum import StrEnum, auto
from typing import Any

from homeassistant.components.water_heater import WaterHeaterEntityFeature
from homeassistant.const import (
    ATTR_SUPPORTED_FEATURES,
    ATTR_TEMPERATURE,
    ATTR_UNIT_OF_MEASUREMENT,
    STATE_OFF,
    STATE_ON,
    STATE_UNAVAILABLE,
    STATE_UNKNOWN,
)
from homeassistant.core import State

type Setting = str | float

LOAD_DOMAINS = ["switch", "input_boolean", "climate", "water_heater", "number", "input_number"]
_PERCENT_STEP = 5
# A car does not charge with less.
_LEAST_AMPERES, _RISE_AMPERES = 6, 2


def number_of(text: object) -> float | None:
    """Return a finite number, or None."""
    try:
        number = float(text)  # type: ignore[arg-type]
    except TypeError, ValueError:
        return None
    return number if math.isfinite(number) else None


def most_of(state: State) -> float:
    """Return a charger's highest current."""
    return number_of(state.attributes.get("max")) or 32


class Control(StrEnum):
    """The setting by which a load is paused."""

    ON_OFF = auto()
    HVAC_MODE = auto()
    OPERATION_MODE = auto()
    SETPOINT = auto()
    PERCENT = auto()
    AMPERES = auto()

    @classmethod
    def of(cls, state: State, setback: float | None) -> Control:
        """Choose an entity's control. A thermostat that cannot be off gets a lower setpoint."""
        attributes = state.attributes
        if state.domain in ("number", "input_number"):
            return cls.AMPERES if attributes.get(ATTR_UNIT_OF_MEASUREMENT) == "A" else cls.PERCENT
        if state.domain not in ("climate", "water_heater"):
            return cls.ON_OFF
        if setback and attributes.get(ATTR_TEMPERATURE) is not None and state.state != "cool":
            return cls.SETPOINT
        if STATE_OFF in attributes.get("hvac_modes", ()):
            return cls.HVAC_MODE
        if STATE_OFF in (attributes.get("operation_list") or ()):
            return cls.OPERATION_MODE
        can_turn_off = attributes.get(ATTR_SUPPORTED_FEATURES, 0) & WaterHeaterEntityFeature.ON_OFF
        return cls.ON_OFF if state.domain == "water_heater" and can_turn_off else cls.SETPOINT

    @property
    def is_number(self) -> bool:
        """Whether the control throttles a load instead of switching it."""
        return self in (Control.PERCENT, Control.AMPERES)

    def is_blind(self, setting: Setting) -> bool:
        """Return whether a load may not show a pause, as a water heater that shows its mode."""
        return self is Control.ON_OFF and setting != STATE_ON

    def asked_by(self, service: str, data: Mapping[str, Any]) -> Setting | None:
        """Return the setting that an action call asks for, or None."""
        if self.is_number:
            return number_of(data.get("value"))
        if self is Control.SETPOINT:
            return number_of(data.get(ATTR_TEMPERATURE))
        by_name = {"turn_off": STATE_OFF, "turn_on": STATE_ON}.get(service)
        return by_name or data.get("hvac_mode") or data.get("operation_mode")

    def least(self, state: State) -> float:
        """Return the lowest level at which a load runs."""
        if self is not Control.AMPERES:
            return 0
        return max(_LEAST_AMPERES, float(state.attributes.get("min", 0))) / most_of(state)

    def can_stop(self, state: State) -> bool:
        """Return whether a load can be set so low that it stops."""
        return self is not Control.AMPERES or state.attributes.get("min", 0) < _LEAST_AMPERES

    def longest_rise(self, state: State) -> float:
        """Return the most that the level may rise with one command."""
        if self is not Control.AMPERES:
            return 1
        return max(_RISE_AMPERES / most_of(state), self.step(state))

    def read(self, state: State | None) -> Setting | None:
        """Return the setting, or None while it is not known."""
        if state is None or state.state == STATE_UNAVAILABLE:
            return None
        if self is Control.SETPOINT:
            return number_of(state.attributes.get(ATTR_TEMPERATURE))
        if self.is_number:
            return number_of(state.state)
        return None if state.state == STATE_UNKNOWN else state.state

    def level(self, state: State) -> float:
        """Return the share of its power that a load is set to."""
        if self is Control.PERCENT:
            percent = number_of(state.state) or 0
            return percent / 100 if percent > state.attributes.get("min", 0) else 0
        if self is Control.AMPERES:
            amperes = number_of(state.state) or 0
            return amperes / most_of(state) if amperes >= _LEAST_AMPERES else 0
        return float(state.state != STATE_OFF)

    def step(self, state: State) -> float:
        """Return the smallest change of level that is worth making."""
        if not self.is_number:
            return 1
        step: float = state.attributes.get("step") or 1
        if self is Control.AMPERES:
            return math.ceil(step) / most_of(state)
        return max(step, _PERCENT_STEP // step * step) / 100

    def setting_for(self, level: float, state: State, setback: float | None) -> Setting:
        """Return the setting for a level below the one that the load had."""
        attributes = state.attributes
        if self is Control.PERCENT:
            return float(max(round(level * 100, 3), attributes.get("min", 0)))
        if self is Control.AMPERES:
            amperes = math.floor(round(level * most_of(state), 3))
            return float(max(amperes, attributes.get("min", 0)))
        if self is Control.SETPOINT:
            lowest = attributes.get("min_temp", 0)
            return float(max(attributes[ATTR_TEMPERATURE] - setback, lowest) if setback else lowest)
        return STATE_OFF

    def call(self, setting: Setting) -> tuple[str, dict[str, Any]]:
        """Return the action that applies a setting, and the action's data."""
        if self is Control.ON_OFF:
            return "turn_off" if setting == STATE_OFF else "turn_on", {}
        if self is Control.SETPOINT:
            return "set_temperature", {ATTR_TEMPERATURE: setting}
        field = "value" if self.is_number else self.value  # Or hvac_mode, or operation_mode.
        return f"set_{field}", {field: setting}
