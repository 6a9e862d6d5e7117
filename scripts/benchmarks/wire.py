"""Each protocol against the limit of its wire, on pseudo-terminals."""

import asyncio
import time
from statistics import median

from custom_components.iec62056.metering.formats.text.frames import MODE_C_RATES
from custom_components.iec62056.metering.links.port import Port
from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Connection, Protocol
from custom_components.iec62056.metering.model.errors import MeterError
from custom_components.iec62056.metering.search.detect import scan

from .meters import FIXTURES, ORDINARY, Meters
from .serve import iec_meter

_IEC = Connection(protocol=Protocol.IEC)
_MBUS_REACTION_SECONDS = 0.03
_QUICK_REACTION_SECONDS = 0.02
_READS_UNDER_LOAD = 30
_BLOCKING_SECONDS = 0.05


async def _timed(meter: Meter, count: int, keys: list[str] | None = None) -> float:
    """Return the median time from the first byte of the request to the result."""
    times = []
    for _ in range(count):
        await asyncio.sleep(0.3)
        reading = await meter.read(keys)
        times.append(time.monotonic() - meter.exchange.transfers[0].start)
        if reading.partial != bool(keys):
            raise RuntimeError("The meter refused its registers")
    return median(times)


async def _mode_c(meters: Meters) -> None:
    model = iec_meter(ORDINARY)
    sign_on = len(f"/?!\r\n{model.identification}\r\n\x06040\r\n") * 10 / 300
    data = len(model.readout()) * 10 / MODE_C_RATES[model.identification[4]]
    limit = sign_on + 3 * model.least_reaction + data
    async with meters.serving("iec", ORDINARY) as device:
        seconds = await _timed(meter := Meter(device, _IEC), 7)
        await meter.close()
    print(f"Mode C: {seconds:.3f} s, {seconds / limit:.3f} times the limit of {limit:.3f} s")


async def _registers(meters: Meters) -> None:
    async with meters.serving("iec", meters.large, "--read-command", "R5") as device:
        full = await _timed(meter := Meter(device, _IEC, interval=1), 1)
        values = (await meter.read()).values
        keys = [value.key for value in values if value.role == "main" and value.unit][:6]
        first, later = await _timed(meter, 1, keys), await _timed(meter, 7, keys)
        wire = meter.exchange.size * 10 / 9600
        await meter.close()
    # The meter reacts six times, and we five.
    limit = wire + 11 * _QUICK_REACTION_SECONDS
    print(f"Six registers: {wire:.2f} s of bytes, and {limit:.2f} s with the reaction times")
    print(
        f"Six registers: {later:.2f} s ({first:.2f} s with the sign-on), "
        f"{full / later:.1f} times faster than the readout's {full:.2f} s"
    )


async def _under_load(meters: Meters) -> None:
    async def hog() -> None:
        while True:
            until = time.monotonic() + _BLOCKING_SECONDS
            while time.monotonic() < until:
                pass
            await asyncio.sleep(0)

    async with meters.serving("iec", meters.quick) as device:
        # A long interval turns the retry off, so that every miss counts.
        meter, load, good = Meter(device, _IEC, interval=86_400), asyncio.create_task(hog()), 0
        for _ in range(_READS_UNDER_LOAD):
            try:
                good += bool(await meter.read())
            except MeterError as error:
                print(error)
        load.cancel()
        await meter.close()
    print(f"20 ms meter, event loop blocked 50 ms at a time: {good} of {_READS_UNDER_LOAD} read")


async def _mbus(meters: Meters) -> None:
    files = [FIXTURES / "hydrometer_water.hex", FIXTURES / "saia_ald1.hex"]
    # The third has the first one's digits in another order, which keeps its checksum.
    files.append(meters.write("third.hex", files[0].read_text().replace("45 71 43", "43 71 45")))
    async with meters.serving("mbus", *files) as device:
        for name, address in (("primary", "1"), ("secondary", "00437145")):
            meter = Meter(device, Connection(protocol=Protocol.MBUS, address=address))
            seconds = await _timed(meter, 7)
            limit = meter.exchange.size * 11 / 2400 + 2 * _MBUS_REACTION_SECONDS
            await meter.close()
            print(f"M-Bus, {name} address: {seconds:.3f} s, {seconds / limit:.3f} times the limit")
        start = time.monotonic()
        async with Port(device) as port:
            found = await scan(port, Connection())
        print(f"M-Bus scan: {len(found)} meters in {time.monotonic() - start:.1f} s")


async def run(meters: Meters) -> None:
    """Print the figures."""
    for measure in (_mode_c, _registers, _under_load, _mbus):
        await measure(meters)
    print(f"Complaints from the simulator: {meters.complaints or 'none'}")
