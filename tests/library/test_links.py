"""Every protocol over links that are late and lumpy, on a virtual clock."""

import asyncio
from contextlib import suppress
from unittest.mock import AsyncMock, patch

import pytest

from custom_components.iec62056.metering import Connection, Fault, Meter, MeterError, Protocol
from custom_components.iec62056.metering.links.port import Port
from custom_components.iec62056.metering.model.connection import Checksum, Framing
from custom_components.iec62056.metering.simulator import push
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    SIX,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
    pozyton,
    slow_meter,
)
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll
from tests.support.strategies import flip

BRIDGE, SERVER, PROXY = "socket://127.0.0.1:1", "rfc2217://127.0.0.1:1", "esphome://127.0.0.1"
BEHIND_A_BRIDGE = {
    "offers 4800": (iec_meter, {}),
    "only 300": (lambda: iec_meter(identification="/LGZ0X"), {"echo": True}),
    "stays at 300": (iec_meter, {"fixed_rate": True}),
    "20 ms and 10 kB": (slow_meter, {"echo": True}),
    "1.5 s": (lambda: iec_meter(reaction=1.5), {}),
    "mode A": (lambda: iec_meter(identification="/KAM 382", checksum=Checksum.SUM), {}),
    "no BCC": (lambda: iec_meter(checksum=Checksum.NONE), {}),
    "8N1": (iec_meter, {"behind_8n1_bridge": True}),
    "asleep": (
        lambda: iec_meter(identification="/KAM MC", lines=HEAT_LINES),
        {"asleep": True, "echo": True},
    ),
    "Pozyton": (pozyton, {}),
    "RS-485": (iec_meter, {"baud_rate": 4800, "fixed_rate": True}),
    "slow RS-485": (lambda: iec_meter(reaction=1.2), {"baud_rate": 4800}),
}


async def read_often(device, connection, count, keys=None):
    """A long interval turns the retry off, so that every miss counts."""
    meter = Meter(device, connection, interval=86_400)
    try:
        return [await meter.read(keys) for _ in range(count)]
    finally:
        await meter.close()


@pytest.mark.parametrize("packs", [114, 400])
@pytest.mark.parametrize("case", BEHIND_A_BRIDGE)
async def test_a_meter_is_found_and_read_through_a_bridge_that_packs(ports, case, packs):
    make, line = BEHIND_A_BRIDGE[case]
    link = {"bridge_rate": line.get("baud_rate", 300), "packs": packs, "jitter": 0.05}
    connect(ports, meter := make(), device=BRIDGE, link=link, **line)
    found = await find(BRIDGE)
    assert (found.connection.protocol, meter.readouts <= 2) == ("iec", True)
    assert await read_often(BRIDGE, found.connection, 3) == [found.reading] * 3


async def test_a_bridge_at_300_bd_is_noticed_before_a_higher_rate_is_asked_for(ports):
    wire = connect(ports, slow_meter(), device=BRIDGE, link={"bridge_rate": 300, "packs": 1460})
    assert (await find(BRIDGE)).connection.option == "000"
    assert wire.written == b"/?!\r\n\x06000\r\n"


@pytest.mark.parametrize("case", ["offers 4800", "only 300", "stays at 300", "mode A", "no BCC"])
async def test_a_proxy_keeps_its_batches_at_any_rate(ports, case):
    make, line = BEHIND_A_BRIDGE[case]
    connect(ports, make(), device=PROXY, link={"packs": 114, "jitter": 0.02}, **line)
    found = await find(PROXY)
    assert await read_often(PROXY, found.connection, 3) == [found.reading] * 3


async def test_the_change_of_rate_allows_for_jitter(ports):
    connect(ports, meter := iec_meter(needs_option=True), device=SERVER, link={"jitter": 0.05})
    found = await find(SERVER)
    assert await read_often(SERVER, found.connection, 100) == [found.reading] * 100
    assert meter.readouts == 101


async def test_a_meter_that_is_quicker_than_it_says_gets_an_early_change(ports):
    connect(ports, iec_meter(reaction=0.03), device=SERVER)
    found = await find(SERVER)
    assert await poll(found.connection, SERVER) == found.reading


async def test_registers_are_read_through_a_bridge(ports):
    link = {"bridge_rate": 300, "packs": 400}
    connect(ports, iec_meter(read_command="R1"), device=BRIDGE, link=link, echo=True)
    _, second = await read_often(BRIDGE, (await find(BRIDGE)).connection, 2, SIX)
    assert (second.partial, second["32.7.0"].value) == (True, 231)


async def test_the_rest_of_a_readout_is_not_talked_over(ports):
    wire = connect(ports, slow_meter(), device=BRIDGE, link={"bridge_rate": 300, "packs": 400})
    noise = [b"\x7f" * 100]
    wire.damage = lambda data: noise.pop() + data if noise and len(data) > 99 else data
    assert (await poll(Connection(option="000"), BRIDGE)).serial == "40799390"
    assert wire.written.count(b"/?!") == 2


