"""The real recorder beside meters that keep talking."""

import asyncio

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.db_schema import StatisticsShortTerm
from homeassistant.components.recorder.tasks import StatisticsTask, SynchronizeTask
from homeassistant.helpers.recorder import session_scope
from homeassistant.util import dt as dt_util

from custom_components.iec62056.meter.statistics.tables import async_in_recorder


async def keep_compiling(hass, clock):
    """Have the statistics compiled ten seconds after each period, as Home Assistant does."""
    while True:
        now = dt_util.utcnow().timestamp()
        await asyncio.sleep(300 - now % 300 + 10)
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


async def purge_short_rows(hass):
    def purge(recorder):
        with session_scope(session=recorder.get_session()) as session:
            session.query(StatisticsShortTerm).delete()

    await async_in_recorder(hass, purge)
