"""Starts Home Assistant with a resolver that knows no name.

Its own opens mDNS sockets on every interface, and would let it fetch icons and map tiles.
The action `recorder.finish_the_hour` gives the Energy dashboard a bar without an hour's wait.
"""

import socket
import sys
from datetime import timedelta
from typing import NoReturn
from unittest.mock import patch

from aiohttp.abc import AbstractResolver
from homeassistant.__main__ import main
from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.tasks import StatisticsTask
from homeassistant.core import ServiceCall
from homeassistant.helpers import aiohttp_client
from homeassistant.util.dt import utcnow

_register = Recorder.async_register


class _Offline(AbstractResolver):
    async def resolve(self, *_: object, **__: object) -> NoReturn:
        raise socket.gaierror(socket.EAI_NONAME, "The demo stays offline")

    async def close(self) -> None:
        pass

    real_close = close


def _register_with_action(recorder: Recorder) -> None:
    async def finish_the_hour(_: ServiceCall) -> None:
        now = utcnow()
        hour = now.replace(minute=0, second=0, microsecond=0)
        await recorder.async_block_till_done()
        # The recorder compiles the last period only ten seconds after its end.
        for minute in range(now.minute // 5 * 5 - 5, 60, 5):
            recorder.queue_task(StatisticsTask(hour + timedelta(minutes=minute), fire_events=False))
        await recorder.async_block_till_done()

    _register(recorder)
    recorder.hass.services.async_register("recorder", "finish_the_hour", finish_the_hour)


if __name__ == "__main__":
    with (
        patch.object(aiohttp_client, "_async_make_resolver", lambda _: _Offline()),
        patch.object(Recorder, "async_register", _register_with_action),
    ):
        sys.exit(main())