@pytest.mark.parametrize(
    ("device", "rate"), [(BRIDGE, 2400), (BRIDGE, 300), (BRIDGE, 9600), (PROXY, 300)]
)
async def test_a_long_mbus_frame_is_asked_for_once(ports, device, rate):
    meter = mbus_meter("11111111", "".join(f"84{n:02X}13 e8030000" for n in range(33)))
    link = {"packs": 400, "bridge_rate": rate} if device == BRIDGE else {"packs": 114}
    connect_bus(ports, meter, device=device, link=link, baud_rate=rate)
    found = await find(device)
    meter.requests = 0
    assert (await poll(found.connection, device), meter.requests) == (found.reading, 1)
    assert len(found.exchange.transfers[-1].data) >= 250


@pytest.mark.parametrize("first", [0.1, 2, 3.5, 5.5])
async def test_a_slow_pusher_behind_a_bridge_is_never_asked(ports, first):
    telegram = push.p1_telegram("/SIM5P1", P1_LINES * 5, has_crc=False)
    link = {"bridge_rate": 2400, "packs": 1024}
    wire = connect_pusher(ports, lambda: telegram, 2400, 10, first, BRIDGE, link)
    found = await find(BRIDGE)
    assert (found.connection.protocol, wire.written) == ("p1", b"")
    assert await read_often(BRIDGE, found.connection, 3) == [found.reading] * 3


async def test_a_link_that_stays_silent_is_made_anew(ports):
    wire = ports.plug(SERVER)
    meter = Meter(SERVER, Connection(protocol=Protocol.IEC))
    assert (await fault_of(meter.read()), wire.protocol is None) == (Fault.SILENCE, False)
    await asyncio.sleep(60)
    assert (await fault_of(meter.read()), wire.protocol is None) == (Fault.SILENCE, True)
    await meter.close()


def flipping_twice(places):
    """Return damage that flips the same bit at two places of the next data block, once."""

    def damage(data):
        if places and all(text in data for text, _ in places):
            for index in [data.index(text) + offset for text, offset in places]:
                data = flip(data, index, 0)
            places.clear()
        return data

    return damage


@pytest.mark.parametrize(
    "other",
    [(b"(40799390", 3), (b"52.7(", 1), (b"*kWh", 2), (b"(231", 1), (b"000052.337", 6)],
    ids=["a steady value", "an address", "a unit", "the same voltage", "a decimal point"],
)
async def test_two_equal_errors_that_pass_the_checksum_are_noticed(ports, other):
    wire = connect(ports, simulated := iec_meter(), device=BRIDGE)
    meter = Meter(BRIDGE, Connection(option="000"))
    for volts in (230, 231):
        simulated.lines.set("32.7", f"{volts}*V")
        right = await meter.read()
    readouts, wire.damage = simulated.readouts, flipping_twice([other, (b"(231", 3)])
    assert (await meter.read(), simulated.readouts) == (right, readouts + 2)
    assert (await meter.read(), simulated.readouts) == (right, readouts + 3)
    await meter.close()


@pytest.mark.parametrize(
    ("device", "heard"), [(DEVICE, b""), (DEVICE, b"\xff" * 30), (BRIDGE, b"")]
)
async def test_a_port_that_has_gone_deaf_is_opened_again(ports, device, heard):
    wire = connect(ports, iec_meter(), device=device)
    meter = Meter(device, Connection())
    await meter.read()
    await asyncio.sleep(40)
    deaf_line = wire.protocol
    wire.damage = lambda data: heard if wire.protocol is deaf_line else data
    with suppress(MeterError):
        await meter.read()
    await asyncio.sleep(10)
    assert (await meter.read())["32.7.0"].value == 231
    await meter.close()


async def test_a_poll_that_starts_with_a_listener_does_not_wait_for_ever(ports):
    ports.plug()

    async def take_turn(port, *, listening):
        async with port, port.turn(9600, Framing.EIGHT_NONE, listening=listening):
            await asyncio.sleep(1000 if listening else 1)

    listener = asyncio.create_task(take_turn(Port(DEVICE), listening=True))
    with patch.object(asyncio, "to_thread", AsyncMock(return_value=DEVICE)):
        poll = asyncio.create_task(take_turn(Port(DEVICE), listening=False))
        await asyncio.wait([poll], timeout=10)
    assert poll.exception().fault is Fault.PORT_BUSY
    listener.cancel()
    await asyncio.wait([listener])


async def test_closing_a_meter_whose_read_is_waiting(ports):
    connect(ports, iec_meter())
    first, second = Meter(DEVICE, Connection()), Meter(DEVICE, Connection())
    reading = asyncio.create_task(first.read())
    await asyncio.sleep(0.1)
    waiting = asyncio.create_task(second.read())
    await asyncio.sleep(0.1)
    await second.close()
    with pytest.raises(MeterError, match="went away"):
        await waiting
    assert (await reading)["32.7.0"].value == 231
    await first.close()
    assert ports.open_devices == []
