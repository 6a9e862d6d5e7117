"""Reads a meter's load profile and billing values between its polls."""

import asyncio
from decimal import Decimal
from functools import partial

from homeassistant.util import dt as dt_util

from ....common.clock import monotonic, now
from ....const import LOGGER
from ....metering import Fault, MeterError
from ....metering.checks.totals import Point
from ....metering.history import ProfileCursor, closings_of
from ....metering.model.errors import UnansweredError
from ....metering.model.history import DAY, HOUR, Period, series_of
from ...coordinator.polling import PollingCoordinator
from .jobs import MOST_FAILURES, ImportJob, Job, JobStore
from .plans import MeterProfile
from .report import async_report_progress

_PAUSE_SECONDS = 1
_IMPORT_RETRY_SECONDS = 30  # The user waits for an import, so its retries are few and immediate.


class HistoryReader:
    """Asks one meter for its history, unless the meter has refused."""

    def __init__(self, coordinator: PollingCoordinator, store: JobStore) -> None:
        """Keep a refusal in `store`."""
        self._coordinator = coordinator
        self._store = store

    @property
    def may_ask(self) -> bool:
        """Whether the meter may have a profile. A refusal ends after a day, or with new options."""
        store = self._store
        has_refused = (
            store.refused_with == self._modified_at and 0 <= now() - store.refused_at < DAY
        )
        return self._coordinator.may_read_profile and not has_refused

    async def async_read_profile(
        self, job: Job, cursor: ProfileCursor, *, may_be_empty: bool
    ) -> None:
        """Read day after day, while the job is queued. Raise if a day fails.

        With `may_be_empty`, a profile without rows is no refusal.
        """
        coordinator, store = self._coordinator, self._store
        read_day = partial(coordinator.meter.read_day, cursor, dt_util.get_default_time_zone())
        retry_until = monotonic() + (_IMPORT_RETRY_SECONDS if isinstance(job, ImportJob) else 0)
        while not cursor.is_done and self.may_ask and job in store.jobs:
            try:
                await coordinator.async_between_polls(read_day)
            except MeterError as error:
                if isinstance(error, UnansweredError) and monotonic() < retry_until:
                    await asyncio.sleep(_PAUSE_SECONDS)
                    continue
                if not _is_refusal(error, job, cursor):
                    raise
                if error.fault is not Fault.NO_PROFILE or not may_be_empty:
                    LOGGER.info("%s gives no load profile: %s", coordinator.name, error)
                    store.refused_with, store.refused_at = self._modified_at, now()
                return
            job.failures = 0
            await store.async_save_days(job)
            if isinstance(job, ImportJob) and job in store.jobs:
                async_report_progress(coordinator.hass, coordinator.config_entry, cursor)
            await asyncio.sleep(_PAUSE_SECONDS)

    async def async_read_closings(self) -> dict[str, list[Point]]:
        """Return the totals of past billing dates, by the key of the total."""
        coordinator = self._coordinator
        reading = coordinator.data.state.reading
        if self.may_ask:
            try:
                billing = await coordinator.async_between_polls(coordinator.meter.read_billing)
            except MeterError as error:
                LOGGER.debug("%s gives no billing readout: %s", coordinator.name, error)
            else:
                reading = billing.with_ratio(coordinator.settings.ratio) if billing else reading
        found = closings_of(reading, dt_util.get_default_time_zone()) if reading else {}
        return {key: [Point(float(c.total), c.time) for c in each] for key, each in found.items()}

    @property
    def _modified_at(self) -> str:
        return self._coordinator.config_entry.modified_at.isoformat()


def _is_refusal(error: MeterError, job: Job, cursor: ProfileCursor) -> bool:
    if error.fault is Fault.WRONG_PASSWORD:
        return True
    if error.fault not in (Fault.NO_PROFILE, Fault.REFUSED) or cursor.days:
        return False  # A meter that has given some days has a profile.
    # A meter that ignores the request at every try is left alone too.
    is_last_try = isinstance(job, ImportJob) or job.failures >= MOST_FAILURES - 1
    return is_last_try or not isinstance(error, UnansweredError)


def profile_of(
    periods: list[Period], key: str, closings: list[Point], ratio: Decimal, resolution: float
) -> MeterProfile:
    """Sum the periods of one total into hours. A long profile needs the executor."""
    amounts, registers = (
        {time: float(number * ratio) for time, number in each.items()}
        for each in series_of([period for period in periods if period.seconds <= HOUR], key)
    )
    # A total at the end of each day is spread like a billing period, and reported as estimated.
    daily = (p for p in periods if p.seconds > HOUR and key in p.registers)
    closings = [*closings, *(Point(float(p.registers[key] * ratio), p.end) for p in daily)]
    closings.sort(key=lambda point: point.time)
    return MeterProfile(amounts, registers, closings, resolution)
