"""Sends commands to loads, and restores the loads whose guard is gone, off or broken.

One switcher serves all guards, because a paused load must be restored also without its guard. So
this folder depends on nothing else of the guard but its settings and its model.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import ATTR_ENTITY_ID, EVENT_CALL_SERVICE
from homeassistant.core import CALLBACK_TYPE, Context, Event, HassJob, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.event import (
    async_call_later,
    async_track_state_change_event,
    async_track_time_interval,
)
from homeassistant.helpers.start import async_at_started
from homeassistant.util.hass_dict import HassKey

from ...common.clock import monotonic
from ...common.optional import async_import_optional
from ...const import DOMAIN, LOGGER
from ..policy.model import NEVER, Reason
from ..settings import CONF_ENABLED, CONF_WATCH_ONLY, switched_entities
from . import issues
from .activity import async_announce
from .controls import Setting
from .external_calls import SceneStates, async_external_calls
from .paused_loads import PausedLoads
from .record import ATTR_PRESET, NO_PRESET, PausedLoad

LOAD_SWITCHER: HassKey[LoadSwitcher] = HassKey(f"{DOMAIN}_switcher")

_CONFIRM_SECONDS = 10
# For a load that has once followed later than that, such as a polled device.
_SLOW_CONFIRM_SECONDS = 70
_RETRY_SECONDS = 120
_ORPHAN_SECONDS = 30 * 86_400
_TICK = timedelta(seconds=5)
_BROKEN = (ConfigEntryState.SETUP_ERROR, ConfigEntryState.MIGRATION_ERROR)


class LoadSwitcher:
    """Switches loads, and makes sure that each gets its original setting back."""

    def __init__(self, hass: HomeAssistant) -> None:
        """Start without records."""
        self.paused_loads = PausedLoads(hass)
        self._hass = hass
        self._failed_at: dict[str, float] = {}
        self._unsaved_at: dict[str, float] = {}
        self._cancel_save_retry: CALLBACK_TYPE | None = None
        self._slow: set[str] = set()
        self._warned: set[str] = set()
        self.scene_states: SceneStates | None = None
        self._tasks: dict[str, asyncio.Task[bool]] = {}
        self._contexts: set[str] = set()
        self._stranded: set[str] = set()
        self._stop_watching: list[CALLBACK_TYPE] = []

    async def async_load(self) -> None:
        """Load the records. They are reviewed when Home Assistant has started."""
        has_records = await self.paused_loads.async_load()
        # Without the records, any load that a guard had before this start may be paused.
        unknown = {} if has_records else issues.async_all_loads(self._hass)
        if await async_import_optional(self._hass, "guard.switching.scenes"):
            from .scenes import async_scene_states  # noqa: PLC0415

            self.scene_states = async_scene_states
        self._stranded = set(self.paused_loads.active)  # Their repairs survive a restart.

        @callback
        def started(hass: HomeAssistant) -> None:
            lost = {
                name for name in unknown if issues.async_may_be_paused(hass, name, unknown[name])
            }
            issues.async_report_lost_records(hass, lost | self.paused_loads.unreadable)
            if not has_records and unknown:
                self.paused_loads.async_changed()
            self.async_review()

        async_at_started(self._hass, started)

    def blocked(self, entity_id: str) -> Reason | None:
        """Return why a load cannot be given a command now."""
        if entity_id in self._tasks:
            return Reason.SWITCHING
        if monotonic() - self._unsaved_at.get(entity_id, NEVER) < _RETRY_SECONDS:
            return Reason.CANNOT_SAVE
        has_failed = monotonic() - self._failed_at.get(entity_id, NEVER) < _RETRY_SECONDS
        return Reason.NOT_RESPONDING if has_failed else None

    @callback
    def async_command(
        self, entity_id: str, pause: PausedLoad, setting: Setting, reason: Reason
    ) -> asyncio.Task[bool]:
        """Send a setting to a load. The task returns whether the load has followed."""
        before = replace(pause)
        self.paused_loads.async_note_command(entity_id, pause, setting)
        self._tasks[entity_id] = task = self._hass.async_create_background_task(
            self._async_carry_out(entity_id, pause, before, reason), "switching", eager_start=False
        )
        self.async_keep_watching()
        return task

    @callback
    def async_review(self, _: object = None) -> None:
        """Update the records from the loads' states, and restore each load without a guard."""
        for entity_id in self.paused_loads.watched:
            self._forget_if_stranger(entity_id)
            is_available = self._observe(entity_id)
            pause = self.paused_loads.active.get(entity_id)
            if pause is None:
                continue
            may_command = is_available and pause.needs_restore and self.blocked(entity_id) is None
            if not self._has_guard(entity_id, pause):
                if may_command:
                    self.async_command(entity_id, pause, pause.original, Reason.GUARD_OFF)
                elif not is_available:
                    self._report_stranded(entity_id, pause)
            elif may_command and not pause.is_paused and self._is_given_up(entity_id):
                # The pause may have worked without showing, and its guard has not asked again.
                self.async_command(entity_id, pause, pause.original, Reason.WITHIN_LIMITS)
        for entity_id in self._stranded - self.paused_loads.active.keys():
            self._stranded.remove(entity_id)
            issues.async_clear_stranded(self._hass, entity_id)
        self.async_keep_watching()

    def _forget_if_stranger(self, entity_id: str) -> None:
        """End a record whose entity id is another device's, or may be after a long time."""
        if (pause := self.paused_loads.record_of(entity_id)) is None:
            return
        registered = er.async_get(self._hass).async_get(entity_id)
        if registered and pause.registry_id:
            if registered.id != pause.registry_id:
                self.paused_loads.async_forget(entity_id)
        elif (
            monotonic() - pause.since > _ORPHAN_SECONDS
            and entity_id not in issues.async_all_loads(self._hass)
        ):
            self.paused_loads.async_forget(entity_id)
            issues.async_report_lost_records(self._hass, [entity_id])

    def _is_given_up(self, entity_id: str) -> bool:
        return monotonic() - self._failed_at.get(entity_id, NEVER) > _RETRY_SECONDS + _TICK.seconds

    def _has_guard(self, entity_id: str, pause: PausedLoad) -> bool:
        entry = self._hass.config_entries.async_get_entry(pause.entry_id)
        return (
            entry is not None
            and not entry.disabled_by
            and entry.state not in _BROKEN
            and entry.options[CONF_ENABLED]
            and not entry.options[CONF_WATCH_ONLY]
            and any(entity_id in switched_entities(load.data) for load in entry.subentries.values())
        )

    def _observe(self, entity_id: str) -> bool:
        pause, blocked = self.paused_loads.active.get(entity_id), self.blocked(entity_id)
        confirmed = pause and pause.confirmed
        is_available = self.paused_loads.async_observe(entity_id, is_waiting=bool(blocked))
        has_moved = pause and (
            pause.confirmed != confirmed or entity_id not in self.paused_loads.active
        )
        if has_moved and self._failed_at.pop(entity_id, None):
            self._slow.add(entity_id)  # The load has followed after all.
        return is_available

    def _report_stranded(self, entity_id: str, pause: PausedLoad) -> None:
        self._stranded.add(entity_id)
        issues.async_report_stranded(self._hass, entity_id, pause.original)

    async def _async_save_pause(
        self, entity_id: str, pause: PausedLoad, before: PausedLoad
    ) -> bool:
        """Save a record. If that fails, take its command back and return False."""
        if pause.is_restoring:
            await self.paused_loads.async_save()
            return True
        if not (is_saved := await self._async_save_and_report()):
            self._unsaved_at[entity_id] = monotonic()
            if self.paused_loads.active.get(entity_id) is pause:
                self.paused_loads.async_undo_command(entity_id, before)
        return is_saved

    async def _async_save_and_report(self, _: object = None) -> bool:
        """Save. While that fails, keep a repair open and retry."""
        is_saved = await self.paused_loads.async_save_and_verify()
        issues.async_report_saving(self._hass, has_worked=is_saved)
        if self._cancel_save_retry:
            self._cancel_save_retry()
        job: HassJob[[datetime], Any] = HassJob(
            self._async_save_and_report, cancel_on_shutdown=True
        )
        self._cancel_save_retry = (
            None if is_saved else async_call_later(self._hass, _RETRY_SECONDS, job)
        )
        return is_saved

    async def _async_carry_out(
        self, entity_id: str, pause: PausedLoad, before: PausedLoad, reason: Reason
    ) -> bool:
        if pause.is_restoring:
            action = "resume"
        elif not (pause.control.is_number and pause.wanted):
            action = "pause"
        else:
            action = "raise" if float(pause.wanted) > float(before.confirmed) else "throttle"
        self._contexts.add((context := Context()).id)
        try:
            # Save first: after a power cut the file is the only record of the pause.
            if not await self._async_save_pause(entity_id, pause, before):
                return False
            async_announce(self._hass, entity_id, pause, action, reason, context)
            patience = _SLOW_CONFIRM_SECONDS if entity_id in self._slow else _CONFIRM_SECONDS
            for seconds in (_CONFIRM_SECONDS, patience):
                if await self._async_try(entity_id, pause, context, seconds):
                    self._failed_at.pop(entity_id, None)
                    self._warned.discard(entity_id)
                    if action == "resume" and pause.ends_preset:
                        await self._async_end_preset(entity_id, pause, context)
                    return True
            # Warn only in the second round. A load that is merely slow has followed by then.
            if entity_id in self._failed_at and entity_id not in self._warned:
                LOGGER.warning("%s did not follow the peak guard; it is tried again", entity_id)
                self._warned.add(entity_id)
            if entity_id in self._failed_at and action == "resume":
                self._report_stranded(entity_id, pause)
            self._failed_at[entity_id] = monotonic()
            async_announce(self._hass, entity_id, pause, "fail", reason, None)
            return False
        finally:
            self._contexts.remove(context.id)
            del self._tasks[entity_id]

    async def _async_end_preset(self, entity_id: str, pause: PausedLoad, context: Context) -> None:
        """End the preset again, if restoring the setpoint has brought the preset back."""
        state = self._hass.states.get(entity_id)
        if state and state.attributes.get(ATTR_PRESET) == pause.preset:
            data = {ATTR_ENTITY_ID: entity_id, ATTR_PRESET: NO_PRESET}
            await self._hass.services.async_call(
                state.domain, "set_preset_mode", data, context=context
            )

    async def _async_try(
        self, entity_id: str, pause: PausedLoad, context: Context, seconds: float
    ) -> bool:
        followed, control = asyncio.Event(), pause.control

        @callback
        def check(_: object = None) -> None:
            self._observe(entity_id)
            if self.paused_loads.active.get(entity_id) is not pause or pause.has_followed:
                followed.set()

        # A person may have taken the load over while the pause was being saved.
        if self.paused_loads.active.get(entity_id) is not pause:
            return True
        domain, (service, data) = entity_id.partition(".")[0], control.call(pause.wanted)
        data, is_sent = data | {ATTR_ENTITY_ID: entity_id}, False
        unsubscribe = async_track_state_change_event(self._hass, entity_id, check)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._hass.services.async_call(
                        domain, service, data, blocking=True, context=context
                    )
                    # Home Assistant silently drops an action on an unavailable entity.
                    if is_sent := control.read(self._hass.states.get(entity_id)) is not None:
                        pause.command_sent()
                        self.paused_loads.async_changed()
                    check()
                    await followed.wait()
        # The action is another integration's, and may raise anything.
        except Exception as error:  # noqa: BLE001
            LOGGER.debug("Switching %s raised %r", entity_id, error)
        finally:
            unsubscribe()
        if is_sent and control.is_blind(pause.original) and pause.unconfirmed == pause.wanted:
            pause.assume()
            self.paused_loads.async_changed()
        check()
        return followed.is_set()

    @callback
    def _async_action_called(self, event: Event[Mapping[str, Any]]) -> None:
        if event.context.id not in self._contexts:
            watched = self.paused_loads.watched
            for call in async_external_calls(self._hass, event.data, watched, self.scene_states):
                self.paused_loads.async_note_external_call(call)

    @callback
    def async_keep_watching(self) -> None:
        """Run the timer and listen to action calls, but only while there is a load to watch."""
        hass = self._hass
        if self.paused_loads.watched and not self._stop_watching:
            self._stop_watching = [
                async_track_time_interval(hass, self.async_review, _TICK, cancel_on_shutdown=True),
                hass.bus.async_listen(EVENT_CALL_SERVICE, self._async_action_called),
            ]
        while self._stop_watching and not self.paused_loads.watched:
            self._stop_watching.pop()()
