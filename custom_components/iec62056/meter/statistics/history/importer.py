"""Works through a meter's agenda between its polls."""

import asyncio
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING

from homeassistant.core import callback
from homeassistant.exceptions import ServiceValidationError
from homeassistant.util import dt as dt_util

from ....common.clock import now
from ....const import CONF_FILL_GAPS, DOMAIN, LOGGER
from ....metering import Fault, MeterError, Value
from ....metering.base.battery import has_battery
from ....metering.checks.totals import Point
from ....metering.history import LONGEST_PROFILE_SECONDS, ProfileCursor, closings_of
from ....metering.model.history import EXPORT, HOUR, IMPORT, Period, hour_of, series_of
from ....metering.model.quantities import DIMENSIONS
from ....metering.protocols import row_of
from ...registry.devices import async_enabled_sensor_id
from ...registry.replacement import was_replaced
from .. import tables as ledger
from ..recorder_task import async_in_recorder, has_recorder
from .jobs import Agenda, Job
from .plans import ROWS_TO_COMPARE, Gap, Memory, Outcome, Plan, Row, fits_scale
from .report import async_report

if TYPE_CHECKING:
    from ...coordinator.polling import PollingCoordinator

_SHORTEST_GAP_SECONDS = 600
_MOST_JOBS, _RESULTS_KEPT, _MOST_FAILURES = 20, 10, 3
_RETRY_SECONDS = 600
# The meter has stored the hour's last period by then, and the recorder has compiled it.
_AFTER_THE_HOUR_SECONDS = 120
_PAUSE_SECONDS = 1
_DEAD_KW = 0.1
_REFUSALS = (Fault.NO_PROFILE, Fault.REFUSED, Fault.WRONG_PASSWORD)


