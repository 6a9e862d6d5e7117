"""Works through a meter's history jobs: fills outages, and imports the time before the first row.

One job runs at a time, and only while polls succeed or a shift is due.
A job is in one of these states:

- Waiting: until its `not_before`, and then until the next good poll.
- Reading: its cursor moves back through the load profile, a day at a time between polls.
- Booking: see `booking.py`. The job waits again if the recorder is behind, if a correction is
  open, or if an hour that it needs has not ended.
- Finished: it leaves the queue, and its outcome is kept for the diagnostics. Three failures of the
  meter or the database in a row also finish it.

Invariants: at most one import is queued; booking a job twice changes nothing; a restart continues
a job from its stored cursor.
"""

import asyncio
from functools import partial
from typing import Any, NamedTuple

from homeassistant.components.recorder import is_entity_recorded
from homeassistant.const import EVENT_RECORDER_5MIN_STATISTICS_GENERATED
from homeassistant.core import callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util

from ....common.clock import now
from ....const import CONF_FILL_GAPS, LOGGER
from ....metering import MeterError, Value
from ....metering.checks.totals import Point
from ....metering.history import LONGEST_PROFILE_SECONDS, ProfileCursor
from ....metering.model.history import EXPORT, HOUR, IMPORT, hour_of
from ....metering.model.quantities import DIMENSIONS
from ...coordinator.polling import PollingCoordinator
from ...data import Gap, MeterData
from ...registry.devices import async_enabled_sensor_id
from ...registry.replacement import was_replaced
from ..corrector import Corrector
from ..prices import Prices
from ..recorder import Statistic, async_statistic
from ..rows import StatisticsRow
from .booking import Booker
from .jobs import MOST_FAILURES, GapJob, ImportJob, JobStore
from .plans import ROWS_TO_COMPARE, MeterProfile, Outcome, Plan, check_scale, comparable, prepend
from .reader import HistoryReader, profile_of
from .report import async_report_progress, async_report_result

_SHORTEST_GAP_SECONDS = 600
_MOST_JOBS, _RESULTS_KEPT = 20, 10
_FIRST_RETRY_SECONDS, _RETRY_SECONDS = 30, 600
# A job never waits longer, so a later time was stored under a wrong clock.
_LONGEST_WAIT_SECONDS = 26 * HOUR
# By then the meter has stored the hour's last period, and the recorder has compiled the hour.
_AFTER_THE_HOUR_SECONDS = 120
# A gap with a lower mean power is taken to be a power cut.
_POWER_CUT_KW = 0.1

# The result for each total by its key, or None if the job has to wait.
type _Plans = dict[str, Plan] | None


class _Sensor(NamedTuple):
    identity: str
    entity_id: str
    unit: str  # Of all numbers here.
    total: float
    resolution: float


