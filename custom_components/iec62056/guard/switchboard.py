"""Carries out commands, and gives back the loads that no guard answers for.

There is one for all guards, because a claim must outlive the guard that made it.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from homeassistant.const import ATTR_ENTITY_ID, EVENT_CALL_SERVICE, SERVICE_TURN_OFF, STATE_OFF
from homeassistant.core import CALLBACK_TYPE, Context, Event, HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.event import async_track_state_change_event, async_track_time_interval
from homeassistant.helpers.start import async_at_started
from homeassistant.helpers.target import TargetSelection, async_extract_referenced_entity_ids
from homeassistant.util.hass_dict import HassKey

from ..common.clock import now
from ..const import DOMAIN, LOGGER
from .claims import Ledger, StoredClaim
from .controls import LOAD_DOMAINS, Control, Setting
from .model import NEVER, Reason
from .settings import CONF_ENABLED, CONF_ENTITY, CONF_WATCH_ONLY, EVENT_ACTION

SWITCHBOARD: HassKey[Switchboard] = HassKey(f"{DOMAIN}_switchboard")

_CONFIRM_SECONDS = 10
_RETRY_SECONDS = 120
_TICK = timedelta(seconds=5)
_STRANDED = "load_stranded"


class Switchboard:
    """Switches loads, and makes sure that each gets back what it had."""

    def __init__(self, hass: HomeAssistant) -> None:
        """Start without claims."""
        self.ledger = Ledger(hass)
        self._hass = hass
        self._failed_at: dict[str, float] = {}
        self._tasks: dict[str, asyncio.Task[bool]] = {}
        self._contexts: set[str] = set()
        self._stranded: set[str] = set()
        self._stop_watching: list[CALLBACK_TYPE] = []

    async def async_load(self) -> None:
        """Load the claims. They are looked at once the other integrations are up."""
        await self.ledger.async_load()
        self._stranded = set(self.ledger.claims)  # Their issues outlive a restart.
        async_at_started(self._hass, self.async_review)

    def blocked(self, entity_id: str) -> Reason | None:
        """Return why a load cannot be given a command now."""
        if entity_id in self._tasks:
            return Reason.SWITCHING
        has_failed = now() - self._failed_at.get(entity_id, NEVER) < _RETRY_SECONDS
        return Reason.NOT_RESPONDING if has_failed else None

    @callback
    def async_command(
        self, entity_id: str, claim: StoredClaim, setting: Setting, reason: Reason
    ) -> asyncio.Task[bool]:
        """Bring a load to a setting. The task tells whether it was seen to follow."""
        self.ledger.async_want(entity_id, claim, setting)
        self._tasks[entity_id] = task = self._hass.async_create_background_task(
            self._async_carry_out(entity_id, claim, reason), "switching", eager_start=False
        )
        self._async_keep_watching()
        return task

    @callback
    def async_review(self, _: object = None) -> None:
        """Compare the claims with the loads, and give back those that no guard answers for."""
        for entity_id in self.ledger.watched:
            is_in_reach = self._observe(entity_id)
            claim = self.ledger.claims.get(entity_id)
            if claim is None or self._has_guard(entity_id, claim):
                continue
            if not is_in_reach:
                self._report_stranded(entity_id)
            elif self.blocked(entity_id) is None and claim.held != claim.original:
                self.async_command(entity_id, claim, claim.original, Reason.GUARD_OFF)
        for entity_id in self._stranded - self.ledger.claims.keys():
            self._stranded.remove(entity_id)
            ir.async_delete_issue(self._hass, DOMAIN, f"{_STRANDED}_{entity_id}")
        self._async_keep_watching()

    def _has_guard(self, entity_id: str, claim: StoredClaim) -> bool:
        entry = self._hass.config_entries.async_get_entry(claim.entry_id)
        return (
            entry is not None
            and not entry.disabled_by
            and entry.options[CONF_ENABLED]
            and not entry.options[CONF_WATCH_ONLY]
            and any(load.data[CONF_ENTITY] == entity_id for load in entry.subentries.values())
        )

    def _observe(self, entity_id: str) -> bool:
        is_in_reach = self.ledger.async_observe(entity_id, is_waiting=bool(self.blocked(entity_id)))
        if (claim := self.ledger.claims.get(entity_id)) and claim.held == claim.wanted:
            self._failed_at.pop(entity_id, None)  # It has followed after all.
        return is_in_reach

    def _report_stranded(self, entity_id: str) -> None:
        self._stranded.add(entity_id)
        ir.async_create_issue(
            self._hass,
            DOMAIN,
            f"{_STRANDED}_{entity_id}",
            is_fixable=False,
            is_persistent=True,
            severity=ir.IssueSeverity.ERROR,
            translation_key=_STRANDED,
            translation_placeholders={"entity_id": entity_id},
        )

    async def _async_carry_out(self, entity_id: str, claim: StoredClaim, reason: Reason) -> bool:
        if claim.wanted == claim.original:
            action = "resume"
        else:
            action = "throttle" if claim.control == Control.PERCENT and claim.wanted else "pause"
        event = {ATTR_ENTITY_ID: entity_id, "entry_id": claim.entry_id, "reason": reason.value}
        self._contexts.add((context := Context()).id)
        try:
            # On disk first: after a power cut we must know what we paused.
            await self.ledger.async_save()
            self._hass.bus.async_fire(EVENT_ACTION, event | {"action": action}, context=context)
            for _ in range(2):
                if await self._async_try(entity_id, claim, context):
                    self._failed_at.pop(entity_id, None)
                    return True
            if entity_id not in self._failed_at:
                LOGGER.warning("%s did not follow the peak guard; it is tried again", entity_id)
            self._failed_at[entity_id] = now()
            self._hass.bus.async_fire(EVENT_ACTION, event | {"action": "fail"})
            if action == "resume":
                self._report_stranded(entity_id)
            return False
        finally:
            self._contexts.remove(context.id)
            del self._tasks[entity_id]

    async def _async_try(self, entity_id: str, claim: StoredClaim, context: Context) -> bool:
        followed = asyncio.Event()

        @callback
        def check(_: object = None) -> None:
            self._observe(entity_id)
            if self.ledger.claims.get(entity_id) is not claim or claim.held == claim.wanted:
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
        check()
        return followed.is_set()

    @callback
    def _async_action_called(self, event: Event[Mapping[str, Any]]) -> None:
        domain, data = event.data["domain"], event.data["service_data"]
        if domain not in LOAD_DOMAINS or event.context.id in self._contexts:
            return
        targets = async_extract_referenced_entity_ids(self._hass, TargetSelection(data))
        modes = (data.get("hvac_mode"), data.get("operation_mode"))
        turned_off = event.data["service"] == SERVICE_TURN_OFF or STATE_OFF in modes
        for entity_id in (targets.referenced | targets.indirectly_referenced) & self.ledger.watched:
            if entity_id.startswith(f"{domain}."):
                self.ledger.async_touched(entity_id, turned_off=turned_off)

    @callback
    def _async_keep_watching(self) -> None:
        hass = self._hass
        if self.ledger.watched and not self._stop_watching:
            self._stop_watching = [
                async_track_time_interval(hass, self.async_review, _TICK, cancel_on_shutdown=True),
                hass.bus.async_listen(EVENT_CALL_SERVICE, self._async_action_called),
            ]
        while self._stop_watching and not self.ledger.watched:
            self._stop_watching.pop()()
