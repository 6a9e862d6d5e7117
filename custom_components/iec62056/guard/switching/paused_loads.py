"""The paused_loads of loads that are ours to give back, kept in step with what the loads show."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from homeassistant.const import ATTR_TEMPERATURE, STATE_OFF, STATE_ON
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM

from ...common.clock import now
from ...const import DOMAIN
from ..policy.model import NEVER, Reason
from .controls import Control, Setting, number_of
from .external_calls import ExternalCall

_VERSION = 1
_OVERRIDE_SECONDS = 3600
# So long after a change, a state may still bounce, be rounded, or follow a person's action.
_SETTLE_SECONDS = 20
# A slow device may show a pause this late. It also outlasts the 15 minutes between Home
# Assistant's saves of states, from which a power cut can bring a load back paused.
_REMEMBER_SECONDS = 1200
_START_UP_SECONDS = 300
# A poll may answer from before a command, and the next one puts that right.
_POLL_SECONDS = 65
_ROUNDING = 1.0
ATTR_PRESET, NO_PRESET = "preset_mode", "none"


@dataclass(kw_only=True)
class PausedLoad:
    """A load that is ours to give back."""

    entry_id: str
    control: str
    original: Setting
    held: Setting  # What the load was last seen to have from us.
    wanted: Setting
    level: float  # The level of `original`.
    priority: int
    since: float
    target: float | None = None  # Many thermostats hide their setpoint while off.
    asked_target: float | None = None  # By a person since, in the entity's unit.
    unseen: Setting | None = None  # A pause that was sent, and that the load has not shown.
    is_undone: bool = False  # The original has been sent after that.
    is_assumed: bool = False  # The load cannot show its pause.
    preset: str | None = None  # Of a thermostat that is set back: before that, and since.
    held_preset: str | None = None
    is_preset_ended: bool = False  # By a person, when our setback had hidden it already.

    @property
    def is_owed(self) -> bool:
        """Whether the load may have a setting from us, whatever it shows."""
        return self.held != self.original or (self.unseen is not None and not self.is_undone)

    def is_own_preset(self, preset: object) -> bool:
        """Tell whether a preset is no new choice of a person's."""
        return preset in (None, NO_PRESET, self.preset)


@dataclass
class _Released:
    pause: PausedLoad  # With the paused setting as `held`.
    revive_until: float
    forget_at: float


