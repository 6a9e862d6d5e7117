"""The real recorder beside meters that keep talking."""

import asyncio

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.tasks import StatisticsTask, SynchronizeTask
from homeassistant.util import dt as dt_util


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


async def last_row(hass, statistic_id):
    arguments = (hass, 1, statistic_id, False, {"state", "sum"})
    found = await get_instance(hass).async_add_executor_job(
        statistics.get_last_short_term_statistics, *arguments
    )
    return found[statistic_id][0]
