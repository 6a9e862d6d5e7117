"""Time and memory of a load profile. The line runs on a virtual clock."""

import asyncio
import time
import tracemalloc

from freezegun import freeze_time

from custom_components.iec62056.metering import Connection, Meter
from custom_components.iec62056.metering.history import ProfileCursor
from custom_components.iec62056.metering.iec.profile import parse_profile
from custom_components.iec62056.metering.model.history import DAY, IMPORT, series_of
from tests.support.clock import Clock
from tests.support.meters import connect
from tests.support.ports import DEVICE, Ports
from tests.support.remembering import BERLIN, remembering_meter

from .meters import Meters

_DAYS = 90


def _answer(days: int) -> str:
    profile = remembering_meter(days=days).profile
    return profile.answer("R5", "P.01", "20001010000;29901010000")


async def _read(freezer: object) -> str:
    with (
        Clock(asyncio.get_running_loop(), freezer).installed() as clock,
        Ports().installed() as ports,
    ):
        wire = connect(ports, remembering_meter(days=_DAYS + 1))
        meter, began = Meter(DEVICE, Connection()), clock.now()
        walk = ProfileCursor(int(time.time()) - _DAYS * DAY, int(time.time()))
        while not walk.is_done:
            await meter.read_day(walk, BERLIN, stays=True)
        seconds, least = clock.now() - began, len(_answer(_DAYS)) * wire.bits / 9600
        await meter.close()
        await ports.stop()
    with_reactions = least + 2 * 0.2 * len(walk.days)
    return (
        f"{_DAYS} days of profile at 9600 Bd: {seconds:.0f} s, "
        f"{seconds / least:.2f} times its bytes, "
        f"{seconds / with_reactions:.2f} times those and two reactions a day"
    )


def _on_virtual_clock() -> str:
    with freeze_time() as freezer:
        return asyncio.run(_read(freezer))


async def run(_meters: Meters) -> None:
    """Print the figures."""
    print(await asyncio.to_thread(_on_virtual_clock))
    for days in (_DAYS // 10, _DAYS):
        text, began = _answer(days), time.process_time()
        series_of(parse_profile(text, BERLIN), IMPORT)
        seconds = time.process_time() - began
        tracemalloc.start()
        series_of(parse_profile(text, BERLIN), IMPORT)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{days} days to hours: {seconds * 1000:.0f} ms, {peak / 1e6:.1f} MB")