class PausedLoads:
    """Claims, recently released pauses, and loads that are shielded for a while."""

    def __init__(self, hass: HomeAssistant) -> None:
        """Start empty."""
        self.pauses: dict[str, PausedLoad] = {}
        self._hass = hass
        self._store = Store[dict[str, Any]](hass, _VERSION, f"{DOMAIN}.claims", atomic_writes=True)
        self._released: dict[str, _Released] = {}
        # Setbacks under a person's preset. A thermostat goes back to ours when that ends.
        self._shelved: dict[str, PausedLoad] = {}
        # When a person last turned each load off, until it shows that, as some never do.
        self._turned_off: dict[str, float | None] = {}
        self._protections: dict[str, tuple[Reason, float]] = {}
        self._commanded_at: dict[str, float] = {}
        self._commanded_from: dict[str, Setting] = {}
        self._touched_at: dict[str, float] = {}
        self._in_sight: set[str] = set()

    @property
    def watched(self) -> set[str]:
        """The entities that `async_observe` should be called for."""
        return {*self.pauses, *self._released, *self._shelved, *self._turned_off}

    async def async_load(self) -> None:
        """Load what was stored."""
        stored = await self._store.async_load() or {}
        self.pauses = {n: PausedLoad(**pause) for n, pause in stored.get("claims", {}).items()}
        self._released = {
            name: _Released(PausedLoad(**pause), *[now() + _START_UP_SECONDS] * 2)
            for name, pause in stored.get("released", {}).items()
        }
        self._turned_off = stored.get("turned_off", {})
        self._shelved = {n: PausedLoad(**pause) for n, pause in stored.get("shelved", {}).items()}
        self._protections = {
            name: (Reason(reason), until)
            for name, (reason, until) in stored.get("protections", {}).items()
        }

    async def async_save(self) -> None:
        """Save now."""
        await self._store.async_save(self._as_dict())

    def protection(self, entity_id: str) -> Reason | None:
        """Return why only the hard limits may pause a load now."""
        reason, until = self._protections.get(entity_id, (None, NEVER))
        return reason if now() < until else None

    def turned_off_at(self, entity_id: str) -> float | None:
        """Return when a person turned a load off that has not shown it, and watch for that."""
        return self._turned_off.setdefault(entity_id, None)

    def forget_turn_off(self, entity_id: str) -> None:
        """Go by what the load shows again."""
        self._turned_off[entity_id] = None

    def stop_watching(self, entity_id: str) -> None:
        """Watch a load for being turned off no longer, unless it is off."""
        if self._turned_off.get(entity_id) is None:
            self._turned_off.pop(entity_id, None)

    @callback
    def async_protect(self, entity_id: str, reason: Reason, seconds: float) -> None:
        """Shield a load from the soft limits for a while."""
        self._protections = {n: p for n, p in self._protections.items() if p[1] > now()}
        self._protections[entity_id] = (reason, now() + seconds)
        self._changed()

    @callback
    def async_want(self, entity_id: str, pause: PausedLoad, setting: Setting) -> None:
        """Note a command that is about to be given."""
        pause.wanted, self.pauses[entity_id] = setting, pause
        if setting != pause.original:
            pause.unseen, pause.is_undone = setting, False
        self._commanded_at[entity_id], self._commanded_from[entity_id] = now(), pause.held
        self._released.pop(entity_id, None)
        self._touched_at.pop(entity_id, None)

    @callback
    def async_sent(self, pause: PausedLoad) -> None:
        """Note that the action for the wanted setting has been taken without an error."""
        pause.is_undone = pause.wanted == pause.original
        if pause.is_assumed and pause.is_undone:
            pause.held = pause.original
        self._changed()

    @callback
    def async_assume(self, pause: PausedLoad) -> None:
        """Take a load that cannot show its pause to have followed."""
        pause.held, pause.is_assumed, pause.unseen = pause.wanted, True, None
        self._changed()

    @callback
    def async_note_external_call(self, external_call: ExternalCall) -> None:
        """Note somebody else's action on a load. One that asks for our pause makes it theirs."""
        entity_id, service, data = external_call
        self._touched_at[entity_id] = now()
        self._released.pop(entity_id, None)
        if entity_id in self._turned_off and (mode := Control.ON_OFF.asked_by(service, data)):
            self._turned_off[entity_id] = now() if mode == STATE_OFF else None
        if data.get(ATTR_TEMPERATURE) is not None:
            self._shelved.pop(entity_id, None)
        self._changed()
        if (pause := self.pauses.get(entity_id)) is None:
            return
        asked = Control(pause.control).asked_by(service, data)
        if (
            asked is not None
            and asked != pause.original
            and asked in (pause.held, pause.wanted, pause.unseen)
        ):
            del self.pauses[entity_id]
        elif pause.is_assumed and asked == STATE_ON:
            del self.pauses[entity_id]
            self._override(entity_id, pause)
        elif pause.control != Control.SETPOINT:
            pause.asked_target = number_of(data.get(ATTR_TEMPERATURE)) or pause.asked_target
        elif not pause.is_own_preset(data.get(ATTR_PRESET)):
            self._shelve(entity_id)
        elif ATTR_PRESET in data and pause.preset not in (None, NO_PRESET):
            pause.is_preset_ended = data[ATTR_PRESET] == NO_PRESET

    @callback
    def async_rename(self, old: str, new: str) -> None:
        """Follow a load whose entity id has changed."""
        if old in self.pauses:
            self.pauses[new] = self.pauses.pop(old)
        if old in self._shelved:
            self._shelved[new] = self._shelved.pop(old)
        self._changed()

    @callback
    def async_observe(self, entity_id: str, *, is_waiting: bool) -> bool:
        """Bring a pause up to date with its load. Return False if the load is out of reach.

        `is_waiting` says that a command is under way, or has failed only just now.
        """
        self._revive_or_forget(entity_id)
        self._take_off_shelf(entity_id)
        if (pause := self.pauses.get(entity_id)) is None:
            return True
        if (seen := self._read(entity_id, pause)) is None:
            self._in_sight.discard(entity_id)
            return False
        was_in_sight = entity_id in self._in_sight
        self._in_sight.add(entity_id)
        if self._has_new_preset(entity_id, pause):
            self._shelve(entity_id)
        elif seen == pause.held:
            if not (pause.is_owed or is_waiting):
                self._release(
                    entity_id,
                    pause.wanted if pause.unseen is None else pause.unseen,
                    _REMEMBER_SECONDS,
                )
        elif pause.wanted == pause.original and seen != pause.unseen:
            self._release(entity_id, pause.held, _SETTLE_SECONDS)
        elif seen == pause.unseen or self._is_ours(entity_id, pause, seen):
            pause.wanted = pause.original if pause.wanted == pause.original else seen
            pause.held, pause.unseen, pause.held_preset = seen, None, self._preset(entity_id)
            self._changed()
        else:
            may_be_stale = self._since_command(entity_id) < _POLL_SECONDS
            self._release(entity_id, pause.held, _POLL_SECONDS if may_be_stale else _SETTLE_SECONDS)
            # A load that comes back from an outage was not switched by a person.
            if was_in_sight:
                self._override(entity_id, pause)
        return True

    def _override(self, entity_id: str, pause: PausedLoad) -> None:
        # A charger's new current is a new ceiling, and no wish to break the limits.
        if pause.control != Control.AMPERES:
            self.async_protect(entity_id, Reason.MANUAL_OVERRIDE, _OVERRIDE_SECONDS)

    def _read(self, entity_id: str, pause: PausedLoad) -> Setting | None:
        seen = Control(pause.control).read(self._hass.states.get(entity_id))
        if pause.is_assumed and seen == STATE_OFF:
            pause.is_assumed = False  # It was only slow.
        return pause.held if pause.is_assumed and seen is not None else seen

    def _preset(self, entity_id: str) -> str | None:
        state = self._hass.states.get(entity_id)
        return state.attributes.get(ATTR_PRESET) if state else None

    def _has_new_preset(self, entity_id: str, pause: PausedLoad) -> bool:
        if pause.control != Control.SETPOINT or pause.held == pause.original:
            return False
        preset = self._preset(entity_id)
        # Some thermostats name any setpoint from outside as a preset, a moment later.
        if self._since_command(entity_id) < _SETTLE_SECONDS:
            pause.held_preset = (
                preset if self._read(entity_id, pause) == pause.held else pause.held_preset
            )
        return preset != pause.held_preset and not pause.is_own_preset(preset)

    def _shelve(self, entity_id: str) -> None:
        pause = self.pauses.pop(entity_id)
        if (paused := pause.held if pause.unseen is None else pause.unseen) != pause.original:
            shelved = replace(pause, held=paused, wanted=paused, unseen=None)
            self._shelved.setdefault(entity_id, shelved)
        self._touched_at[entity_id] = now()
        self._override(entity_id, pause)

    def _take_off_shelf(self, entity_id: str) -> None:
        pause = self._shelved.get(entity_id)
        if not pause or entity_id in self.pauses or self._was_touched(entity_id):
            return
        seen, preset = self._read(entity_id, pause), self._preset(entity_id)
        if seen is None or not pause.is_own_preset(preset):
            return
        del self._shelved[entity_id]
        if seen == pause.held:
            self.pauses[entity_id] = replace(pause, held_preset=preset)
        self._changed()

    def _is_ours(self, entity_id: str, pause: PausedLoad, seen: Setting) -> bool:
        """Tell whether a new setting is what the device has made of our command."""
        if seen == pause.wanted:
            return True
        if isinstance(seen, str) or isinstance(pause.wanted, str) or seen == pause.original:
            return False
        if self._was_touched(entity_id):
            return False
        is_number, rounding = Control(pause.control).is_number, _ROUNDING
        if self._since_command(entity_id) < _SETTLE_SECONDS:
            # A device may round, clamp or lag. A number beyond both ends was set in its app.
            low, high = sorted((float(self._commanded_from[entity_id]), pause.wanted))
            return not is_number or low - rounding <= seen <= high + rounding
        if not is_number and self._hass.config.units is US_CUSTOMARY_SYSTEM:
            rounding *= 2  # The device may round to whole degrees Celsius.
        return pause.wanted != pause.held and abs(seen - pause.wanted) <= rounding

    def _since_command(self, entity_id: str) -> float:
        return now() - self._commanded_at.get(entity_id, NEVER)

    def _was_touched(self, entity_id: str) -> bool:
        return now() - self._touched_at.get(entity_id, NEVER) < _SETTLE_SECONDS

    def _release(self, entity_id: str, paused: Setting, revive_seconds: float) -> None:
        pause = self.pauses.pop(entity_id)
        self._in_sight.discard(entity_id)
        if paused != pause.original and not self._was_touched(entity_id):
            self._released[entity_id] = _Released(
                replace(pause, held=paused, wanted=paused, unseen=None, is_assumed=False),
                now() + revive_seconds,
                now() + _REMEMBER_SECONDS,
            )
        self._changed()

    def _revive_or_forget(self, entity_id: str) -> None:
        """Take a pause up again if its load falls back to our pause by itself."""
        if (released := self._released.get(entity_id)) is None:
            return
        is_paused = self._read(entity_id, released.pause) == released.pause.held
        if is_paused and now() < released.revive_until:
            self.pauses[entity_id] = released.pause
            self._protections.pop(entity_id, None)
        if is_paused or now() >= released.forget_at:
            del self._released[entity_id]
            self._changed()

    def _changed(self) -> None:
        self._store.async_delay_save(self._as_dict)

    def _as_dict(self) -> dict[str, Any]:
        return {
            "claims": {name: asdict(pause) for name, pause in self.pauses.items()},
            "released": {name: asdict(each.pause) for name, each in self._released.items()},
            "turned_off": {name: time for name, time in self._turned_off.items() if time},
            "shelved": {name: asdict(pause) for name, pause in self._shelved.items()},
            "protections": {name: [r.value, t] for name, (r, t) in self._protections.items()},
        }
