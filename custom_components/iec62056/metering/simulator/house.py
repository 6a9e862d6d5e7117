"""A simulated house with changing consumption, and its readings in each protocol."""

import asyncio
import math
import time
from bisect import bisect
from collections.abc import Coroutine
from datetime import UTC, datetime, tzinfo
from itertools import count
from typing import Any

from ..model.connection import Protocol
from ..sml.messages import Signed
from . import push, sml, tic
from .iec import IecLine, IecMeter
from .mbus import MbusLine, MbusMeter, header
from .profile import Profile
from .wire import Wire

_BASE_WATTS = (620, 340, 910)
_WATER = 7


def _usual_kwh(moment: int) -> float:
    """Return the integral of a power that varies in cycles of 12, 24 and 113 hours."""
    hours = moment / 3600
    swings = ((0.7, 12, 4.5), (0.5, 24, 9), (0.3, 113, 0))
    return 1.7 * hours - sum(
        kw * period / math.tau * math.cos(math.tau * (hours - shift) / period)
        for kw, period, shift in swings
    )


class House:
    """Simulates three-phase electricity use and water use."""

    def __init__(self, zone: tzinfo | None = None) -> None:
        """Start with non-zero totals. `zone` is the time zone of the meters' clocks."""
        self.zone = zone or datetime.now().astimezone().tzinfo or UTC
        self.extra_watts = [0.0, 0.0, 0.0]
        self.kwh = 12_345.678
        self.cubic_metres = 456.789
        self.volts: list[float] = []
        self.watts = [0.0]
        self.flow = 0.0
        self._time = asyncio.get_running_loop().time()
        self._log = [(int(time.time()), self.kwh)]

    @property
    def amperes(self) -> list[float]:
        """The current of each phase."""
        return [watts / volts for watts, volts in zip(self.watts, self.volts, strict=True)]

    def advance(self) -> None:
        """Update the values to the current time."""
        now = asyncio.get_running_loop().time()
        hours, self._time = (now - self._time) / 3600, now
        self.kwh += sum(self.watts) / 1000 * hours
        if time.time() - self._log[-1][0] >= 60:
            self._log.append((int(time.time()), self.kwh))
        self.cubic_metres += self.flow * hours
        self.volts = [231 + 2.5 * math.sin(now / 23 + 2 * phase) for phase in range(3)]
        self.watts = [
            base * (1 + 0.3 * math.sin(now / 17 + base)) + extra
            for base, extra in zip(_BASE_WATTS, self.extra_watts, strict=True)
        ]
        self.flow = 0.3 + 0.2 * math.sin(now / 40)

    def past_watt_hours(self, moment: int) -> tuple[int, int]:
        """Return the import and export totals in Wh at a time.

        Times before the simulation started use a synthetic curve with two peaks a day.
        """
        began, kwh = self._log[max(bisect(self._log, (moment, math.inf)) - 1, 0)]
        if moment < began:
            kwh -= _usual_kwh(began) - _usual_kwh(moment)
        return int(kwh * 1000), 376_432

    def data_lines(self, prefix: str = "") -> list[str]:
        """Return an IEC 62056-21 readout."""
        self.advance()
        lines = [
            f"1.8.0({self.kwh:010.3f}*kWh)",
            "2.8.0(000376.432*kWh)",
            *(f"{32 + 20 * n}.7.0({volts:05.1f}*V)" for n, volts in enumerate(self.volts)),
            *(f"{31 + 20 * n}.7.0({amps:06.2f}*A)" for n, amps in enumerate(self.amperes)),
            f"16.7.0({sum(self.watts) / 1000:07.3f}*kW)",
            "14.7.0(50.0*Hz)",
        ]
        return [prefix + line for line in lines]

    def han_list(self, *, is_long: bool) -> bytes:
        """Return a short or a long list in Aidon's layout."""
        self.advance()
        registers = [push.register("1.7.0", push.number(round(sum(self.watts))), 0, 27)]
        if is_long:
            phases = enumerate(zip(self.volts, self.amperes, strict=True))
            for n, (volts, amps) in phases:
                registers += [
                    push.register(f"{32 + 20 * n}.7.0", push.number(round(volts * 10)), -1, 35),
                    push.register(f"{31 + 20 * n}.7.0", push.number(round(amps * 10)), -1, 33),
                ]
            registers += [
                push.register("96.1.0", push.octets(b"20260003")),
                push.register("96.1.7", push.octets(b"HAN-3P")),
                push.register("1.0.0", push.clock(datetime.now().astimezone())),
                push.register("1.8.0", push.number(int(self.kwh * 1000)), 0, 30),
            ]
        return push.han_frame(push.notification(*registers))

    def sml_telegram(self) -> bytes:
        """Return a telegram of an SML meter that has been unlocked with its PIN."""
        self.advance()
        entries = [
            sml.entry("1.8.0", int(self.kwh * 10_000), "Wh", -1),
            sml.entry("2.8.0", 3_764_320, "Wh", -1),
            sml.entry("16.7.0", Signed(round(sum(self.watts)), 4), "W"),
            *(
                sml.entry(f"{32 + 20 * n}.7.0", round(u * 10), "V", -1)
                for n, u in enumerate(self.volts)
            ),
            *(
                sml.entry(f"{31 + 20 * n}.7.0", round(i * 100), "A", -2)
                for n, i in enumerate(self.amperes)
            ),
        ]
        return sml.telegram(sml.server_id("SIM", 20260005), entries, int(self._time))

    def water_telegram(self) -> bytes:
        """Return an M-Bus water meter's volume, flow and temperature."""
        self.advance()
        return (
            header("20260004", "SIM", _WATER)
            + (b"\x04\x13" + int(self.cubic_metres * 1000).to_bytes(4, "little"))
            + (b"\x02\x3b" + round(self.flow * 1000).to_bytes(2, "little"))
            + (b"\x02\x5a" + (118).to_bytes(2, "little"))
        )

    def serve(self, protocol: Protocol, wire: Wire) -> Coroutine[Any, Any, None]:
        """Return a coroutine that runs this house's meter for `protocol` on a wire."""
        if protocol is Protocol.MBUS:
            wire.bits = 11
            return MbusLine(wire, [MbusMeter(48, lambda: [self.water_telegram()])]).serve()
        if protocol is Protocol.HAN:
            pushes = count()
            return push.PushLine(
                wire, lambda: self.han_list(is_long=next(pushes) % 4 == 0), 2400, 2.5
            ).serve()
        if protocol is Protocol.SML:
            return push.PushLine(wire, self.sml_telegram, 9600, 1).serve()
        if protocol is Protocol.TIC:
            return push.PushLine(wire, self._tic_frame, 9600, 1).serve()
        if protocol is Protocol.P1:
            return push.PushLine(wire, self._p1_telegram, 115200, 1).serve()
        meter = IecMeter(
            identification="/SIM5DEMO-3P",
            lines=lambda: ["F.F(00)", "C.1.0(20260001)", "0.2.0(1.0)", *self.data_lines()],
            read_command="R5",
            profile=Profile(self.past_watt_hours, self.zone, days=8, reactive_channels=0),
        )
        return IecLine(wire, [meter]).serve()

    def _tic_frame(self) -> bytes:
        self.advance()
        return tic.frame(
            {
                "ADSC": "042663000006",
                "NGTF": "BASE",
                "LTARF": "BASE",
                "EAST": f"{int(self.kwh * 1000):09}",
                **{f"IRMS{n}": f"{amps:03.0f}" for n, amps in enumerate(self.amperes, 1)},
                **{f"URMS{n}": f"{volts:03.0f}" for n, volts in enumerate(self.volts, 1)},
                "SINSTS": f"{sum(self.watts):05.0f}",
            }
        )

    def _p1_telegram(self) -> bytes:
        return push.p1_telegram("/SIM5P1-3P", ["0-0:96.1.0(20260002)", *self.data_lines("1-0:")])
