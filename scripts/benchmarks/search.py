"""The time that the search takes with no setting but the port. The cases run side by side."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from custom_components.iec62056.metering import MeterError, connect
from custom_components.iec62056.metering.simulator.iec import IecLine
from custom_components.iec62056.metering.simulator.mbus import MbusLine
from custom_components.iec62056.metering.simulator.push import PushLine, han_frame, p1_telegram
from custom_components.iec62056.metering.simulator.terminal import TerminalWire
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    aidon_list,
    iec_meter,
    mbus_fixture,
    pozyton,
    sml_telegram,
)

from .meters import Meters

_Simulation = Callable[[TerminalWire], Coroutine[Any, Any, object]]
_LIST = han_frame(aidon_list())
_TELEGRAM = p1_telegram("/SIM5P1", P1_LINES * 10)


def _asked(meter: Callable[[], Any] = iec_meter, **line: Any) -> _Simulation:
    return lambda wire: IecLine(wire, [meter()], **line).serve()


def _bus(baud_rate: int) -> _Simulation:
    return lambda wire: MbusLine(wire, [mbus_fixture("hydrometer_water", 48)], baud_rate).serve()


def _pushing(message: bytes, baud_rate: int, period: float) -> _Simulation:
    # The first push comes as late as it can.
    return lambda wire: PushLine(wire, lambda: message, baud_rate, period, period).serve()


def _named() -> Any:
    return pozyton(selected_by="523.1234567")


_CASES: dict[str, _Simulation] = {
    "Ordinary optical meter": _asked(),
    "Reacts after 1.5 s": _asked(lambda: iec_meter(reaction=1.5)),
    "Offers 4800 Bd but stays at 300": _asked(fixed_rate=True),
    **{f"RS-485 at {n} Bd": _asked(baud_rate=n, fixed_rate=True) for n in (9600, 1200)},
    **{
        f"Pozyton by /A at {n} Bd": _asked(_named, baud_rate=n, fixed_rate=True)
        for n in (9600, 1200)
    },
    "Battery heat meter": _asked(
        lambda: iec_meter(identification="/LUGCUH50", lines=HEAT_LINES), asleep=True
    ),
    **{f"One M-Bus meter at {n} Bd": _bus(n) for n in (2400, 300)},
    **{
        f"{len(message)} bytes at {rate} Bd every {period} s": _pushing(message, rate, period)
        for message, rates in ((_LIST, (2400, 9600, 38400, 115200)), (_TELEGRAM, (115200,)))
        for rate in rates
        for period in (1, 10)
        if len(message) * 11 / rate < period
    },
    "SML every second": _pushing(sml_telegram(), 9600, 1),
    "A dead port": lambda _: asyncio.Event().wait(),
}


async def _timed(simulation: _Simulation) -> str:
    wire, start, result = TerminalWire(), time.monotonic(), "nothing"
    meter = asyncio.create_task(simulation(wire))
    with suppress(MeterError):
        async with connect(wire.path) as found:
            result = found.connection.protocol
    meter.cancel()
    await asyncio.wait([meter])
    wire.close()
    return f"{result} found in {time.monotonic() - start:.1f} s"


async def run(_meters: Meters) -> None:
    """Print the figures."""
    results = await asyncio.gather(*map(_timed, _CASES.values()))
    for name, result in zip(_CASES, results, strict=True):
        print(f"{name}: {result}")