class HistoryImporter:
    """The history jobs of one polled meter."""

    def __init__(
        self, coordinator: PollingCoordinator, corrector: Corrector, prices: Prices
    ) -> None:
        """Prepare. `async_load` starts the work."""
        self._coordinator, self._corrector = coordinator, corrector
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self._store = JobStore(self._hass, self._entry)
        self._reader = HistoryReader(coordinator, self._store)
        self._booker = Booker(coordinator, self._store, prices)
        self._task: asyncio.Task[object] | None = None

    async def async_load(self) -> None:
        """Load the stored jobs, and follow the meter's readings."""
        await self._store.async_restore()
        self._coordinator.async_subscribe(self._async_note_gaps)
        self._entry.async_on_unload(self._async_stop)
        event = EVENT_RECORDER_5MIN_STATISTICS_GENERATED
        self._entry.async_on_unload(self._hass.bus.async_listen(event, self.async_start_work))
        if self._store.unshifted and not any(isinstance(j, ImportJob) for j in self._store.jobs):
            self._task = self._entry.async_create_background_task(
                self._hass, self._booker.async_shift(), "history"
            )

    @callback
    def async_import(self, since: int, *, with_cost: bool) -> None:
        """Queue an import in the place of any other. A meter that has refused is asked again."""
        store = self._store
        store.jobs = [
            *(job for job in store.jobs if isinstance(job, GapJob)),
            ImportJob(since=since, with_cost=with_cost),
        ]
        store.refused_with = None
        store.async_changed()
        async_report_progress(self._hass, self._entry, None)
        self.async_start_work()

    def diagnostics(self) -> dict[str, Any]:
        """Return the waiting jobs and the last results."""
        return {
            "profile_refused": self._store.refused_with is not None,
            "jobs_waiting": len(self._store.jobs),
            "results": self._store.results,
        }

    @callback
    def async_start_work(self, _: object = None) -> None:
        """Start the worker, if a job is due and the worker is not running."""
        if self._next_job() and (self._task is None or self._task.done()):
            self._task = self._entry.async_create_background_task(
                self._hass, self._async_work(), "history", eager_start=False
            )

    @callback
    def _async_note_gaps(self, data: MeterData) -> None:
        shortest = max(_SHORTEST_GAP_SECONDS, 2.5 * self._coordinator.settings.interval)
        gaps = {
            key: gap
            for key, gap in data.gaps.items()
            if key in (IMPORT, EXPORT)
            and gap.after.time - gap.before.time > shortest
            and hour_of(gap.after.time) > gap.before.time
            and gap.after.total > gap.before.total
        }
        if gaps and self._fills_gaps and len(self._store.jobs) < _MOST_JOBS:
            self._store.jobs.append(GapJob(gaps=gaps))
            self._store.async_changed()
        self.async_start_work()

    async def _async_stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        for job in self._store.jobs:
            await self._store.async_save_days(job, is_last=True)
        await self._store.async_flush()

    @property
    def _fills_gaps(self) -> bool:
        return bool(self._entry.options.get(CONF_FILL_GAPS)) and self._reader.may_ask

    def _next_job(self) -> GapJob | ImportJob | None:
        due = (
            job
            for job in self._store.jobs
            if not 0 < job.not_before - now() < _LONGEST_WAIT_SECONDS
        )
        return next(due, None)

    async def _async_work(self) -> None:
        while (job := self._next_job()) and (
            self._coordinator.last_update_success or self._store.unshifted
        ):
            failed = dict.fromkeys(self._sensors(job), Plan(Outcome.FAILED))
            try:
                plans = await (
                    self._async_fill(job) if isinstance(job, GapJob) else self._async_prepend(job)
                )
            except (MeterError, HomeAssistantError) as error:
                LOGGER.debug("The history of %s is tried again: %s", self._entry.title, error)
                job.not_before = now() + (_RETRY_SECONDS if job.failures else _FIRST_RETRY_SECONDS)
                job.failures += 1
                plans = failed if job.failures >= MOST_FAILURES else None
            except Exception:  # noqa: BLE001
                LOGGER.exception("Booking the history of %s failed", self._entry.title)
                plans = failed
            if plans is not None and job in self._store.jobs:
                plans |= await self._booker.async_shift()
                self._store.jobs = [each for each in self._store.jobs if each is not job]
                self._async_record(job, plans)
            if job not in self._store.jobs:
                await self._store.async_forget_days(job)
            self._store.async_changed()

    async def _async_fill(self, job: GapJob) -> _Plans:
        if not (self._sensors(job) and self._fills_gaps):
            return {}
        gaps = job.gaps.values()
        if any(gap.after.time > now() for gap in gaps):
            return {}  # The gap was a jump of the clock.
        cursor = job.cursor = job.cursor or _new_cursor(
            min(gap.before.time for gap in gaps),
            hour_of(max(gap.after.time for gap in gaps)) + HOUR,
        )
        # After a power cut the newest hours are empty, which looks like a refusal.
        await self._reader.async_read_profile(
            job, cursor, may_be_empty=all(map(_is_power_cut, gaps))
        )
        sensors = self._sensors(job)
        profiles = await self._async_profiles(cursor, sensors, {})
        plans = dict.fromkeys(sensors, Plan(Outcome.NO_STATISTICS))
        for key, sensor in sensors.items():
            if self._corrector.is_open(sensor.identity):
                plans[key] = Plan(Outcome.TOO_EARLY)
            elif energy := await self._async_statistic(sensor):
                plans[key] = await self._booker.async_fill(energy, job.gaps[key], profiles[key])
        outcomes = {plan.outcome for plan in plans.values()}
        if Outcome.TOO_EARLY in outcomes:
            job.not_before = now() + self._coordinator.settings.interval / 2
            return None
        if cursor.days and not job.waits and outcomes & {Outcome.DISAGREES, Outcome.INCOMPLETE}:
            return await self._async_wait_for_the_hour(job, plans)
        return plans

    async def _async_prepend(self, job: ImportJob) -> _Plans:
        if not (sensors := self._sensors(job)) or was_replaced(self._entry):
            return dict.fromkeys(sensors, Plan(Outcome.REPLACED))
        if job.cursor is None:
            # The statistics' first hours are read too, to compare the profile with them.
            first = [await self._async_first_rows(sensor) for sensor in sensors.values()]
            until = max(each[-1].start + 2 * HOUR if each else now() for each in first)
            job.cursor = _new_cursor(job.since, until)
        cursor = job.cursor
        await self._reader.async_read_profile(job, cursor, may_be_empty=False)
        closings = await self._reader.async_read_closings()
        if job not in self._store.jobs:
            return None  # A newer import has replaced this job.

        sensors = self._sensors(job)  # A sensor may have been renamed meanwhile.
        profiles = await self._async_profiles(cursor, sensors, closings)
        rows = {key: await self._async_first_rows(sensor) for key, sensor in sensors.items()}
        plans = check_scale(profiles, rows)
        if any(plan.outcome is Outcome.TOO_EARLY for plan in plans.values()):
            if job.waits < len(ROWS_TO_COMPARE):
                # A profile without totals is compared with hours that have yet to come.
                lacks_totals = any(
                    each.amounts and not each.registers for each in profiles.values()
                )
                return await self._async_wait_for_the_hour(job, plans, reads_again=lacks_totals)
            plans = {}
        await self._store.async_save_days(job, is_last=True)
        for key, sensor in sensors.items():
            make_plan = partial(prepend, profiles[key], sensor.total, job.since)
            if key not in plans and (energy := await self._async_statistic(sensor)):
                plans[key] = await self._booker.async_prepend(energy, sensor.identity, make_plan)
                if job.with_cost and plans[key].rows:
                    plans[key] = await self._booker.async_price(energy, plans[key])
        return {key: plans.get(key) or prepend(profiles[key], 0, 0, []) for key in sensors}

    async def _async_profiles(
        self,
        cursor: ProfileCursor,
        sensors: dict[str, _Sensor],
        closings: dict[str, list[Point]],
    ) -> dict[str, MeterProfile]:
        ratio, periods = (
            self._coordinator.settings.ratio,
            await self._hass.async_add_executor_job(lambda: cursor.periods),
        )
        return {
            key: await self._hass.async_add_executor_job(
                profile_of, periods, key, closings.get(key, []), ratio, sensor.resolution
            )
            for key, sensor in sensors.items()
        }

    async def _async_first_rows(self, sensor: _Sensor) -> list[StatisticsRow]:
        energy = await self._async_statistic(sensor)
        rows = (
            await energy.async_rows(self._store.unshifted.get(sensor.identity, 0)) if energy else []
        )
        return (await self._hass.async_add_executor_job(comparable, rows))[: ROWS_TO_COMPARE[-1]]

    async def _async_statistic(self, sensor: _Sensor) -> Statistic | None:
        return await async_statistic(self._hass, sensor.entity_id, sensor.unit)

    async def _async_wait_for_the_hour(
        self, job: GapJob | ImportJob, plans: dict[str, Plan], *, reads_again: bool = True
    ) -> _Plans:
        """Postpone a job until the hours that it needs have ended."""
        hours = max(plan.hours_to_wait for plan in plans.values())
        job.waits += 1
        job.not_before = hour_of(now()) + hours * HOUR + _AFTER_THE_HOUR_SECONDS
        self._async_record(job, plans)
        if reads_again:
            await self._store.async_forget_days(job)
        return None

    def _sensors(self, job: GapJob | ImportJob) -> dict[str, _Sensor]:
        """Return the enabled sensors of a job's totals, by the key of the total."""
        # A register at zero has nothing to import.
        totals = (v for v in self._coordinator.data.values.values() if v.is_total and v.value != 0)
        wanted = (value for value in totals if isinstance(job, ImportJob) or value.key in job.gaps)
        return {value.key: sensor for value in wanted if (sensor := self._sensor(value))}

    def _sensor(self, value: Value) -> _Sensor | None:
        if not (entity_id := async_enabled_sensor_id(self._hass, self._entry, value.identity)):
            return None
        totals = self._coordinator.data.state.totals
        # The statistic of a sensor that the recorder excludes would never go on.
        if (last := totals.last(value)) is None or not is_entity_recorded(self._hass, entity_id):
            return None
        unit = DIMENSIONS[value.quantity].base_unit
        return _Sensor(value.identity, entity_id, unit, last.total, totals.resolution(value))

    @callback
    def _async_record(self, job: GapJob | ImportJob, plans: dict[str, Plan]) -> None:
        """Keep a result for the diagnostics, and show an import's result to the user."""
        result = {
            "at": dt_util.utcnow().isoformat(timespec="seconds"),
            "kind": "gap" if isinstance(job, GapJob) else "import",
            "outcomes": {key: plan.outcome.value for key, plan in plans.items()},
            "hours": max((len(plan.rows) for plan in plans.values()), default=0),
            "unknown_hours": max((plan.unknown_hours for plan in plans.values()), default=0),
        }
        self._store.results = [*self._store.results, result][-_RESULTS_KEPT:]
        if isinstance(job, ImportJob):
            sensors = self._sensors(job)
            by_id = {sensors[key].entity_id: plan for key, plan in plans.items() if key in sensors}
            async_report_result(self._hass, self._entry, by_id, job.since)


def _new_cursor(since: float, until: float) -> ProfileCursor:
    oldest = hour_of(now()) - LONGEST_PROFILE_SECONDS
    return ProfileCursor(max(hour_of(since), oldest), int(min(until, now())))


def _is_power_cut(gap: Gap) -> bool:
    hours = (gap.after.time - gap.before.time) / HOUR
    return (gap.after.total - gap.before.total) / hours < _POWER_CUT_KW
