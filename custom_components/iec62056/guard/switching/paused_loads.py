"""Keeps the records of paused loads in step with what the loads show and what people do.

`record.py` has the states of a record. Two promises decide every rule here: a load that a guard
has paused is restored, and a load that a person has set is left as that person set it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from homeassistant.const import ATTR_TEMPERATURE, STATE_OFF, STATE_ON
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM

from ...common.clock import monotonic, now, to_monotonic, to_wall
from ...common.entries import is_guard
from ...common.storage import UNREADABLE, Json, StoredFile, read_field, read_section
from ...const import DOMAIN
from ..policy.model import NEVER, Reason
from .controls import Control, Setting, number_of
from .external_calls import ExternalCall
from .record import ATTR_PRESET, NO_PRESET, PausedLoad, PauseState

_OVERRIDE_SECONDS = 3600
# For this long after a change, a state may still bounce, be rounded, or follow a person's action.
_SETTLE_SECONDS = 20
# A slow device may show a pause this late. Home Assistant saves states every 15 minutes, so after
# a power cut it can also restore a load to a pause of this age.
_REMEMBER_SECONDS = 1200
_START_UP_SECONDS = 300
# A polled device may report a state from before our command. Its next poll corrects that.
_POLL_SECONDS = 65
_ROUNDING = 1.0


@dataclass
class _Released:
    pause: PausedLoad
    reactivate_until: float
    forget_at: float


class PausedLoads:
    """The records of all guards, by entity id. Times are on the monotonic clock."""

    def __init__(self, hass: HomeAssistant) -> None:
        """Start empty."""
        self.active: dict[str, PausedLoad] = {}
        self.unreadable: set[str] = set()  # The loads whose stored record could not be read.
        self._hass = hass
        self._file = StoredFile(hass, "claims", self._as_dict)
        self._released: dict[str, _Released] = {}
        self._suspended: dict[str, PausedLoad] = {}
        # When a person turned a load off, until the load shows that. Some loads never do.
        self._turned_off: dict[str, float | None] = {}
        # Why and until when only the hard limits may pause a load.
        self._protections: dict[str, tuple[Reason, float]] = {}
        self._save_number = 0  # Tells a file that was just saved from an older file.
        # In memory only.
        self._has_records = False
        self._commanded_at: dict[str, float] = {}
        self._commanded_from: dict[str, Setting] = {}
        self._external_call_at: dict[str, float] = {}
        self._was_available: set[str] = set()

    @property
    def watched(self) -> set[str]:
        """The entities for which `async_observe` must be called."""
        return {*self.active, *self._released, *self._suspended, *self._turned_off}

    async def async_load(self) -> bool:
        """Load the file. Return False if the file or its records are missing or unreadable."""
        await self._file.async_load(self._parse)
        return self._has_records

    async def async_save(self) -> None:
        """Save now."""
        await self._file.async_save()

    async def async_save_and_verify(self) -> bool:
        """Save now, and return whether the records have reached the disk."""
        self._save_number = number = self._save_number + 1
        await self._file.async_save()
        return read_field(await self._file.async_read_back(), "save_number", int, 0) >= number

    def protection(self, entity_id: str) -> Reason | None:
        """Return why only the hard limits may pause a load now, if that is so."""
        reason, until = self._protections.get(entity_id, (None, NEVER))
        return reason if monotonic() < until else None

    def turned_off_at(self, entity_id: str) -> float | None:
        """Return when a person turned off a load that still shows on. Start to watch for that."""
        return self._turned_off.setdefault(entity_id, None)

    def forget_turn_off(self, entity_id: str) -> None:
        """Trust the load's state again."""
        self._turned_off[entity_id] = None

    def stop_watching(self, entity_id: str) -> None:
        """Stop watching for a person to turn a load off, unless that has happened."""
        if self._turned_off.get(entity_id) is None:
            self._turned_off.pop(entity_id, None)

    @callback
    def async_protect(self, entity_id: str, reason: Reason, seconds: float) -> None:
        """Let only the hard limits pause a load for a while."""
        self._protections = {n: p for n, p in self._protections.items() if p[1] > monotonic()}
        self._protections[entity_id] = (reason, monotonic() + seconds)
        self.async_changed()

    @callback
    def async_note_command(self, entity_id: str, pause: PausedLoad, setting: Setting) -> None:
        """Note a command that is about to be sent."""
        pause.command(setting)
        if registered := er.async_get(self._hass).async_get(entity_id):
            pause.registry_id = registered.id
        self.active[entity_id] = pause
        self._commanded_at[entity_id] = monotonic()
        self._commanded_from[entity_id] = pause.confirmed
        self._released.pop(entity_id, None)
        self._external_call_at.pop(entity_id, None)

    @callback
    def async_undo_command(self, entity_id: str, before: PausedLoad) -> None:
        """Put a record back as it was before a command that is not sent after all."""
        if entity_id in self.active and (before.needs_restore or before.unconfirmed is not None):
            self.active[entity_id] = before
        else:
            self.active.pop(entity_id, None)

    @callback
    def async_note_external_call(self, call: ExternalCall) -> None:
        """Note somebody else's action on a load. If it asks for our pause, we do not restore."""
        entity_id, service, data = call
        self._external_call_at[entity_id] = monotonic()
        self._released.pop(entity_id, None)
        if entity_id in self._turned_off and (mode := Control.ON_OFF.asked_by(service, data)):
            self._turned_off[entity_id] = monotonic() if mode == STATE_OFF else None
        if data.get(ATTR_TEMPERATURE) is not None:
            self._suspended.pop(entity_id, None)
        self.async_changed()
        if (pause := self.active.get(entity_id)) is None:
            return
        asked = pause.control.asked_by(service, data)
        ours = (pause.confirmed, pause.wanted, pause.unconfirmed)
        if asked in ours and asked not in (None, pause.original):
            del self.active[entity_id]
        elif pause.state is PauseState.ASSUMED and asked == STATE_ON:
            del self.active[entity_id]
            self._start_override(entity_id, pause)
        elif pause.control is not Control.SETPOINT:
            pause.asked_target = number_of(data.get(ATTR_TEMPERATURE)) or pause.asked_target
        elif not pause.is_own_preset(data.get(ATTR_PRESET)):
            self._suspend(entity_id)
        elif ATTR_PRESET in data and pause.preset not in (None, NO_PRESET):
            pause.ends_preset = data[ATTR_PRESET] == NO_PRESET

    @callback
    def async_forget(self, entity_id: str) -> None:
        """Delete a load's record, so that nothing restores the load."""
        for records in (self.active, self._suspended, self._released):
            records.pop(entity_id, None)
        self.async_changed()

    def record_of(self, entity_id: str) -> PausedLoad | None:
        """Return a load's active or suspended record."""
        return self.active.get(entity_id) or self._suspended.get(entity_id)

    @callback
    def async_rename(self, old: str, new: str) -> None:
        """Follow a load whose entity id has changed."""
        by_entity: tuple[dict[str, Any], ...] = (
            self.active,
            self._released,
            self._suspended,
            self._turned_off,
            self._protections,
            self._commanded_at,
            self._commanded_from,
            self._external_call_at,
        )
        for each in by_entity:
            if old in each:
                each[new] = each.pop(old)
        self.async_changed()

    @callback
    def async_observe(self, entity_id: str, *, is_waiting: bool) -> bool:
        """Update a load's record from the load's state. Return False if the load is unavailable.

        `is_waiting` says that a command is under way, or has failed only just now.
        """
        self._review_released(entity_id)
        self._review_suspended(entity_id)
        if (pause := self.active.get(entity_id)) is None:
            return True
        if (shown := self._read(entity_id, pause)) is None:
            self._was_available.discard(entity_id)
            return False
        was_available = entity_id in self._was_available
        self._was_available.add(entity_id)
        if self._has_new_preset(entity_id, pause):
            self._suspend(entity_id)
        elif shown == pause.confirmed:
            if not (pause.needs_restore or is_waiting):
                sent = pause.wanted if pause.unconfirmed is None else pause.unconfirmed
                self._release(entity_id, sent, _REMEMBER_SECONDS)
        elif pause.is_restoring and shown != pause.unconfirmed:
            self._release(entity_id, pause.confirmed, _SETTLE_SECONDS)
        elif shown == pause.unconfirmed or self._follows_command(entity_id, pause, shown):
            pause.confirm(shown, self._preset(entity_id))
            self.async_changed()
        else:
            may_be_stale = self._since_command(entity_id) < _POLL_SECONDS
            self._release(
                entity_id, pause.confirmed, _POLL_SECONDS if may_be_stale else _SETTLE_SECONDS
            )
            # A load that comes back from an outage was not switched by a person.
            if was_available:
                self._start_override(entity_id, pause)
        return True

    @callback
    def async_changed(self) -> None:
        """Schedule a save. Without a guard and a paused load, the file is deleted instead."""
        entries = self._hass.config_entries.async_entries(DOMAIN)
        if self.active or self._suspended or any(map(is_guard, entries)):
            self._file.async_changed(urgent=True)
        else:
            self._hass.async_create_task(self._file.async_remove())

    def _start_override(self, entity_id: str, pause: PausedLoad) -> None:
        # A person's new current for a charger is a new maximum, and no wish to exceed the limits.
        if pause.control is not Control.AMPERES:
            self.async_protect(entity_id, Reason.MANUAL_OVERRIDE, _OVERRIDE_SECONDS)

    def _read(self, entity_id: str, pause: PausedLoad) -> Setting | None:
        """Return the setting that a load shows, or that it is assumed to have."""
        shown = pause.control.read(self._hass.states.get(entity_id))
        if pause.state is not PauseState.ASSUMED or shown is None:
            return shown
        if shown == STATE_OFF:  # The load can show its pause after all, and was only slow.
            pause.state = PauseState.CONFIRMED
            return shown
        return pause.confirmed

    def _preset(self, entity_id: str) -> str | None:
        state = self._hass.states.get(entity_id)
        return state.attributes.get(ATTR_PRESET) if state else None

    def _has_new_preset(self, entity_id: str, pause: PausedLoad) -> bool:
        if pause.control is not Control.SETPOINT or not pause.is_paused:
            return False
        preset = self._preset(entity_id)
        # Some thermostats show any setpoint from outside as a preset, a moment later.
        is_settling = self._since_command(entity_id) < _SETTLE_SECONDS
        if is_settling and self._read(entity_id, pause) == pause.confirmed:
            pause.paused_preset = preset
        return preset != pause.paused_preset and not pause.is_own_preset(preset)

    def _follows_command(self, entity_id: str, pause: PausedLoad, shown: Setting) -> bool:
        """Return whether a new setting is the device's response to our command."""
        if shown == pause.wanted:
            return True
        if isinstance(shown, str) or isinstance(pause.wanted, str) or shown == pause.original:
            return False
        if self._had_external_call(entity_id):
            return False
        is_number, rounding = pause.control.is_number, _ROUNDING
        if self._since_command(entity_id) < _SETTLE_SECONDS:
            # A device may round, clamp or lag. A number outside this range was set in its app.
            low, high = sorted((float(self._commanded_from[entity_id]), pause.wanted))
            return not is_number or low - rounding <= shown <= high + rounding
        if not is_number and self._hass.config.units is US_CUSTOMARY_SYSTEM:
            rounding *= 2  # The device may round to whole degrees Celsius.
        return pause.wanted != pause.confirmed and abs(shown - pause.wanted) <= rounding

    def _since_command(self, entity_id: str) -> float:
        return monotonic() - self._commanded_at.get(entity_id, NEVER)

    def _had_external_call(self, entity_id: str) -> bool:
        return monotonic() - self._external_call_at.get(entity_id, NEVER) < _SETTLE_SECONDS

    def _suspend(self, entity_id: str) -> None:
        pause = self.active.pop(entity_id)
        paused = pause.confirmed if pause.unconfirmed is None else pause.unconfirmed
        if paused != pause.original:
            self._suspended.setdefault(entity_id, pause.inactive(PauseState.SUSPENDED, paused))
        self._external_call_at[entity_id] = monotonic()
        self._start_override(entity_id, pause)

    def _review_suspended(self, entity_id: str) -> None:
        """Reactivate a record if the thermostat returns to our setpoint when the preset ends."""
        pause = self._suspended.get(entity_id)
        if not pause or entity_id in self.active or self._had_external_call(entity_id):
            return
        shown, preset = self._read(entity_id, pause), self._preset(entity_id)
        if shown is None or not pause.is_own_preset(preset):
            return
        del self._suspended[entity_id]
        if shown == pause.confirmed:
            self.active[entity_id] = replace(
                pause, state=PauseState.CONFIRMED, paused_preset=preset
            )
        self.async_changed()

    def _release(self, entity_id: str, paused: Setting, reactivate_seconds: float) -> None:
        pause = self.active.pop(entity_id)
        self._was_available.discard(entity_id)
        if paused != pause.original and not self._had_external_call(entity_id):
            self._released[entity_id] = _Released(
                pause.inactive(PauseState.RELEASED, paused),
                monotonic() + reactivate_seconds,
                monotonic() + _REMEMBER_SECONDS,
            )
        self.async_changed()

    def _review_released(self, entity_id: str) -> None:
        """Reactivate a record if its load falls back to our pause by itself."""
        if (released := self._released.get(entity_id)) is None:
            return
        is_paused = self._read(entity_id, released.pause) == released.pause.confirmed
        if is_paused and monotonic() < released.reactivate_until:
            self.active[entity_id] = replace(released.pause, state=PauseState.CONFIRMED)
            self._protections.pop(entity_id, None)
        if is_paused or monotonic() >= released.forget_at:
            del self._released[entity_id]
            self.async_changed()

    def _parse(self, stored: Json) -> None:
        def records(section: str, state: PauseState | None = None) -> dict[str, PausedLoad]:
            found, parsed = read_section(stored, section), {}
            for name in list(found):
                try:
                    parsed[name] = PausedLoad.from_dict(found[name], state)
                except UNREADABLE:
                    del found[name]
                    self.unreadable |= {name} if state is not PauseState.RELEASED else set()
            return parsed

        self.active, self._suspended = records("claims"), records("shelved", PauseState.SUSPENDED)
        self._has_records = "claims" in stored
        self._save_number = read_field(stored, "save_number", int, 0)
        until = monotonic() + _START_UP_SECONDS
        self._released = {
            name: _Released(pause, until, until)
            for name, pause in records("released", PauseState.RELEASED).items()
        }
        turned_off: dict[str, float] = read_field(stored, "turned_off", dict[str, float], {})
        self._turned_off = {name: to_monotonic(time) for name, time in turned_off.items()}
        for name, protection in read_section(stored, "protections").items():
            with suppress(*UNREADABLE):
                seconds_left = min(protection[1] - now(), _OVERRIDE_SECONDS)
                self._protections[name] = Reason(protection[0]), monotonic() + seconds_left

    def _as_dict(self) -> dict[str, Any]:
        return {
            "save_number": self._save_number,
            "claims": {name: pause.as_dict() for name, pause in self.active.items()},
            "released": {name: each.pause.as_dict() for name, each in self._released.items()},
            "turned_off": {
                name: to_wall(t) for name, t in self._turned_off.items() if t is not None
            },
            "shelved": {name: pause.as_dict() for name, pause in self._suspended.items()},
            "protections": {
                name: [r.value, to_wall(t)] for name, (r, t) in self._protections.items()
            },
        }
