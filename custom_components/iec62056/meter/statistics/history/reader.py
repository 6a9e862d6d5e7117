"""Reads a meter's load profile and billing values between its polls."""

import asyncio
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from homeassistant.util import dt as dt_util

from ....const import LOGGER
from ....metering import Fault, MeterError
from ....metering.checks.totals import Point
from ....metering.history import ProfileCursor, closings_of
from ....metering.model.history import Period, series_of
from ...coordinator.polling import PollingCoordinator
from .jobs import JobStore
from .plans import MeterProfile

_PAUSE_SECONDS = 1
_REFUSALS = (Fault.NO_PROFILE, Fault.REFUSED, Fault.WRONG_PASSWORD)


class HistoryReader:
    """Asks one meter for its history, unless the meter has refused."""

    def __init__(self, coordinator: PollingCoordinator, store: JobStore) -> None:
        """Keep a refusal in `store`."""
        self._coordinator = coordinator
        self._store = store

    @property
    def may_ask(self) -> bool:
        """Whether the meter may have a profile, and has not refused since the entry changed."""
        return self._coordinator.may_read_profile and self._store.refused_with != self._modified_at

    async def async_read_profile(
        self, cursor: ProfileCursor, is_wanted: Callable[[], bool], *, may_be_empty: bool
    ) -> None:
        """Read day after day. With `may_be_empty`, a profile without rows is no refusal."""
        coordinator = self._coordinator
        read_day = partial(coordinator.meter.read_day, cursor, dt_util.get_default_time_zone())
        while not cursor.is_done and self.may_ask and is_wanted():
            try:
                await coordinator.async_between_polls(read_day)
            except MeterError as error:
                if error.fault not in _REFUSALS:
                    raise
                if error.fault is Fault.NO_PROFILE and may_be_empty:
                    return
                self._store.refused_with = self._modified_at
            self._store.async_changed(urgent=False)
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


def profile_of(
    periods: list[Period], key: str, closings: list[Point], ratio: Decimal, resolution: float
) -> MeterProfile:
    """Sum the periods of one total into hours. A long profile needs the executor."""
    amounts, registers = (
        {time: float(number * ratio) for time, number in each.items()}
        for each in series_of(periods, key)
    )
    return MeterProfile(amounts, registers, closings, resolution)
