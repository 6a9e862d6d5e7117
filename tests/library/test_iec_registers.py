"""Register reads in programming mode."""

import asyncio

import pytest

from custom_components.iec62056.metering.formats.text.frames import NAK, SOH, framed
from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Checksum, Connection, Protocol
from custom_components.iec62056.metering.model.errors import Fault
from tests.support.meters import SIX, connect, iec_meter, numbers, pozyton, slow_meter
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll

VALUES = dict(zip(SIX, (231, 230, 230, 0, 0, 0), strict=True))


@pytest.fixture
async def start(ports):
    """Connect a meter and do the first, full readout."""
    readers = []

    async def start(meter, interval=5, echo=False, **settings):
        wire = connect(ports, meter, echo=echo)
        readers.append(Meter(DEVICE, Connection(protocol=Protocol.IEC, **settings), interval))
        assert not (await readers[-1].read(SIX)).partial
        return readers[-1], wire

    yield start
    for reader in readers:
        await reader.close()


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("partial_bytes", [5, 4096])
@pytest.mark.parametrize("command", ["R1", "R5"])
async def test_six_registers_are_read_in_an_open_session(start, command, partial_bytes, echo):
    meter = iec_meter(read_command=command, partial_bytes=partial_bytes)
    reader, _ = await start(meter, echo=echo)
    assert numbers(await reader.read(SIX)) == VALUES
    meter.received.clear()
    await asyncio.sleep(5)
    assert numbers(await reader.read(SIX)) == VALUES
    await reader.close()
    await asyncio.sleep(1)
    assert meter.received == [*(f"{command} {key[:-2]}" for key in SIX), "B0"]
    assert meter.readouts == 1


async def test_a_full_readout_is_still_done_now_and_then(start):
    reader, _ = await start(meter := slow_meter(read_command="R5"), interval=30)
    for _ in range(35):
        await asyncio.sleep(30)
        await reader.read(SIX)
    assert (meter.readouts, meter.received.count("B0")) == (2, 1)


async def test_the_session_ends_when_the_next_poll_is_far_off(start):
    reader, _ = await start(meter := iec_meter(read_command="R1"), interval=60)
    await reader.read(SIX)
    await asyncio.sleep(1)
    assert meter.received[-1] == "B0"


async def test_a_neighbour_gets_the_line(ports):
    ours = iec_meter(read_command="R1", address="1")
    connect(ports, ours, iec_meter(address="2"))
    reader = Meter(DEVICE, Connection(protocol=Protocol.IEC, address="1"), 5)
    await reader.read()
    await reader.read(SIX)
    await asyncio.sleep(1)
    assert (await poll(Connection(protocol=Protocol.IEC, address="2"))).serial
    assert ours.received[-1] == "B0"
    assert (await reader.read(SIX)).partial
    await reader.close()


async def test_a_meter_that_refuses_is_read_whole_and_soon_left_in_peace(start):
    reader, wire = await start(iec_meter())
    for _ in range(6):
        assert not (await reader.read(SIX)).partial
    assert wire.written.count(b"\x06041") == 3


@pytest.mark.parametrize(
    "mishap",
    [
        NAK,
        b"\x06",
        b"",
        framed(b"B0", Checksum.XOR, start=SOH),
        framed(b"(ERROR)", Checksum.XOR),
        b"\x0252.7(999*V)\x03x",
    ],
    ids=["NAK", "ACK", "silence", "break", "error", "bad BCC"],
)
async def test_a_mishap_in_mid_session_still_gives_right_values(start, mishap):
    reader, wire = await start(meter := iec_meter(read_command="R1"))
    mishaps = [mishap]
    wire.damage = lambda data: mishaps.pop() if mishaps and data.startswith(b"\x0252.7") else data
    assert numbers(await reader.read(SIX)).items() >= VALUES.items()
    await reader.close()
    await asyncio.sleep(1)
    assert (mishaps, meter.received[-1]) == ([], "B0")


async def test_an_answer_without_an_address(start):
    reader, wire = await start(iec_meter(read_command="R1"))
    bare = framed(b"(233*V)", Checksum.XOR)
    wire.damage = lambda data: bare if data.startswith(b"\x0232.7") else data
    assert numbers(await reader.read(["32.7.0"])) == {"32.7.0": 233}


async def test_a_summed_total_reads_all_its_tariffs(start):
    reader, _ = await start(iec_meter(read_command="R1", lines=["1.8.1(1*kWh)", "1.8.2(2*kWh)"]))
    assert numbers(await reader.read(["1.8.0"])) == {"1.8.0": 3}
    assert numbers(await reader.read(["1.8.1"])) == {"1.8.1": 1}


async def test_a_swapped_meter_is_not_taken_for_the_old_one(start):
    reader, _ = await start(meter := iec_meter(read_command="R1"))
    meter.lines.set("C.1.0", "11112222")
    assert (await reader.read(SIX)).serial == "11112222"


@pytest.mark.parametrize(
    ("given", "sent", "works"), [(None, 0, False), ("no", 1, False), ("yes", 1, True)]
)
async def test_passwords(start, given, sent, works):
    reader, wire = await start(iec_meter(read_command="R1", password="yes"), password=given)
    assert [(await reader.read(SIX)).partial for _ in range(4)] == [works] * 4
    assert wire.written.count(b"\x01P1") == sent
    assert reader.password_refused == (given == "no")


