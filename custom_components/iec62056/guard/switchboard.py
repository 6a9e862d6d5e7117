"""Holds the claims on loads and carries out commands.

There is one for all guards, because a claim must outlive the guard that made it.
"""

import asyncio
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

from homeassistant.const import ATTR_ENTITY_ID
from homeassistant.core import CALLBACK_TYPE, Context, HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.event import async_track_state_change_event, async_track_time_interval
from homeassistant.helpers.start import async_at_started
from homeassistant.helpers.storage import Store
from homeassistant.util import dt as dt_util
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN, LOGGER
from .controls import Control, Setting
from .model import NEVER, Reason
from .settings import CONF_ENABLED, CONF_ENTITY, CONF_WATCH_ONLY, EVENT_ACTION

SWITCHBOARD: HassKey[Switchboard] = HassKey(f"{DOMAIN}_switchboard")

_VERSION = 1
_CONFIRM_SECONDS = 10
_RETRY_SECONDS = 120
_OVERRIDE_SECONDS = 3600
_TICK = timedelta(seconds=5)


def now() -> float:
    """Return the time in seconds since the epoch, which a restart does not reset."""
    return dt_util.utcnow().timestamp()


@dataclass(kw_only=True)
class StoredClaim:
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


class Switchboard:
    """Switches loads, and makes sure that each gets back what it had."""

    def __init__(self, hass: HomeAssistant) -> None:
        """Start without claims."""
        self.claims: dict[str, StoredClaim] = {}
        self._hass = hass
        self._store = Store[dict[str, Any]](hass, _VERSION, f"{DOMAIN}.claims", atomic_writes=True)
        self._protections: dict[str, tuple[Reason, float]] = {}
        self._failed_at: dict[str, float] = {}
        self._tasks: dict[str, asyncio.Task[bool]] = {}
        self._in_sight: set[str] = set()
        self._stop_ticking: CALLBACK_TYPE | None = None

    async def async_load(self) -> None:
        """Load the claims. They are looked at once the other integrations are up."""
        stored = await self._store.async_load() or {"claims": {}, "protections": {}}
        self.claims = {name: StoredClaim(**claim) for name, claim in stored["claims"].items()}
        self._protections = {
            name: (Reason(reason), until) for name, (reason, until) in stored["protections"].items()
        }
        async_at_started(self._hass, self.async_review)

    def blocked(self, entity_id: str) -> Reason | None:
        """Return why a load cannot be given a command now."""
        if entity_id in self._tasks:
            return Reason.SWITCHING
        has_failed = now() - self._failed_at.get(entity_id, NEVER) < _RETRY_SECONDS
        return Reason.NOT_RESPONDING if has_failed else None

    def protection(self, entity_id: str) -> Reason | None:
        """Return why only the hard limits may pause a load now."""
        reason, until = self._protections.get(entity_id, (None, NEVER))
        return reason if now() < until else None

    @callback
    def async_protect(self, entity_id: str, reason: Reason, seconds: float) -> None:
        """Shield a load from the soft limits for a while."""
        self._protections = {n: p for n, p in self._protections.items() if p[1] > now()}
        self._protections[entity_id] = (reason, now() + seconds)
        self._store.async_delay_save(self._as_dict)

    @callback
    def async_command(
        self, entity_id: str, claim: StoredClaim, setting: Setting, reason: Reason
    ) -> asyncio.Task[bool]:
        """Bring a load to a setting. The task tells whether it was seen to follow."""
        claim.wanted, self.claims[entity_id] = setting, claim
        self._tasks[entity_id] = task = self._hass.async_create_background_task(
            self._async_carry_out(entity_id, claim, reason),
            f"switch {entity_id}",
            eager_start=False,
        )
        self._async_keep_ticking()
        return task

    @callback
    def async_review(self, _: HomeAssistant | datetime | None = None) -> None:
        """Compare the claims with the loads, and give back those that no guard answers for."""
        for entity_id, claim in list(self.claims.items()):
            is_known = self._observe(entity_id, claim)
            if entity_id not in self.claims or self._has_guard(entity_id, claim):
                continue
            blocked = self.blocked(entity_id)
            if not is_known or blocked is Reason.NOT_RESPONDING:
                self._report_stranded(entity_id)
            elif blocked is None and claim.held != claim.original:
                self.async_command(entity_id, claim, claim.original, Reason.GUARD_OFF)
        self._async_keep_ticking()

    @callback
    def async_rename(self, old: str, new: str) -> None:
        """Follow a load whose entity id has changed."""
        if old in self.claims:
            self.claims[new] = self.claims.pop(old)
            self._store.async_delay_save(self._as_dict)

    def _has_guard(self, entity_id: str, claim: StoredClaim) -> bool:
        entry = self._hass.config_entries.async_get_entry(claim.entry_id)
        return (
            entry is not None
            and not entry.disabled_by
            and entry.options[CONF_ENABLED]
            and not entry.options[CONF_WATCH_ONLY]
            and any(load.data[CONF_ENTITY] == entity_id for load in entry.subentries.values())
        )

    def _observe(self, entity_id: str, claim: StoredClaim) -> bool:
        """Bring a claim up to date with its load. Return False if the load is out of reach."""
        seen = Control(claim.control).read(self._hass.states.get(entity_id))
        if seen is None:
            self._in_sight.discard(entity_id)
            return False
        was_in_sight = entity_id in self._in_sight
        self._in_sight.add(entity_id)
        if seen == claim.held:
            # A pause that did not take may still arrive late, so its claim stays a while.
            if seen == claim.original and self.blocked(entity_id) is None:
                self._release(entity_id)
        elif claim.wanted == claim.held:
            # Not our doing. A load that comes back from an outage was not switched by a person.
            self._release(entity_id)
            if was_in_sight:
                self.async_protect(entity_id, Reason.MANUAL_OVERRIDE, _OVERRIDE_SECONDS)
        elif claim.wanted == claim.original:
            self._release(entity_id)
        else:
            # Devices round what they are told.
            claim.held = claim.wanted = seen
            self._failed_at.pop(entity_id, None)
            self._store.async_delay_save(self._as_dict)
        return True

    def _release(self, entity_id: str) -> None:
        del self.claims[entity_id]
        self._in_sight.discard(entity_id)
        self._failed_at.pop(entity_id, None)
        self._store.async_delay_save(self._as_dict)
        ir.async_delete_issue(self._hass, DOMAIN, f"load_stranded_{entity_id}")

    def _report_stranded(self, entity_id: str) -> None:
        ir.async_create_issue(
            self._hass,
            DOMAIN,
            f"load_stranded_{entity_id}",
            is_fixable=False,
            is_persistent=True,
            severity=ir.IssueSeverity.ERROR,
            translation_key="load_stranded",
            translation_placeholders={"entity_id": entity_id},
        )

    async def _async_carry_out(self, entity_id: str, claim: StoredClaim, reason: Reason) -> bool:
        if claim.wanted == claim.original:
            action = "resume"
        else:
            action = "throttle" if claim.control == Control.PERCENT and claim.wanted else "pause"
        event = {ATTR_ENTITY_ID: entity_id, "entry_id": claim.entry_id, "reason": reason.value}
        try:
            # On disk first: after a power cut we must know what we paused.
            await self._store.async_save(self._as_dict())
            context = Context()
            self._hass.bus.async_fire(EVENT_ACTION, event | {"action": action}, context=context)
            for _ in range(2):
                if await self._async_try(entity_id, claim, context):
                    return True
            LOGGER.warning("%s did not follow the peak guard; it is tried again later", entity_id)
            self._failed_at[entity_id] = now()
            self._hass.bus.async_fire(EVENT_ACTION, event | {"action": "fail"})
            return False
        finally:
            del self._tasks[entity_id]

    async def _async_try(self, entity_id: str, claim: StoredClaim, context: Context) -> bool:
        followed = asyncio.Event()

        @callback
        def check(_: object = None) -> None:
            if self.claims.get(entity_id) is claim:
                self._observe(entity_id, claim)
            if self.claims.get(entity_id) is not claim or claim.held == claim.wanted:
                followed.set()

        domain, call = Control(claim.control).call(entity_id, claim.wanted)
        data = call.data | {ATTR_ENTITY_ID: entity_id}
        unsubscribe = async_track_state_change_event(self._hass, entity_id, check)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CONFIRM_SECONDS):
                    await self._hass.services.async_call(
                        domain, call.service, data, blocking=True, context=context
                    )
                    check()
                    await followed.wait()
        # The action is another integration's, and may raise anything.
        except Exception as error:  # noqa: BLE001
            LOGGER.debug("Switching %s raised %r", entity_id, error)
        finally:
            unsubscribe()
        return followed.is_set()

    @callback
    def _async_keep_ticking(self) -> None:
        if self.claims and not self._stop_ticking:
            self._stop_ticking = async_track_time_interval(
                self._hass, self.async_review, _TICK, cancel_on_shutdown=True
            )
        elif self._stop_ticking and not self.claims:
            self._stop_ticking()
            self._stop_ticking = None

    def _as_dict(self) -> dict[str, Any]:
        return {
            "claims": {name: asdict(claim) for name, claim in self.claims.items()},
            "protections": {name: [r.value, t] for name, (r, t) in self._protections.items()},
        }
