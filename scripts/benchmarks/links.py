"""Meters behind a bridge that packs, and behind a real ser2net on a network that jitters."""

import asyncio
import time

from custom_components.iec62056.metering import Meter, MeterError, connect
from custom_components.iec62056.metering.formats.mbus.frames import Frame
from custom_components.iec62056.metering.simulator.mbus import header
from scripts.live.instance import free_port
from tests.support.ser2net import ser2net

from .meters import ORDINARY, Meters
from .relay import bridge, jittery

_JITTER_SECONDS = 0.05
_SERVERS, _READS_EACH = 4, 25


async def _optical(meters: Meters, size: int) -> str:
    async with meters.serving("iec", ORDINARY) as device, bridge(device, 300, size) as url:
        start = time.monotonic()
        async with connect(url) as meter:
            found = time.monotonic() - start
            first, second = await meter.read(), await meter.read()
    return (
        f"300 Bd through packets of {size} bytes: found in {found:.0f} s, "
        f"read in {meter.exchange.seconds:.1f} s, same values: {first == second}"
    )


async def _mbus(meters: Meters) -> str:
    records = b"".join(bytes([0x84, n, 0x13, n, 0, 0, 0]) for n in range(33))
    frame = Frame(8, 1, 0x72, header("12345678", "SIM", 7) + records).encode()
    file = meters.write("long.hex", frame.hex(" "))
    async with meters.serving("mbus", file) as device, bridge(device, 2400, 400) as url:
        start = time.monotonic()
        async with connect(url) as meter:
            found = time.monotonic() - start
            await meter.read()
            await meter.read()
    requests = sum(each.sent and len(each.data) == 5 for each in meter.exchange.transfers)
    return f"M-Bus frame of {len(frame)} bytes: found in {found:.0f} s, {requests} request a read"


async def _good_reads(meters: Meters) -> int:
    port, good = free_port(), 0
    async with (
        meters.serving("iec", ORDINARY) as device,
        ser2net("telnet(rfc2217),tcp", port, device, "9600n81"),
        jittery(port, _JITTER_SECONDS) as near,
    ):
        async with connect(url := f"rfc2217://127.0.0.1:{near}") as found:
            # A long interval turns the retry off, so that every miss counts.
            meter = Meter(url, found.connection, interval=86_400)
        for _ in range(_READS_EACH):
            try:
                good += bool(await meter.read())
            except MeterError as error:
                print(error)
        await meter.close()
    return good


async def _ser2net(meters: Meters) -> str:
    good = sum(await asyncio.gather(*(_good_reads(meters) for _ in range(_SERVERS))))
    return f"ser2net with 50 ms of jitter: {good} of {_SERVERS * _READS_EACH} read"


async def run(meters: Meters) -> None:
    """Print the figures."""
    jobs = (_optical(meters, 400), _optical(meters, 114), _mbus(meters), _ser2net(meters))
    print(*await asyncio.gather(*jobs), sep="\n")
    print(f"Complaints from the simulator: {meters.complaints or 'none'}")
