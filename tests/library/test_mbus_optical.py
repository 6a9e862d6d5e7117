"""M-Bus through a reading head."""

import pytest

from custom_components.iec62056.metering import Connection, Fault
from custom_components.iec62056.metering.pacing import default_interval, retry_seconds
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import connect_bus, mbus_meter, numbers
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll
from tests.support.sleeping import ENERGY, REQUEST, RESET, SleepingMeter

STORED = [bytes.fromhex(f"{dif}06 e8030000 1f") for dif in ("44", "8401", "c401")]


def connect_head(ports, wake_up, frames=(ENERGY,), *, echo=False, **settings):
    wire = ports.plug(DEVICE, echo=echo, bits=10)
    ports.run(SleepingMeter(wire, wake_up, list(frames), **settings).serve())
    return wire


@pytest.mark.parametrize("wake_up", ["standard", "no_pause"])
@pytest.mark.parametrize("echo", [False, True])
async def test_the_search_finds_both_wake_ups(ports, wake_up, echo):
    wire = connect_head(ports, wake_up, echo=echo)
    found = await find()
    assert (found.connection.wake_up, default_interval(found)) == (wake_up, 6 * 3600)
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


@pytest.mark.parametrize(
    ("maker", "version", "medium", "minutes"),
    [("EFE", 0, 4, 45), ("SEN", 0x1D, 4, 45), ("SEN", 0x0E, 4, 360), ("EFE", 0, 7, 360)],
)
async def test_a_port_that_closes_is_kept_open(ports, monkeypatch, maker, version, medium, minutes):
    head = header("55512345", maker, medium)
    monkeypatch.setattr("tests.support.sleeping.HEAD", head[:6] + bytes([version]) + head[7:])
    connect_head(ports, "standard")
    assert default_interval(await find(protocol="mbus", wake_up="standard")) == minutes * 60


def test_a_sleeping_meter_is_woken_ever_less_often():
    waits = [retry_seconds(2700, Fault.ASLEEP, failures) / 60 for failures in (1, 2, 3, 4, 5, 9999)]
    assert waits == [10, 45, 180, 720, 1440, 1440]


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
        {"protocol": "sml", "checksum": "xor"},
        {"switch_delay": 50},
    ],
)
async def test_a_setting_that_the_protocol_cannot_use_is_an_error(ports, settings):
    connect_bus(ports, mbus_meter("55512345"))
    assert await fault_of(find(**settings)) is Fault.UNUSABLE_SETTING