async def test_a_pozyton_gets_its_own_commands_and_only_the_empty_password(start):
    meter = pozyton(read_command="R1", password="", commands={"U": "97.5.6", "I": "97.4.4"})
    reader, _ = await start(meter, password="secret")
    assert list(numbers(await reader.read(SIX)).values()) == [231.4, 229.85, 233.1, 5.21, 1.74, 1.3]
    assert meter.received == ["P1", "R1 U", "R1 I"]


async def test_an_energomera_is_read_by_commands_alone(ports):
    lines = ["ET0PE(30.5)", "ET0PE(30.5)", "VOLTA(231.1)(232.2)(233.3)", "SNUMB(009217054001234)"]
    lines += [f"CURRE({n}.5)" for n in range(3)]
    meter = iec_meter(
        identification="/EKT5CE301v12", lines=lines, checksum=Checksum.SUM, read_command="R1"
    )
    connect(ports, meter, baud_rate=9600, fixed_rate=True)
    reading = (await find()).reading
    await asyncio.sleep(1)
    assert [numbers(reading)[key] for key in SIX] == [231.1, 232.2, 233.3, 0.5, 1.5, 2.5]
    assert (reading.serial, meter.readouts, meter.received[-1]) == ("009217054001234", 0, "B0")
    meter.password = "locked"
    assert await fault_of(find(baud_rate=9600, protocol="iec")) is Fault.PASSWORD_NEEDED


async def test_an_energomera_ce307_gives_its_totals_by_another_command(ports):
    lines = ["EMD01(14.03.26,30.75)(20.5)(10.25)", "VOLTA(231.1)(232.2)(233.3)", "SNUMB(0092170)"]
    meter = iec_meter(
        identification="/EMR5\\2CE3076.10", lines=lines, checksum=Checksum.SUM, read_command="R1"
    )
    connect(ports, meter, baud_rate=9600, fixed_rate=True)
    found = numbers((await find()).reading)
    assert [found[key] for key in ("1.8.0", "1.8.2", "72.7.0")] == [30.75, 10.25, 233.3]


@pytest.mark.parametrize("answer", [b"ERROR01", b"(2000)"])
async def test_an_answer_that_does_not_fit_the_readout_is_not_used(start, answer):
    reader, wire = await start(
        iec_meter(read_command="R1", lines=["1.8.1(1000*Wh)", "1.8.2(2000*Wh)"])
    )
    wire.damage = lambda data: (
        framed(answer, Checksum.XOR) if data.startswith(b"\x021.8.2") else data
    )
    reading = await reader.read(["1.8.0", "1.8.2"])
    assert (reading.partial, reading["1.8.0"].value) == (False, 3000)


async def test_a_lost_yes_to_a_proven_password_is_no_refusal(start):
    reader, wire = await start(iec_meter(read_command="R1", password="yes"), 60, password="yes")
    await reader.read(SIX)
    wire.damage = lambda data: data * (data != b"\x06")
    await reader.read(SIX)
    wire.damage = bytes
    assert (await reader.read(SIX)).partial


async def test_the_search_sends_a_refused_password_once(ports):
    meter = iec_meter(identification="/EKT5CE301", read_command="R1", password="yes")
    wire, lost = connect(ports, meter), [b""]
    wire.damage = lambda data: lost.pop() if lost and data.startswith(b"\x01P0") else data
    assert await fault_of(find(protocol="iec", password="no")) is Fault.WRONG_PASSWORD
    await asyncio.sleep(1)
    assert wire.written.count(b"\x01P1") == 1
    assert wire.written.endswith(framed(b"B0", Checksum.XOR, start=SOH))


def lose_acks(wire, count):
    lost = [b""] * count
    wire.damage = lambda data: lost.pop() if lost and data == b"\x06" else data


async def test_one_lost_yes_to_a_new_password_is_no_refusal(start):
    reader, wire = await start(iec_meter(read_command="R1", password="yes"), 60, password="yes")
    lose_acks(wire, 1)
    assert not (await reader.read(SIX)).partial
    assert (await reader.read(SIX)).partial
    assert (reader.password_refused, reader.unanswered_passwords) == (False, 0)


async def test_a_password_that_is_never_answered_is_sent_twice(start):
    reader, wire = await start(iec_meter(read_command="R1", password="yes"), 60, password="yes")
    lose_acks(wire, 99)
    for _ in range(5):
        await reader.read(SIX)
    assert (reader.password_refused, wire.written.count(b"\x01P1")) == (True, 2)


async def test_the_search_sends_an_unanswered_password_twice(ports):
    meter = iec_meter(identification="/EKT5CE301", read_command="R1", password="yes")
    lose_acks(wire := connect(ports, meter), 99)
    assert await fault_of(find(protocol="iec", password="yes")) is Fault.WRONG_PASSWORD
    assert wire.written.count(b"\x01P1") == 2


async def test_single_registers_are_tried_again_after_a_day(start):
    reader, _ = await start(meter := iec_meter())
    for _ in range(4):
        assert not (await reader.read(SIX)).partial
    meter.read_command = "R1"
    assert not (await reader.read(SIX)).partial
    await asyncio.sleep(86_400)
    await reader.read(SIX)
    assert (await reader.read(SIX)).partial
