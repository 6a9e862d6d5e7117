"""The real recorder beside meters that keep talking."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.db_schema import Statistics, StatisticsShortTerm
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.components.recorder.tasks import RecorderTask, StatisticsTask, SynchronizeTask
from homeassistant.helpers.recorder import session_scope
from homeassistant.util import dt as dt_util
from sqlalchemy import insert


@dataclass(slots=True)
class _Call(RecorderTask):
    function: Callable
    future: Future

    def run(self, instance):
        if self.future.set_running_or_notify_cancel():
            try:
                self.future.set_result(self.function(instance))
            except Exception as error:  # noqa: BLE001
                self.future.set_exception(error)


async def async_in_recorder(hass, function):
    """Run a function in the recorder's thread, after all that the recorder has queued."""
    get_instance(hass).queue_task(call := _Call(function, Future()))
    return await asyncio.wrap_future(call.future)


async def keep_compiling(hass, clock, every=300):
    """Have the statistics compiled ten seconds after each period, as Home Assistant does.

    A longer `every` leaves periods out. An hour's last period gives that hour's state and sum.
    """
    while True:
        now = dt_util.utcnow().timestamp()
        await asyncio.sleep(300 - now % 300 + 10)
        if (now - now % 300 + 300) % every:
            continue
        start, done = dt_util.utc_from_timestamp(now - now % 300), hass.loop.create_future()
        with clock.paused():
            get_instance(hass).queue_task(StatisticsTask(start, fire_events=True))
            get_instance(hass).queue_task(SynchronizeTask(done))
            await done


# These ask in the recorder's own thread, which may hold the one connection to a test's database.
async def last_row(hass, statistic_id):
    arguments = (hass, 1, statistic_id, False, {"state", "sum"})
    read = statistics.get_last_short_term_statistics
    return (await async_in_recorder(hass, lambda _: read(*arguments)))[statistic_id][0]


async def hourly(hass, statistic_id, kind="change"):
    """Return a statistic's hours in kWh, by their start."""
    start = dt_util.utc_from_timestamp(0)
    arguments = (hass, start, None, {statistic_id}, "hour", {"energy": "kWh"}, {kind})
    read = statistics.statistics_during_period
    found = await async_in_recorder(hass, lambda _: read(*arguments))
    return {int(row["start"]): row[kind] for row in found.get(statistic_id, ())}


async def purge_short_rows(hass, kept=()):
    def purge(recorder):
        with session_scope(session=recorder.get_session()) as session:
            ids = (
                [
                    each[0]
                    for each in recorder.statistics_meta_manager.get_many(
                        session, set(kept)
                    ).values()
                ]
                if kept
                else []
            )
            session.query(StatisticsShortTerm).filter(
                StatisticsShortTerm.metadata_id.not_in(ids)
            ).delete()

    await async_in_recorder(hass, purge)


async def insert_rows(hass, statistic_id, hours, short=(), unit="kWh"):
    """Give a statistic rows of (start, state, sum), much faster than an import would."""
    metadata = {
        "statistic_id": statistic_id,
        "source": "recorder",
        "name": None,
        "unit_of_measurement": unit,
        "unit_class": "energy" if unit.endswith("Wh") else None,
        "has_sum": True,
        "mean_type": StatisticMeanType.NONE,
    }

    def write(recorder):
        with session_scope(session=recorder.get_session()) as session:
            manager = recorder.statistics_meta_manager
            old = manager.get_many(session, {statistic_id})
            _, number = manager.update_or_add(session, metadata, old)
            for table, rows in ((Statistics, hours), (StatisticsShortTerm, short)):
                values = [
                    {"metadata_id": number, "start_ts": start, "state": state, "sum": whole}
                    for start, state, whole in rows
                ]
                if values:
                    session.execute(insert(table.__table__), values)

    await async_in_recorder(hass, write)
