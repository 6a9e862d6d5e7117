"""Finding and polling IEC 62056-21 meters, on a virtual clock."""

import asyncio
from itertools import cycle

import pytest

from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.links.port import Port
from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Checksum, Connection, Protocol
from custom_components.iec62056.metering.model.errors import Fault, MeterError
from custom_components.iec62056.metering.search.detect import detect
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    connect,
    connect_pusher,
    iec_meter,
    numbers,
    pozyton,
    slow_meter,
)
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll

BRIDGE = "socket://127.0.0.1:2001"
IEC = Connection(protocol=Protocol.IEC, checksum=Checksum.XOR)


async def test_the_mode_c_exchange(ports, clock):
    wire, start = connect(ports, iec_meter()), clock.now()
    reading = await poll(IEC)
    assert wire.written == b"/?!\r\n\x06040\r\n"
    assert wire.settings == {"baudrate": 4800, "byte_size": 7, "parity": "E"}
    assert numbers(reading)["32.7.0"] == 231
    assert clock.now() - start == pytest.approx(2.394, abs=0.005)
    assert ports.open_devices == []


CASES = {
    **{f"rate {z}": (lambda z=z: iec_meter(identification=f"/LGZ{z}X"), {}) for z in "0123569"},
    "mode A": (lambda: iec_meter(identification="/KAM 382", checksum=Checksum.SUM), {}),
    "mode B": (lambda: iec_meter(identification="/LGZEX"), {}),
    "echo": (iec_meter, {"echo": True}),
    "20 ms": (lambda: iec_meter(identification="/ISk5X"), {"echo": True}),
    "1.5 s": (lambda: iec_meter(reaction=1.5), {}),
    "stays at 300": (iec_meter, {"fixed_rate": True}),
    "slow adapter": (lambda: iec_meter(needs_option=True), {"lag": 0.08}),
    **{
        f"fixed {n}": (iec_meter, {"baud_rate": n, "fixed_rate": True}) for n in (1200, 9600, 19200)
    },
    "opens at 9600": (iec_meter, {"baud_rate": 9600}),
    "8N1 bridge": (iec_meter, {"device": BRIDGE, "behind_8n1_bridge": True, "fixed_rate": True}),
    "sum": (lambda: iec_meter(checksum=Checksum.SUM), {}),
    "no BCC": (lambda: iec_meter(checksum=Checksum.NONE), {"echo": True}),
    "asleep": (
        lambda: iec_meter(identification="/LUGCX", lines=HEAT_LINES),
        {"asleep": True, "echo": True},
    ),
    "Pozyton": (pozyton, {}),
    "Pozyton on RS-485": (
        lambda: pozyton(selected_by="523.1234567"),
        {"baud_rate": 4800, "fixed_rate": True},
    ),
}


@pytest.mark.parametrize("case", CASES)
async def test_found_with_no_settings_and_polled_without_a_search(ports, clock, case):
    make, line = CASES[case]
    wire, start = connect(ports, make(), **line), clock.now()
    device = line.get("device", DEVICE)
    found = await find(device)
    limits = {"echo": 10, "rate 5": 10, "Pozyton": 10, "8N1 bridge": 50}
    assert clock.now() - start < limits.get(case, 40)
    assert found.reading.serial in ("40799390", "55512345", "523.1234567")

    wire.written.clear()
    await asyncio.sleep(1)
    assert await poll(Connection.from_dict(found.connection.as_dict()), device) == found.reading
    assert bytes(byte & 0x7F for byte in wire.written).count(b"/?") == 1


async def test_noise_before_the_identification(ports):
    wire = connect(ports, iec_meter(), echo=True)
    wire.damage = lambda data: b"\x7f\0/\x7f" + data if data.startswith(b"/") else data
    assert (await find()).reading.model == "ZMF100AC.M29"


async def test_a_pozyton_is_named_and_never_asked_for_its_profile(ports):
    wire = connect(ports, pozyton(selected_by="523.1234567"))
    found = await find(address="000.0000000")
    assert wire.written == b"/A000.0000000\r\n/?!\r\n\x06054\r\n"
    assert found.connection.address == "523.1234567"


async def test_settings_made_by_hand_are_used(ports):
    wire = connect(ports, iec_meter(address="12", mode="6"))
    await find(protocol="iec", address="12", option="006")
    assert wire.written == b"/?12!\r\n\x06006\r\n"


async def test_a_dead_port_gives_up_in_about_a_minute(ports, clock):
    wire, start = ports.plug(), clock.now()
    assert await fault_of(find()) is Fault.NOTHING_FOUND
    assert 30 < clock.now() - start < 70
    assert b"/C" not in wire.written