class Historian:
    """Fills gaps by itself, and imports the time before day one when it is asked to."""

    def __init__(self, coordinator: PollingCoordinator) -> None:
        """Look after this coordinator's meter."""
        self._coordinator = coordinator
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self.agenda = Agenda(self._hass, self._entry)
        self._task: asyncio.Task[None] | None = None

    @property
    def can_import(self) -> bool:
        """Whether the meter's protocol has any history."""
        return row_of(self._coordinator.meter.connection).closings is not None

    @property
    def may_ask(self) -> bool:
        """Whether the meter could have a profile, and reading it costs no battery."""
        meter, reading = self._coordinator.meter, self._coordinator.memory.reading
        return meter.may_have_profile and not has_battery(meter.connection, reading)

    @callback
    def async_import(self, since: int = 0) -> None:
        """Put an import on the agenda. The user may have cured what made the meter refuse."""
        if not has_recorder(self._hass):
            raise ServiceValidationError(translation_domain=DOMAIN, translation_key="no_recorder")
        agenda = self.agenda
        agenda.jobs = [*(job for job in agenda.jobs if job.gaps), Job(since=since)]
        agenda.refused_with = None
        agenda.async_changed()
        self.async_go_on({})

    @callback
    def async_go_on(self, spans: dict[str, Gap]) -> None:
        """Take the spans since the totals' last readings, and work while the meter answers."""
        least = max(_SHORTEST_GAP_SECONDS, 2.5 * self._coordinator.interval)
        gaps = {
            key: span
            for key, span in spans.items()
            if key in (IMPORT, EXPORT)
            and span.after.time - span.before.time > least
            and hour_of(span.after.time) > span.before.time
            and span.after.total > span.before.total
        }
        if not has_recorder(self._hass):
            return
        if gaps and self._fills_gaps and len(self.agenda.jobs) < _MOST_JOBS:
            self.agenda.jobs.append(Job(gaps))
            self.agenda.async_changed()
        if self._next_job() and (self._task is None or self._task.done()):
            self._task = self._entry.async_create_background_task(
                self._hass, self._async_work(), "history", eager_start=False
            )

    async def async_stop(self) -> None:
        """Stop, and keep what has been read."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self.agenda.async_flush()

    @property
    def _fills_gaps(self) -> bool:
        return bool(self._entry.options.get(CONF_FILL_GAPS)) and self._has_not_refused

    @property
    def _has_not_refused(self) -> bool:
        return self.may_ask and self.agenda.refused_with != self._entry.modified_at.isoformat()

    def _next_job(self) -> Job | None:
        return next((job for job in self.agenda.jobs if job.not_before <= now()), None)

    async def _async_work(self) -> None:
        while self._coordinator.last_update_success and (job := self._next_job()):
            try:
                plans = await self._async_attempt(job)
            except MeterError as error:
                LOGGER.debug("Reading the history of %s failed: %s", self._entry.title, error)
                job.failures, job.not_before = job.failures + 1, now() + _RETRY_SECONDS
                plans = self._failed(job) if job.failures >= _MOST_FAILURES else None
            except Exception:  # noqa: BLE001
                LOGGER.exception("Booking the history of %s failed", self._entry.title)
                plans = self._failed(job)
            if plans is not None and job in self.agenda.jobs:
                await self._async_finish(job, plans)
            self.agenda.async_changed()

    def _failed(self, job: Job) -> dict[str, Plan]:
        return dict.fromkeys(self._sensors(job), Plan(Outcome.FAILED))

    async def _async_attempt(self, job: Job) -> dict[str, Plan] | None:
        """Return how it has ended for each total, or None if it has to wait."""
        if not (sensors := self._sensors(job)) or (job.gaps and not self._fills_gaps):
            return {}
        if not job.gaps and was_replaced(self._entry):
            return dict.fromkeys(sensors, Plan(Outcome.REPLACED))
        job.walk = job.walk or await self._async_new_walk(job, sensors)
        await self._async_read(job, job.walk)
        closings = {} if job.gaps else await self._async_closings()
        if job not in self.agenda.jobs:
            return None  # A newer import has taken its place.
        plans = await self._async_book(job, job.walk.periods, closings)
        if not self._has_to_wait(job, plans):
            late = (key for key, plan in plans.items() if plan.outcome is Outcome.TOO_EARLY)
            return plans | dict.fromkeys(late, Plan(Outcome.INCOMPLETE))
        await self._async_tell(job, plans)
        return None

    async def _async_book(
        self, job: Job, periods: list[Period], closings: dict[str, list[Point]]
    ) -> dict[str, Plan]:
        ratio, sensors = self._coordinator.publisher.ratio, self._sensors(job)
        memories = {
            key: await self._hass.async_add_executor_job(
                _memory, periods, key, closings.get(key, []), ratio, sensor.resolution
            )
            for key, sensor in sensors.items()
        }
        plans = {} if job.gaps else await self._async_doubts(job, sensors, memories)
        for key in (key for key in sensors if key not in plans):
            plans[key] = await async_in_recorder(
                self._hass,
                partial(ledger.fill, sensors[key], job.gaps[key], memories[key])
                if job.gaps
                else partial(ledger.prepend, sensors[key], memories[key], job.since),
            )
        return {key: plans[key] for key in sensors}

    async def _async_doubts(
        self, job: Job, sensors: dict[str, ledger.Sensor], memories: dict[str, Memory]
    ) -> dict[str, Plan]:
        """Refuse or put off a profile without registers. Import and export share one scale."""
        keys = [key for key, memory in memories.items() if memory.amounts and not memory.registers]
        rows = {key: await self._async_first_rows(sensors[key]) for key in keys}
        verdicts = {fits_scale(memories[key], rows[key]) for key in keys}
        if False in verdicts:
            return dict.fromkeys(keys, Plan(Outcome.DISAGREES))
        count = max(map(len, rows.values()), default=0)
        needed = next((each for each in ROWS_TO_COMPARE if each > count), None)
        if True in verdicts or needed is None or job.waits >= len(ROWS_TO_COMPARE):
            return {}
        return dict.fromkeys(keys, Plan(Outcome.TOO_EARLY, hours_to_wait=needed - count))

    async def _async_first_rows(self, sensor: ledger.Sensor) -> list[Row]:
        return await async_in_recorder(self._hass, partial(ledger.first_rows, sensor))

    def _has_to_wait(self, job: Job, plans: dict[str, Plan]) -> bool:
        """Put a job off if the recorder is behind, or the hour that decides has not ended."""
        outcomes = {plan.outcome for plan in plans.values()}
        may_wait = not job.is_read_again if job.gaps else job.waits < len(ROWS_TO_COMPARE)
        is_hour_open = bool(job.walk and job.walk.days) and may_wait
        if job.gaps and Outcome.TOO_EARLY in outcomes:
            job.not_before = now() + self._coordinator.interval / 2
            return True
        if is_hour_open and not outcomes.isdisjoint(
            {Outcome.DISAGREES, Outcome.INCOMPLETE} if job.gaps else {Outcome.TOO_EARLY}
        ):
            job.walk, job.is_read_again, job.waits = None, True, job.waits + 1
            hours = max(plan.hours_to_wait for plan in plans.values())
            job.not_before = hour_of(now()) + hours * HOUR + _AFTER_THE_HOUR_SECONDS
            self._note(job, plans)
            return True
        return False

    async def _async_new_walk(self, job: Job, sensors: dict[str, ledger.Sensor]) -> ProfileCursor:
        if job.gaps:
            since = hour_of(min(gap.before.time for gap in job.gaps.values()))
            until = hour_of(max(gap.after.time for gap in job.gaps.values())) + HOUR
        else:
            # The statistics' first hours are read too, to hold the profile against them.
            rows = [await self._async_first_rows(sensor) for sensor in sensors.values()]
            ends = (each[-1].start + 2 * HOUR if each else now() for each in rows)
            since, until = hour_of(job.since), int(max(ends))
        return ProfileCursor(
            max(since, hour_of(now()) - LONGEST_PROFILE_SECONDS), min(until, int(now()))
        )

    async def _async_read(self, job: Job, walk: ProfileCursor) -> None:
        while not walk.is_done and self._has_not_refused and job in self.agenda.jobs:
            try:
                await self._coordinator.async_between_polls(
                    partial(self._coordinator.meter.read_day, walk, dt_util.get_default_time_zone())
                )
            except MeterError as error:
                if error.fault not in _REFUSALS:
                    raise
                if error.fault is Fault.NO_PROFILE and _was_power_cut(job):
                    return  # Its newest hours are empty, which looks like a refusal.
                self.agenda.refused_with = self._entry.modified_at.isoformat()
            self.agenda.async_changed(urgent=False)
            await asyncio.sleep(_PAUSE_SECONDS)

    async def _async_closings(self) -> dict[str, list[Point]]:
        coordinator = self._coordinator
        reading = coordinator.memory.reading
        if self._has_not_refused:
            try:
                other = await coordinator.async_between_polls(coordinator.meter.read_billing)
            except MeterError as error:
                LOGGER.debug("%s gives no billing readout: %s", self._entry.title, error)
            else:
                reading = other.with_ratio(coordinator.publisher.ratio) if other else reading
        found = closings_of(reading, dt_util.get_default_time_zone()) if reading else {}
        return {key: [Point(float(c.total), c.time) for c in each] for key, each in found.items()}

    def _sensors(self, job: Job) -> dict[str, ledger.Sensor]:
        """Return the job's totals that have a sensor which is on, by their key."""
        values = self._coordinator.publisher.values.values()
        totals = (v for v in values if v.is_total and (v.key in job.gaps or not job.gaps))
        return {value.key: sensor for value in totals if (sensor := self._sensor(value))}

    def _sensor(self, value: Value) -> ledger.Sensor | None:
        if not (entity_id := async_enabled_sensor_id(self._hass, self._entry, value.identity)):
            return None
        totals = self._coordinator.memory.totals
        state, last = self._hass.states.get(entity_id), totals.last(value)
        if state is None or last is None:
            return None
        unit = str(state.attributes.get("unit_of_measurement", value.unit))
        base_unit = DIMENSIONS[value.quantity].base_unit
        return ledger.Sensor(entity_id, unit, base_unit, last.total, totals.resolution(value))

    def _note(self, job: Job, plans: dict[str, Plan]) -> None:
        result = {
            "at": dt_util.utcnow().isoformat(timespec="seconds"),
            "kind": "gap" if job.gaps else "import",
            "outcomes": {key: plan.outcome.value for key, plan in plans.items()},
            "hours": max((len(plan.rows) for plan in plans.values()), default=0),
            "unknown_hours": max((plan.unknown_hours for plan in plans.values()), default=0),
        }
        self.agenda.results = [*self.agenda.results, result][-_RESULTS_KEPT:]

    async def _async_finish(self, job: Job, plans: dict[str, Plan]) -> None:
        self.agenda.jobs.remove(job)
        self._note(job, plans)
        await self._async_tell(job, plans)

    async def _async_tell(self, job: Job, plans: dict[str, Plan]) -> None:
        if not job.gaps:
            sensors = self._sensors(job)
            by_id = {sensors[key].entity_id: plan for key, plan in plans.items() if key in sensors}
            await async_report(self._hass, self._entry, by_id)


def _was_power_cut(job: Job) -> bool:
    return bool(job.gaps) and all(
        (gap.after.total - gap.before.total) * HOUR / (gap.after.time - gap.before.time) < _DEAD_KW
        for gap in job.gaps.values()
    )


def _memory(
    periods: list[Period], key: str, closings: list[Point], ratio: Decimal, resolution: float
) -> Memory:
    amounts, registers = (
        {time: float(number * ratio) for time, number in each.items()}
        for each in series_of(periods, key)
    )
    return Memory(amounts, registers, closings, resolution)
