"""M-Bus through a reading head."""

import asyncio
from dataclasses import dataclass

import pytest

from custom_components.iec62056.metering import Connection, Fault
from custom_components.iec62056.metering.pacing import default_interval
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import connect_bus, mbus_frame, mbus_meter, numbers
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll

HEAD, ENERGY = header("55512345", "SIM", 4), bytes.fromhex("0406 6d050000")
STORED = [bytes.fromhex(f"{dif}06 e8030000 1f") for dif in ("44", "8401", "c401")]
RESET, REQUEST = bytes.fromhex("1040fe3e16"), bytes.fromhex("107bfe7916")


@dataclass
class SleepingMeter:
    """It answers only address 254, in 8E1, and only just after its kind of wake-up."""

    wire: object
    wake_up: str
    frames: list
    ignored_requests: int = 0

    async def serve(self):
        loop, awake_until, parities = asyncio.get_running_loop(), 0, []
        write = self.wire.write
        self.wire.write = lambda data: (parities.append(self.wire.settings["parity"]), write(data))
        while heard := await self.wire.receive():
            parity, data = parities.pop(0), heard.data
            if heard.baud_rate != 2400:
                continue
            if self.wake_up == "standard" and data.count(0x55) >= 500 and parity == "N":
                awake_until = loop.time() + 1
            is_awake = loop.time() < awake_until or (
                self.wake_up == "no_pause" and data[:240] == bytes(240)
            )
            if not (is_awake and parity == "E" and data.endswith(REQUEST)):
                continue
            self.ignored_requests -= 1
            if self.ignored_requests < 0:
                await asyncio.sleep(3 if self.wake_up == "no_pause" else 0.03)
                for frame in self.frames:
                    await self.wire.send(mbus_frame(HEAD + frame), 2400)
                    await asyncio.sleep(0.15)


def connect_head(ports, wake_up, frames=(ENERGY,), *, echo=False, **settings):
    wire = ports.plug(DEVICE, echo=echo, bits=10)
    ports.run(SleepingMeter(wire, wake_up, list(frames), **settings).serve())
    return wire


@pytest.mark.parametrize("wake_up", ["standard", "no_pause"])
@pytest.mark.parametrize("echo", [False, True])
async def test_the_search_finds_both_wake_ups(ports, wake_up, echo):
    wire = connect_head(ports, wake_up, echo=echo)
    found = await find()
    assert (found.connection.wake_up, default_interval(found)) == (wake_up, 1500)
    wire.written.clear()
    assert numbers(await poll(found.connection))["heat_energy"] == 1389
    assert bytes(wire.written).strip(b"\x55\0") == RESET * (wake_up == "standard") + REQUEST


@pytest.mark.parametrize("wake_up", ["standard", "no_pause"])
async def test_frames_that_follow_unasked_are_heard_and_not_asked_for(ports, wake_up):
    wire = connect_head(ports, wake_up, [ENERGY + b"\x1f", *STORED], echo=True)
    reading = await poll(Connection.from_dict({"protocol": "mbus", "wake_up": wake_up}))
    assert (
        len([n for n in numbers(reading).values() if n == 1000]),
        wire.written.count(b"\xfe"),
    ) == (3, 1 + (wake_up == "standard"))


async def test_a_meter_that_ignores_its_first_requests(ports):
    connect_head(ports, "no_pause", ignored_requests=2)
    assert (await find(protocol="mbus", wake_up="no_pause")).reading.serial == "55512345"


@pytest.mark.parametrize("echo", [False, True])
async def test_silence_asks_for_the_meters_button(ports, echo):
    ports.plug(DEVICE, echo=echo)
    assert await fault_of(find(protocol="mbus", wake_up="standard")) is Fault.ASLEEP


async def test_a_dead_port_is_given_up_within_a_minute(ports, clock):
    began, wire = clock.now(), ports.plug(DEVICE)
    assert await fault_of(find()) is Fault.NOTHING_FOUND
    assert (clock.now() - began < 58, b"\x53\xfe\x50" in wire.written) == (True, False)


async def test_address_254_on_a_wire(ports):
    connect_bus(ports, meter := mbus_meter("55512345", address=254))
    assert (await find(address="254", protocol="mbus")).reading.serial == "55512345"
    assert meter.requests


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol": "mbus", "option": "050"},
        {"protocol": "sml", "wake_up": "standard"},
        {"protocol": "tic", "address": "1"},
        {"protocol": "han", "checksum": "xor"},
        {"switch_delay": 50},
    ],
)
async def test_a_setting_that_the_protocol_cannot_use_is_an_error(ports, settings):
    connect_bus(ports, mbus_meter("55512345"))
    assert await fault_of(find(**settings)) is Fault.UNUSABLE_SETTING
