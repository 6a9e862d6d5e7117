"""Turns a load's subentry and entity state into the policy's `Load`."""

import asyncio
from dataclasses import replace
from types import MappingProxyType
from typing import override

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import (
    ATTR_TEMPERATURE,
    ATTR_UNIT_OF_MEASUREMENT,
    STATE_OFF,
    UnitOfTemperature,
)
from homeassistant.core import HomeAssistant, State, callback
from homeassistant.util.unit_conversion import TemperatureConverter

from ..common.clock import monotonic, to_monotonic
from ..metering.model.quantities import Dimension
from . import settings as names
from .policy.model import (
    DEFAULT_MAX_OFF_SECONDS,
    HYSTERESIS_DEGREES,
    NEVER,
    PHASE_VOLTS,
    USUAL_FLOORS,
    Command,
    Kind,
    Load,
    Pause,
    Phase,
    Reason,
    three_phase_volts,
)
from .readings import measure
from .switching.controls import Control, most_of, number_of
from .switching.record import ATTR_PRESET, PausedLoad, PauseState
from .switching.switcher import LOAD_SWITCHER

# After its longest pause a load must be able to warm up, or it would be paused again at once.
RECOVERY_SECONDS = 1800
# A load that has not shown a person's turn_off by then has not followed it.
_SHOWING_SECONDS = 300
_IDLE_SHARE = 0.03
_MOST_ON_ONE_PHASE = 8000
_ONE_PHASE = (0.8, 1.15)