async def test_meters_that_we_cannot_read_are_named(ports):
    connect(ports, iec_meter(identification=r"/LGZ5\2E450", mode="2"))
    assert await fault_of(find()) is Fault.DLMS_METER


async def test_two_meters_without_an_address_collide(ports):
    connect(ports, iec_meter(address="1"), iec_meter(address="2"))
    assert await fault_of(find()) is Fault.GARBLED


@pytest.mark.parametrize("rate", [2400, 9600, 115200])
@pytest.mark.parametrize(("period", "first"), [(1, 0.3), (10, 4), (10, 9.9)])
@pytest.mark.parametrize("has_crc", [True, False])
async def test_a_pushing_meter_is_found(ports, clock, rate, period, first, has_crc):
    telegram = p1_telegram("/SIM5P1", P1_LINES, has_crc=has_crc)
    sent = telegram if has_crc else telegram.translate(EVEN_PARITY)
    wire, start = connect_pusher(ports, lambda: sent, rate, period, first), clock.now()
    found = await find()
    assert (found.connection.protocol, found.connection.baud_rate) == ("p1", rate)
    assert clock.now() - start < 40
    assert wire.written == (b"" if first < 3 else b"/?!\r\n")


async def test_the_checksum_rule_is_settled_once(ports):
    connect(ports, meter := iec_meter())
    found = await find()
    meter.checksum = Checksum.SUM
    assert await fault_of(poll(found.connection)) is Fault.BAD_CHECKSUM


async def test_one_damaged_block_is_read_again(ports):
    wire, hits = connect(ports, meter := iec_meter()), cycle([b"9", b"2"])
    wire.damage = lambda data: (
        data.replace(b"(231", b"(%s31" % next(hits)) if len(data) > 99 else data
    )
    assert numbers(await poll(IEC))["32.7.0"] == 231
    assert meter.readouts == 2


async def test_only_silence_times_out_not_length(ports, clock):
    connect(ports, slow_meter())
    start = clock.now()
    reading = await poll(Connection(protocol=Protocol.IEC, option="000"))
    assert clock.now() - start > 300
    assert numbers(reading)["1.8.0"] == 52.337


async def test_an_endless_stream_is_refused_quickly(ports, clock):
    connect_pusher(ports, lambda: b"U" * 30, 300, period=0)
    start = clock.now()
    assert await fault_of(poll(IEC)) is Fault.GARBLED
    assert clock.now() - start < 20


async def test_meters_take_turns_under_two_names_and_a_dead_one_starves_nobody(ports, tmp_path):
    first, second = iec_meter(address="1"), iec_meter(address="2", lines=HEAT_LINES)
    alias = tmp_path / "by-id"
    alias.symlink_to(DEVICE)
    ports.wires[str(alias)] = connect(ports, first, second)
    meters = [
        Meter(device, Connection(protocol=Protocol.IEC, address=address))
        for device, address in ((DEVICE, "9"), (DEVICE, "1"), (str(alias), "2"))
    ]
    dead, *good = await asyncio.gather(*(each.read() for each in meters), return_exceptions=True)
    assert dead.fault is Fault.SILENCE
    assert [reading.serial for reading in good] == ["40799390", "55512345"]
    for meter in meters:
        await meter.close()
    assert ports.open_devices == []


async def test_a_listener_does_not_leave_others_waiting_for_ever(ports):
    connect_pusher(ports, bytes)
    listener = Meter(DEVICE, Connection(protocol=Protocol.P1))
    listening = asyncio.create_task(fault_of(listener.read()))
    await asyncio.sleep(1)
    async with Port(DEVICE) as port:
        assert await fault_of(detect(port, Connection())) is Fault.PORT_BUSY
    assert await listening is Fault.NO_PUSH
    await listener.close()


@pytest.mark.parametrize(
    "settings",
    [
        *({"address": text} for text in ("1!\r\n/C", "a/b", "1\n", "1" * 33, "\x01W1")),
        *({"option": text} for text in ("051", "052", "250", "05")),
        {"password": "a)\x03"},
        {"key": "1234"},
    ],
)
def test_protocol_characters_cannot_be_put_on_the_line(settings):
    with pytest.raises(MeterError, match="not valid"):
        Connection(**settings)


async def test_a_pushing_meter_that_is_asked_does_not_hold_the_line(ports, clock):
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", P1_LINES), 9600, period=1, first_delay=0.5)
    start = clock.now()
    assert await fault_of(find(protocol="iec", baud_rate=9600)) is Fault.TOO_LONG
    assert clock.now() - start < 10
