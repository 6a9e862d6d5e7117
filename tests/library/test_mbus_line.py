"""Searching and polling an M-Bus, on a virtual clock."""

import asyncio

import pytest

from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Connection, Protocol
from custom_components.iec62056.metering.model.errors import Fault
from custom_components.iec62056.metering.simulator.mbus import MbusMeter
from tests.support.meters import connect_bus, mbus_fixture, mbus_meter, numbers
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, find_all, poll


def at(address, **settings):
    return Connection(protocol=Protocol.MBUS, address=address, **settings)


def serials(meters):
    return sorted(found.reading.serial for found in meters)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("rate", [300, 2400, 9600])
async def test_two_meters_on_one_bus(ports, rate, echo):
    meters = mbus_fixture("hydrometer_water", 48), mbus_fixture("saia_ald1", 1)
    wire = connect_bus(ports, *meters, baud_rate=rate, echo=echo)
    assert numbers(await poll(at("48", baud_rate=rate)))["water"] == 8.451
    assert wire.written.hex(" ") == "10 40 30 70 16 10 7b 30 ab 16"
    assert wire.settings == {"baudrate": rate, "byte_size": 8, "parity": "E"}
    assert numbers(await poll(at("12345678", baud_rate=rate)))["1.8.0"] == 1234.56
    assert serials(await find_all()) == ["00437145", "12345678"]


async def test_telegrams_follow_the_fcb_and_a_repeat_loses_none(ports):
    wire = connect_bus(ports, mbus_meter("11111111", "0113 01 1F", "013B 02 1F", "015B 03"))
    lost = [b"\x00"]
    wire.damage = lambda data: lost.pop() if lost and b"\x01\x3b" in data else data
    assert numbers(await poll(at("0"))) == {
        "water": 0.001,
        "flow_rate": 0.002,
        "flow_temperature": 3,
    }
    assert list(wire.written[1::5]) == [0x40, 0x7B, 0x5B, 0x5B, 0x7B]


@pytest.mark.parametrize(("count", "requests"), [(1, 2), (40, 16)])
async def test_a_meter_that_always_has_more_is_cut_off(ports, count, requests):
    meter = mbus_meter("11111111", *(f"81{n:02X}13 01 1F" for n in range(count)))
    connect_bus(ports, meter)
    await poll(at("0"))
    assert meter.requests == requests


async def test_failures_are_named(ports):
    wire = connect_bus(ports, mbus_meter("11111111"), MbusMeter(5, lambda: [b"\x08"], kind=0x70))
    assert await fault_of(poll(at("7"))) is Fault.SILENCE
    assert await fault_of(poll(at("5"))) is Fault.METER_BUSY
    assert await fault_of(poll(at("251"))) is Fault.INVALID_ADDRESS
    wire.damage = lambda data: data[:-2] + b"\0\x16" if len(data) > 1 else data
    assert await fault_of(poll(at("0"))) is Fault.BAD_CHECKSUM
    wire.damage = lambda _: b"\xe5"
    assert await fault_of(poll(at("0"))) is Fault.METER_BUSY


@pytest.mark.parametrize(
    "numbers",
    [
        ["12345678", "12345679", "92345678"],
        ["0500023E", "0500023A"],
        [f"{n * 7919:08}" for n in range(1, 21)],
    ],
    ids=["close", "letters", "twenty"],
)
async def test_the_search_resolves_collisions(ports, numbers):
    connect_bus(ports, *map(mbus_meter, numbers))
    assert serials(await find_all(protocol="mbus")) == sorted(numbers)


async def test_a_collision_with_a_good_checksum_makes_no_phantom(ports):
    meters = [mbus_meter("00000003"), mbus_meter("00000005")]
    phantom = mbus_meter("00000001", address=253).answer(bytes.fromhex("107BFD7816"))
    wire = connect_bus(ports, *meters)
    wire.damage = lambda data: phantom if len(data) > 1 and data[7] == 1 else data
    assert serials(await find_all(protocol="mbus")) == ["00000003", "00000005"]


async def test_equal_numbers_are_told_apart_by_medium(ports):
    connect_bus(
        ports, mbus_meter("11111111", medium=7), mbus_meter("11111111", "0113 07", medium=3)
    )
    assert sorted(found.reading.medium for found in await find_all(protocol="mbus")) == [
        "gas",
        "water",
    ]


async def test_a_meter_without_a_secondary_address_is_found_by_the_primary_scan(ports):
    connect_bus(ports, mbus_meter("11111111", address=250, selectable=False))
    assert (await find(protocol="mbus")).connection.address == "250"


async def test_noise_at_every_address_is_a_line_fault(ports, clock):
    async def noise(wire):
        while await wire.receive():
            await wire.send(b"\0\xff", 2400)

    ports.run(noise(ports.plug(bits=11)))
    start = clock.now()
    assert await fault_of(find(protocol="mbus")) is Fault.LINE_FAULT
    assert clock.now() - start < 5


async def test_polling_goes_on_during_a_scan(ports, clock):
    connect_bus(ports, mbus_meter("12345678"), mbus_meter("12345679"))
    scan = asyncio.create_task(find_all(protocol="mbus"))
    meter, waits = Meter(DEVICE, at("12345678")), []
    while not scan.done():
        start = clock.now()
        assert (await meter.read()).serial == "12345678"
        waits.append(clock.now() - start)
    await meter.close()
    assert max(waits) < 2
    assert serials(scan.result()) == ["12345678", "12345679"]


async def test_a_missed_reset_is_repeated(ports):
    meter = mbus_meter("11111111", "0113 01 1F", "013B 02 1F", "015B 03")
    connect_bus(ports, meter)
    first, answer, missed = await poll(at("0")), meter.answer, [b""]
    meter.answer = lambda request: missed.pop() if missed else answer(request)
    assert await poll(at("0")) == first
