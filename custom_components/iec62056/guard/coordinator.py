"""Feeds the policy with Home Assistant's states, and passes its commands to the switcher."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Any, override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, STATE_ON
from homeassistant.core import Event, HomeAssistant, State, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.event import (
    async_track_state_change_event,
    async_track_state_report_event,
    async_track_time_interval,
)
from homeassistant.helpers.start import async_at_started
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator
from homeassistant.util import dt as dt_util

from ..common.clock import monotonic, now, to_monotonic, to_wall
from ..common.issues import async_clear_issue, async_raise_issue, async_set_issue
from ..common.signals import THROTTLED_VALUE
from ..common.storage import Json, StoredFile, read_field
from ..common.texts import async_log_activity, async_text
from ..const import DOMAIN, LOGGER, SUBENTRY_LOAD
from ..meter.coordinator.base import MeterCoordinator
from ..metering.model.quantities import Dimension
from . import settings as names
from .estimates import estimates_of
from .loads import GuardedLoad
from .policy.budget import within_budget
from .policy.effects import SETTLE_SECONDS
from .policy.model import NEVER, Command, Decision, Limits, Readings, Reason
from .policy.rules import decide
from .policy.tariff import Tariff, Window
from .readings import interval_of, measure, meter_of, months_peak, signed_currents
from .renames import async_follow_renames
from .switching.switcher import LOAD_SWITCHER

type GuardEntry = ConfigEntry[GuardCoordinator]

_TICK = timedelta(seconds=1)
_SAVE_SECONDS = 300
_SATURDAY = 5
_SHARE_OF_PAID_PEAK = 0.99
# These options are also entities, and change without a reload.
_LIVE_OPTIONS = (*names.LIMITS, names.CONF_ENABLED, names.CONF_WATCH_ONLY)


class GuardCoordinator(DataUpdateCoordinator[Decision]):
    """One peak guard. It decides at every reading, and once a second for its timers."""

    config_entry: GuardEntry
    device_id: str
    on_load_added: Callable[[GuardedLoad], None]  # The sensor platform sets this.

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Read the settings and the loads from the entry."""
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title)
        self.data = Decision()
        self.readings = Readings()
        self.switcher = hass.data[LOAD_SWITCHER]
        loads = entry.get_subentries_of_type(SUBENTRY_LOAD)
        self.loads = [GuardedLoad(hass, entry, each) for each in loads]
        self.parts = [part for load in self.loads for part in load.parts]
        self.window: Window | None = None
        estimates = estimates_of(hass, entry.entry_id)
        self._reserve = estimates.reserve
        self.power = estimates.sensors[entry.options[names.CONF_POWER_SENSOR]]
        self._currents = {
            phase: (entry.options[name], estimates.sensors[entry.options[name]])
            for phase, name in enumerate(names.CURRENT_SENSORS)
            if name in entry.options and names.CONF_PHASE_LIMIT in entry.options
        }
        self._meter: MeterCoordinator | None = None
        self._file = StoredFile(
            hass, entry.entry_id, self._stored_window, save_seconds=_SAVE_SECONDS
        )
        self._reload_settings = self._settings_needing_reload()
        self._started_at: float | None = None  # None while the guard is not running.
        self._last_pause = self._last_return = NEVER
        self._shown: object = None

    @property
    def limits(self) -> Limits:
        """The limits in force. If an automation sets them out of order, the lower limit wins."""
        options = self.config_entry.options
        maximum = options[names.CONF_MAX_LIMIT]
        normal = min(options[names.CONF_NORMAL_LIMIT], maximum)
        preferred = min(options[names.CONF_PREFERRED_LIMIT], normal)
        limits = Limits(
            preferred=preferred,
            normal=normal,
            maximum=maximum,
            amperes=options.get(names.CONF_PHASE_LIMIT),
            restore_delay=options[names.CONF_RESTORE_DELAY],
        )
        if self.window is None:
            return limits
        if options.get(names.CONF_USE_PAID_PEAK):
            # A window that ended just over the peak would raise it, and so would each next window.
            paid = self.window.paid_for(now(), months_peak(self._meter)) * _SHARE_OF_PAID_PEAK
            preferred = min(max(preferred, paid), maximum)
        is_first = names.is_budget_first(self.config_entry)
        limits = replace(limits, preferred=preferred, is_budget_first=is_first)
        return within_budget(limits, self.window, self.power.interval, now())

    @property
    def headroom(self) -> float | None:
        """The power that is left under the preferred limit."""
        watts = self.power.fresh_value(monotonic())
        return None if watts is None else self.limits.preferred - watts

    async def async_load(self) -> None:
        """Register the guard's device, and restore the month's peaks."""
        entry = self.config_entry
        device = dr.async_get(self.hass).async_get_or_create(
            config_entry_id=entry.entry_id,
            identifiers={(DOMAIN, entry.entry_id)},
            name=entry.title,
            entry_type=dr.DeviceEntryType.SERVICE,
        )
        self.device_id = device.id
        is_blind = self.switcher.scene_states is None
        async_set_issue(self.hass, entry, "scenes_unnoticed", is_raised=is_blind)
        tariff = self.config_entry.options.get(names.CONF_CAPACITY_TARIFF, "none")
        if tariff in Tariff:
            self.window = Window(Tariff(tariff), dt_util.get_default_time_zone())
            await self._file.async_load(self._restore_window)
        # From now on, a missing file of paused loads means that records were lost.
        await self.switcher.paused_loads.async_save()

    @callback
    def async_start(self) -> None:
        """Begin when Home Assistant has started, so that the loads' integrations are loaded."""
        self.config_entry.async_on_unload(async_at_started(self.hass, self._async_begin))

    @callback
    def async_apply_settings(self) -> bool:
        """Act on changed settings. Return False if they need a reload."""
        options, loads = self._settings_needing_reload()
        old_options, old_loads = self._reload_settings
        if options != old_options or loads[: len(old_loads)] != old_loads:
            return False
        # A reload would add a line to Activity for each entity, so a new load joins without one.
        hass, entry, known = self.hass, self.config_entry, {load.id for load in self.loads}
        subentries = entry.get_subentries_of_type(SUBENTRY_LOAD)
        added = [GuardedLoad(hass, entry, s) for s in subentries if s.subentry_id not in known]
        self.loads += added
        self.parts += (part for load in added for part in load.parts)
        self._reload_settings, self._shown = (options, loads), None
        if self._started_at is not None:
            self._async_follow_loads(added)
        self._async_evaluate()
        for load in added:
            self.on_load_added(load)
            async_log_activity(
                hass, load.entity_id, load.title, async_text(hass, "common.guard_added")
            )
        return True

    @callback
    def _async_follow_loads(self, loads: list[GuardedLoad]) -> None:
        entity_ids = [part.entity_id for load in loads for part in load.parts]
        self.config_entry.async_on_unload(
            async_track_state_change_event(self.hass, entity_ids, self._async_evaluate)
        )

    @override
    async def async_shutdown(self) -> None:
        """Save the peaks. Loads stay paused through a reload, and are restored if disabled."""
        self._started_at = None
        await super().async_shutdown()
        for load in self.parts:
            self.switcher.paused_loads.stop_watching(load.entity_id)
        self.switcher.async_review()
        if self.window:
            self.window.report(None, now())  # The last reading has held until now.
            await self._file.async_save()

    @override
    async def _async_update_data(self) -> Decision:
        self._async_evaluate()
        return self.data

    def _restore_window(self, stored: Json) -> None:
        if (window := self.window) is None or stored.get("tariff", window.tariff) != window.tariff:
            stored.clear()
            return
        for name in ("start", "joules", "covered"):
            setattr(window, name, read_field(stored, name, float, 0.0))
        window.daily_peaks = read_field(stored, "daily_peaks", dict[str, float], {})

    def _stored_window(self) -> Json:
        return self.window.as_dict() if self.window else {}

    def _settings_needing_reload(self) -> tuple[dict[str, Any], list[Any]]:
        entry = self.config_entry
        options = {name: each for name, each in entry.options.items() if name not in _LIVE_OPTIONS}
        return options, [each.as_dict() for each in entry.subentries.values()]

    @callback
    def _async_begin(self, hass: HomeAssistant) -> None:
        entry, self._started_at = self.config_entry, monotonic()
        sensors = [entry.options[names.CONF_POWER_SENSOR], *(s for s, _ in self._currents.values())]
        self._async_follow_loads(self.loads)
        for unsubscribe in (
            async_track_state_change_event(hass, sensors, self._async_reported),
            # A sensor that repeats its value is alive.
            async_track_state_report_event(hass, sensors, self._async_reported),
            *(
                async_dispatcher_connect(
                    hass, THROTTLED_VALUE.format(s), self._async_throttled_value
                )
                for s in sensors
            ),
            async_track_time_interval(hass, self._async_evaluate, _TICK, cancel_on_shutdown=True),
            async_follow_renames(hass, entry),
        ):
            entry.async_on_unload(unsubscribe)
        self._follow_interval()
        for entity_id in sensors:
            self._note_state(entity_id, hass.states.get(entity_id))
        self._async_evaluate()

    @callback
    def _async_reported(self, event: Event[Any]) -> None:
        self._note_state(event.data["entity_id"], event.data["new_state"], monotonic())
        self._async_evaluate()

    @callback
    def _async_throttled_value(self, entity_id: str, number: float, unit: str) -> None:
        self._note_state(entity_id, State(entity_id, str(number), {ATTR_UNIT_OF_MEASUREMENT: unit}))
        self._async_evaluate()

    def _follow_interval(self) -> None:
        sensor = self.config_entry.options[names.CONF_POWER_SENSOR]
        for name, estimator in ((sensor, self.power), *self._currents.values()):
            estimator.known_interval = interval_of(meter := meter_of(self.hass, name))
            if estimator is self.power:
                self._meter = meter
            # Many sensors report only changes, and import rests at zero while the sun shines.
            age = monotonic() - estimator.reported_at
            if estimator.value == 0 and age >= max(SETTLE_SECONDS, estimator.interval):
                self._note_state(name, self.hass.states.get(name), monotonic())
        if self.window:
            self.window.stale_seconds = self.power.stale_seconds

    def _note_state(self, entity_id: str, state: State | None, time: float | None = None) -> None:
        if time is None:
            time = to_monotonic(state.last_reported_timestamp) if state else monotonic()
        for sensor, estimator in self._currents.values():
            if sensor == entity_id:
                estimator.report(measure(state, Dimension.CURRENT), time)
        if entity_id != self.config_entry.options[names.CONF_POWER_SENSOR]:
            return
        self.power.report(watts := measure(state, Dimension.POWER), time)
        if self.window:
            start = self.window.start
            # After a reload the sensor's last report has been counted already.
            self.window.report(watts, to_wall(max(time, self._started_at or time)))
            self._file.async_changed(urgent=start != self.window.start)

    @callback
    def _async_evaluate(self, _: object = None) -> None:
        if self._started_at is None or self.hass.is_stopping:
            return
        self.switcher.async_review()
        self._follow_interval()
        options, time = self.config_entry.options, monotonic()
        self.readings = readings = self._readings(time, self._started_at)
        loads = [load.async_observe() for load in self.parts]
        self.switcher.async_keep_watching()
        pauses = {load.id: pause for load in self.parts if (pause := load.pause)}
        limits = self._reserve.applied(self.limits, readings, loads, pauses, time)
        decision = decide(readings, limits, loads, pauses, time)

        if not options[names.CONF_ENABLED]:
            decision = Decision(reasons=dict.fromkeys(decision.reasons, Reason.GUARD_OFF))
        elif not options[names.CONF_WATCH_ONLY]:
            for command in decision.commands:
                self._async_command(command, time)
        if options[names.CONF_ENABLED] and time - readings.reported_at >= readings.silent_seconds:
            sensor = options[names.CONF_POWER_SENSOR]
            async_raise_issue(self.hass, self.config_entry, "sensor_silent", entity_id=sensor)
        elif self.power.value is not None or not options[names.CONF_ENABLED]:
            async_clear_issue(self.hass, self.config_entry, "sensor_silent")

        # The clock alone is no reason to write states every second.
        shown = (decision, loads, self.power.value, readings.reported_at, time // 60)
        if shown != self._shown:
            self._shown = shown
            self.async_set_updated_data(decision)

    def _readings(self, time: float, started_at: float) -> Readings:
        options = self.config_entry.options
        currents, may_export = signed_currents(
            {phase: estimator for phase, (_, estimator) in self._currents.items()},
            self.power.value,
            options.get(names.CONF_PHASE_LIMIT, 0),
            time,
            has_neutral=not options.get(names.CONF_NO_NEUTRAL),
        )
        # `_last_pause` misses the pause of a load that follows late.
        pause_times = [pause.since for load in self.parts if (pause := load.pause)]
        reported_at = self.power.reported_at
        return Readings(
            power=self.power.estimate,
            reported_at=started_at if reported_at == NEVER else reported_at,
            currents=currents,
            may_export=may_export,
            interval=self.power.interval,
            stale_seconds=self.power.stale_seconds,
            silent_seconds=self.power.silent_seconds,
            is_expensive=self._is_expensive(),
            last_pause=max([self._last_pause, *pause_times]),
            last_return=self._last_return,
        )

    def _is_expensive(self) -> bool:
        options = self.config_entry.options
        if names.CONF_EXPENSIVE_ENTITY in options:
            return self.hass.states.is_state(options[names.CONF_EXPENSIVE_ENTITY], STATE_ON)
        local = dt_util.now()
        days = names.CONF_WEEKDAY_HOURS if local.weekday() < _SATURDAY else names.CONF_WEEKEND_HOURS
        return bool(options.get(names.CONF_EXPENSIVE_HOURS)) and str(local.hour) in options[days]

    @callback
    def _async_command(self, command: Command, time: float) -> None:
        load = command.load
        guarded = next(each for each in self.parts if each.id == load.id)
        if (task := guarded.async_command(command)) is None:
            return
        if (change := command.level - load.level) > 0:
            self._last_return = time
        sizes = [(self.power, load.power)]
        sizes += [(each, load.amperes(phase)) for phase, (_, each) in self._currents.items()]
        share = load.change_to(command.level)
        effects = [estimator.expect(share * size, time) for estimator, size in sizes if share]

        @callback
        def done(_: object) -> None:
            has_followed = not task.cancelled() and task.result()
            if has_followed and change < 0:
                self._last_pause = guarded.lowered_at = monotonic()
            for effect in effects:
                if has_followed:
                    effect.since = monotonic()  # The meter can show it only from now on.
                elif monotonic() - time < SETTLE_SECONDS:
                    effect.change = 0  # The command failed. For a slow load, the meter will tell.
            self._async_evaluate()

        task.add_done_callback(done)
