"""A battery M-Bus meter behind a reading head."""

import asyncio
from dataclasses import dataclass

from custom_components.iec62056.metering.simulator.mbus import header

from .meters import mbus_frame

HEAD, ENERGY = header("55512345", "SIM", 4), bytes.fromhex("0406 6d050000")
RESET, REQUEST = bytes.fromhex("1040fe3e16"), bytes.fromhex("107bfe7916")


@dataclass
class SleepingMeter:
    """It answers only address 254, in 8E1, and only just after its kind of wake-up."""

    wire: object
    wake_up: str
    frames: list
    ignored_requests: int = 0
    acknowledges: bool = False

    async def serve(self):
        loop, awake_until, run, parities = asyncio.get_running_loop(), 0, 0, []
        write = self.wire.write
        self.wire.write = lambda data: (parities.append(self.wire.settings["parity"]), write(data))
        while heard := await self.wire.receive():
            parity, data = parities.pop(0), heard.data
            if heard.baud_rate != 2400:
                continue
            run = run + len(data) if set(data) == {0x55} and parity == "N" else 0
            if self.wake_up == "standard" and run >= 500:
                awake_until = loop.time() + 1
            is_awake = loop.time() < awake_until or (
                self.wake_up == "no_pause" and data[:240] == bytes(240)
            )
            if is_awake and self.acknowledges and data == RESET:
                await self.wire.send(b"\xe5", 2400)
            if not (is_awake and parity == "E" and data.endswith(REQUEST)):
                continue
            self.ignored_requests -= 1
            if self.ignored_requests < 0:
                await asyncio.sleep(3 if self.wake_up == "no_pause" else 0.03)
                for frame in self.frames:
                    await self.wire.send(mbus_frame(HEAD + frame), 2400)
                    await asyncio.sleep(0.15)