class GuardedLoad:
    """One load of a guard."""

    switch: GuardedLoad | None = None  # The part that stops a charger.

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, subentry: ConfigSubentry) -> None:
        """Read the load's settings from its subentry."""
        self.id = subentry.subentry_id
        self.title = subentry.title
        self.settings = settings = subentry.data
        self.entity_id: str = settings[names.CONF_ENTITY]
        self._setback: float | None = settings.get(names.CONF_SETBACK)
        self._hass = hass
        self._entry_id = entry.entry_id
        self._switcher = hass.data[LOAD_SWITCHER]
        self._paused_loads = self._switcher.paused_loads
        self._on_since: float | None = None
        self._uses_one_phase = False
        self.lowered_at = NEVER
        self.comfort_floor: float | None = None  # In degrees Celsius.
        kind, phase = settings.get(names.CONF_KIND, ""), settings.get(names.CONF_PHASE, "")
        priority = settings.get(names.CONF_PRIORITY)
        self._fixed = Load(
            id=self.id,
            power=settings[names.CONF_POWER],
            # A newer release may have stored a kind or a phase that is unknown here.
            kind=Kind(kind) if kind in Kind else Kind.OTHER,
            fixed_priority=None if priority is None else int(priority),
            phase=Phase(phase) if phase in Phase else None,
            has_neutral=not entry.options.get(names.CONF_NO_NEUTRAL),
            shares_budget=names.is_budget_first(entry),
            min_on=settings.get(names.CONF_MIN_ON, 0),
            min_off=settings.get(names.CONF_MIN_OFF, 0),
            max_off=settings.get(names.CONF_MAX_OFF, DEFAULT_MAX_OFF_SECONDS),
        )
        self.latest = replace(self._fixed, level=0, blocked=Reason.OUT_OF_REACH)
        if names.CONF_CHARGER_SWITCH in settings:
            self.switch = _ChargerSwitch(hass, entry, subentry, self)
            self._fixed = replace(self._fixed, switch_id=self.switch.id)

    @property
    def parts(self) -> list[GuardedLoad]:
        """The load, and then its switch. The policy takes each as a load."""
        return [self, self.switch] if self.switch else [self]

    @property
    def pause(self) -> Pause | None:
        """The guard's pause of this load, once the load has followed it."""
        stored = self._paused_loads.active.get(self.entity_id)
        if stored is None or not stored.is_paused:
            return None
        return Pause(since=stored.since, priority=stored.priority, level=min(stored.level, 1))

    @callback
    def async_observe(self) -> Load:
        """Return the load as the policy needs it, from its present state."""
        state = self._hass.states.get(self.entity_id)
        stored = self._paused_loads.active.get(self.entity_id)
        if state is None or (control := self._control(state)).read(state) is None:
            is_off = state is not None and state.state == "off"
            self.latest = replace(
                self._fixed, level=0, blocked=None if is_off and not stored else Reason.OUT_OF_REACH
            )
            return self.latest

        level = control.level(state) if control.is_number or not self.pause else 0
        own_sensor = self.settings.get(names.CONF_POWER_SENSOR, "")
        draw = measure(self._hass.states.get(own_sensor), Dimension.POWER)
        if not control.is_number:
            level *= not self._is_turned_off_unseen(control, state, draw)
        if not level:
            self._on_since = NEVER
        elif self._on_since is None:
            self._on_since = to_monotonic(state.last_changed_timestamp)
        elif self._on_since == NEVER:
            self._on_since = monotonic()
        current, target = self._temperature(state), self._target(state, stored)
        shortfall = 0 if current is None or target is None else round(target - current, 2)
        is_cooling = (stored.original if stored else state.state) == "cool"
        blocked = self._switcher.blocked(self.entity_id)
        if control is Control.SETPOINT and level and not self._can_set_back(state):
            blocked = blocked or Reason.CANNOT_LOWER
        if control is Control.AMPERES:
            self._note_charger(state, stored, draw)
        action, fixed = state.attributes.get("hvac_action"), self._rated(control, state)
        is_idle = action in ("idle", "off") and not stored
        if draw is not None:
            is_idle = bool(level) and draw < _IDLE_SHARE * fixed.power
        if self.switch and self._hass.states.is_state(self.switch.entity_id, STATE_OFF):
            is_idle = True
        self.latest = replace(
            fixed,
            draw=draw,
            least=control.least(state),
            can_stop=control.can_stop(state) and not self.switch,
            longest_rise=control.longest_rise(state),
            lowered_at=self.lowered_at,
            is_below_floor=self._is_below_floor(current, target, is_cooling=is_cooling),
            previous_priority=self.latest.priority,
            draws_anyway=control is Control.SETPOINT and not level and action == "heating",
            level=level,
            step=control.step(state),
            is_idle=is_idle,
            tells_idle=draw is not None or action is not None,
            shortfall=-shortfall if is_cooling else shortfall,
            on_since=self._on_since or NEVER,
            blocked=blocked,
            protected=self._paused_loads.protection(self.entity_id),
        )
        return self.latest

    @callback
    def async_command(self, command: Command) -> asyncio.Task[bool] | None:
        """Carry out a command of the policy."""
        if (state := self._hass.states.get(self.entity_id)) is None:
            return None
        control = self._control(state)
        if (setting := control.read(state)) is None:
            return None
        pause = self._paused_loads.active.get(self.entity_id) or PausedLoad(
            entry_id=self._entry_id,
            control=control,
            original=setting,
            confirmed=setting,
            wanted=setting,
            level=command.load.level,
            priority=command.load.priority,
            since=monotonic(),
            target=self._target(state, None),
            preset=state.attributes.get(ATTR_PRESET),
        )
        if command.load.runs_throttled and command.load.level and not command.level:
            pause.since = monotonic()  # Until now it was only throttled.
        if command.level >= pause.level - 1e-6:
            wanted = pause.original
        else:
            wanted = control.setting_for(command.level, state, self._setback)
        if wanted == setting and pause.state is not PauseState.ASSUMED:
            return None
        if command.reason is Reason.MAXIMUM_OFF_TIME:
            self._paused_loads.async_protect(self.entity_id, command.reason, RECOVERY_SECONDS)
        return self._switcher.async_command(self.entity_id, pause, wanted, command.reason)

    def _is_turned_off_unseen(self, control: Control, state: State, draw: float | None) -> bool:
        """Return whether a person has turned the load off, though its state does not show that."""
        if (since := self._paused_loads.turned_off_at(self.entity_id)) is None:
            return False
        is_overdue = monotonic() - since > _SHOWING_SECONDS and not control.is_blind(state.state)
        if state.state == STATE_OFF or is_overdue:
            self._paused_loads.forget_turn_off(self.entity_id)
            return False
        return (draw or 0) < _IDLE_SHARE * self._fixed.power

    def _rated(self, control: Control, state: State) -> Load:
        """Give a charger the power of its highest current. Its rating only shows the phases."""
        load = self._fixed
        if control is not Control.AMPERES:
            return load
        most = most_of(state)
        if load.phase is None and load.power > min(1.15 * PHASE_VOLTS * most, _MOST_ON_ONE_PHASE):
            load = replace(load, phase=Phase.ALL)
        volts: float = PHASE_VOLTS
        if load.phase is Phase.ALL and not self._uses_one_phase:
            volts = three_phase_volts(has_neutral=load.has_neutral)
        elif "_" in (load.phase or "") and load.has_neutral and not self._uses_one_phase:
            volts *= 2
        return replace(load, power=most * volts, full_amperes=most)

    def _note_charger(self, state: State, stored: PausedLoad | None, draw: float | None) -> None:
        """Update what depends on the car: the highest current, and the number of phases in use."""
        if stored:
            stored.level = float(stored.original) / most_of(state)
        if draw and (amperes := number_of(state.state)):
            phases = draw / (amperes * PHASE_VOLTS)
            if phases > _ONE_PHASE[0]:  # With less, the car draws less than the set current.
                self._uses_one_phase = phases < _ONE_PHASE[1]

    def _is_below_floor(
        self, current: float | None, target: float | None, *, is_cooling: bool
    ) -> bool | None:
        floor = self._celsius(self.settings.get(names.CONF_COMFORT_FLOOR))
        sign = -1 if is_cooling else 1
        if is_cooling and floor is not None and (target is None or floor <= target):
            floor = None  # It was set for heating.
        if floor is None and target is not None and self._fixed.kind in USUAL_FLOORS:
            floor = target - sign * USUAL_FLOORS[self._fixed.kind]
        self.comfort_floor = floor
        if floor is None or current is None:
            return None
        return sign * (floor - current) > -HYSTERESIS_DEGREES * bool(self.latest.is_below_floor)

    def _can_set_back(self, state: State) -> bool:
        """Return whether a lower setpoint would make a thermostat stop."""
        lowered = Control.SETPOINT.setting_for(0, state, self._setback)
        own = (state.attributes.get(name) for name in (ATTR_TEMPERATURE, "current_temperature"))
        degrees = [each for each in map(number_of, own) if each is not None]
        return state.state != "cool" and float(lowered) < min(degrees)

    def _control(self, state: State) -> Control:
        stored = self._paused_loads.active.get(self.entity_id)
        return stored.control if stored else Control.of(state, self._setback)

    def _temperature(self, state: State) -> float | None:
        if names.CONF_TEMPERATURE_SENSOR not in self.settings:
            return self._celsius(state.attributes.get("current_temperature"))
        sensor = self._hass.states.get(self.settings[names.CONF_TEMPERATURE_SENSOR])
        if sensor is None:
            return None
        return self._celsius(sensor.state, sensor.attributes.get(ATTR_UNIT_OF_MEASUREMENT))

    def _target(self, state: State, stored: PausedLoad | None) -> float | None:
        if names.CONF_TARGET_TEMPERATURE in self.settings:
            return self._celsius(self.settings[names.CONF_TARGET_TEMPERATURE])
        shown = self._celsius(state.attributes.get(ATTR_TEMPERATURE))
        if stored is None or stored.control == Control.SETPOINT:
            return stored.target if stored else shown
        # While off, a thermostat may hide its setpoint, or show a frost protection setpoint.
        asked = stored.target if stored.asked_target is None else self._celsius(stored.asked_target)
        return max(filter(None, (shown, asked)), default=None)

    def _celsius(self, raw: object, unit: str | None = None) -> float | None:
        if (degrees := number_of(raw)) is None:
            return None
        if unit not in TemperatureConverter.VALID_UNITS:
            unit = self._hass.config.units.temperature_unit
        return TemperatureConverter.convert(degrees, unit, UnitOfTemperature.CELSIUS)


class _ChargerSwitch(GuardedLoad):
    """The switch that stops a charger. Turning it off saves the charger's lowest current."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        subentry: ConfigSubentry,
        charger: GuardedLoad,
    ) -> None:
        data = {key: each for key, each in subentry.data.items() if key != names.CONF_POWER_SENSOR}
        data[names.CONF_ENTITY] = data.pop(names.CONF_CHARGER_SWITCH)
        own = replace(subentry, data=MappingProxyType(data), subentry_id=f"{charger.id}_switch")
        super().__init__(hass, entry, own)
        self._charger = charger

    @callback
    @override
    def async_observe(self) -> Load:
        """Take the power from the charger, which has just been observed."""
        load, charger = super().async_observe(), self._charger.latest
        if charger.least:
            self.latest = replace(
                load,
                power=charger.least * charger.power,
                full_amperes=charger.least * (charger.full_amperes or 0),
                phase=charger.phase,
                is_idle=bool(load.level) and (charger.is_idle or not charger.level),
            )
        return self.latest
