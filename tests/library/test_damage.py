"""Damage that a weak checksum passes, and damage on a link without any check."""

import asyncio
import random
from contextlib import aclosing, suppress
from dataclasses import replace
from itertools import count, islice

import pytest

from custom_components.iec62056.metering import Connection, Meter, MeterError, Protocol, decode
from custom_components.iec62056.metering.assignments import interpreted
from custom_components.iec62056.metering.checks.doubts import DoubtCheck
from custom_components.iec62056.metering.model.connection import Checksum
from tests.support import household
from tests.support.meters import (
    HEAT_LINES,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
    numbers,
)
from tests.support.ports import DEVICE
from tests.support.searching import find
from tests.support.strategies import flip

XOR = Connection(checksum=Checksum.XOR)


def once(wire, *replacements):
    """Damage the next readout. Each pair of changes keeps the XOR right."""

    def damage(data):
        if replacements[0][0] in data:
            wire.damage = bytes
            for old, new in replacements:
                data = data.replace(old, new, 1)
        return data

    wire.damage = damage


PAIRS = {
    "a total": [(b"1.8.0(000052", b"1.8.0(011052")],
    "the serial number": [(b"C.1.0(40799390", b"C.1.0(51799390")],
    "an address": [(b"32.7(", b"23.7(")],
    "a unit": [(b"52.337*kWh", b"52.337*jVh")],
    "two parity errors": [(b"1.8.0(000052", b"1.8.0(\x000\x00052")],
}


@pytest.mark.parametrize("what", PAIRS)
async def test_a_local_adapter_is_not_trusted_to_check_parity(ports, what):
    wire = connect(ports, simulated := iec_meter())
    meter = Meter(DEVICE, XOR)
    right = await meter.read()
    once(wire, *PAIRS[what])
    assert (await meter.read(), simulated.readouts) == (right, 3)
    await meter.close()


@pytest.mark.parametrize("what", ["the serial number", "an address", "a unit", "two parity errors"])
async def test_nor_in_the_first_read_after_a_restart(ports, what):
    wire = connect(ports, iec_meter())
    right = (await find()).reading
    (meter := Meter(DEVICE, XOR)).expect(right)
    once(wire, *PAIRS[what])
    assert await meter.read() == right
    await meter.close()


async def test_a_meter_that_always_sends_nuls_is_found_and_read(ports):
    connect(ports, iec_meter(lines=["C.1.0(1)", "C.90.1(AB\0\0)", "32.7.0(230*V)"]))
    meter = Meter(DEVICE, (await find()).connection)
    assert (await meter.read())["32.7.0"].value == 230
    await meter.close()


async def test_a_real_change_is_believed_in_the_same_poll(ports):
    connect(ports, simulated := iec_meter())
    meter = Meter(DEVICE, XOR)
    await meter.read()
    simulated.lines.set("C.1.0", "7")
    simulated.lines.append("14.7(50.0*Hz)")
    reading = await meter.read()
    assert (reading.serial, reading["14.7.0"].value, simulated.readouts) == ("7", 50, 3)
    await meter.close()


async def test_a_battery_meter_confirms_with_its_next_poll(ports):
    connect(ports, simulated := iec_meter(identification="/LUGCUH50", lines=HEAT_LINES))
    meter = Meter(DEVICE, XOR, 86_400)
    await meter.read()
    simulated.lines.set("0.0", "44512345")
    doubted, confirmed = await meter.read(), await meter.read()
    assert (doubted.serial, numbers(doubted)) == ("55512345", {})
    assert (confirmed.serial, numbers(confirmed)["6.8.0"]) == ("44512345", 41.25)
    assert simulated.readouts == 3
    await meter.close()


async def test_a_new_m_bus_record_waits_for_the_next_poll_of_a_battery_meter(ports):
    connect_bus(ports, simulated := mbus_meter("55512345"))
    meter = Meter(DEVICE, Connection(protocol=Protocol.MBUS, address="0"), 3600)
    before = numbers(await meter.read())
    simulated.telegrams[0] += bytes.fromhex("025b 1400")
    assert numbers(await meter.read()) == before
    assert len(numbers(await meter.read())) == len(before) + 1
    await meter.close()


async def listen(ports, telegrams, damage_share, seed):
    """Push mode D without parity or checksum. Return each reading with the last lines sent."""
    chance, sent = random.Random(seed), []

    def telegram():
        sent.append(lines := next(telegrams))
        data = "\r\n".join(["/SIM5D", "", *lines, "!\r\n"]).encode()
        for index in range(len(data) if len(sent) > 5 else 0):
            if chance.random() < damage_share:
                data = flip(data, index, chance.randrange(7))
        return data

    connect_pusher(ports, telegram, 9600, 2)
    meter, results = Meter(DEVICE, Connection(protocol=Protocol.P1, baud_rate=9600)), []
    with suppress(TimeoutError):
        async with asyncio.timeout(1800):
            while True:
                with suppress(MeterError):
                    async with aclosing(meter.listen()) as readings:
                        async for reading in readings:
                            results.append((reading, sent[-8:]))  # noqa: PERF401
    await meter.close()
    return results


@pytest.mark.parametrize("seed", range(2))
async def test_a_push_without_any_check_gives_no_wrong_value_and_no_ghost(ports, seed):
    steady = ["0-0:96.1.0(20260005)", "1-0:32.7.0(230.1*V)", "1-0:31.7.0(001.52*A)"]
    telegrams = ([*steady, f"1-0:1.8.0({5000 + n // 10 / 1000:010.3f}*kWh)"] for n in count())
    results = await listen(ports, telegrams, 0.001, seed)
    assert len(results) > 750
    assert {(r.serial, *sorted(v.key for v in r.values)) for r, _ in results} == {
        ("20260005", "1.8.0", "31.7.0", "32.7.0", "96.1.0")
    }
    assert {(numbers(r)["32.7.0"], numbers(r)["31.7.0"]) for r, _ in results} == {(230.1, 1.52)}
    assert all(any(f"{r['1.8.0'].value}*" in lines[-1] for lines in sent) for r, sent in results)


async def test_on_a_clean_line_a_value_is_at_most_two_pushes_late(ports):
    results = await listen(ports, islice(household.data_lines(1), 0, None, 2), 0, 0)
    assert len(results) > 890
    for reading, sent in results[3:]:
        recent = "".join(line for lines in sent[-3:] for line in lines)
        assert all(f"{value.value}*" in recent for value in reading.values if value.unit)


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_poll_reads_again_for_a_missing_line(ports, restarts):
    connect(ports, simulated := iec_meter())
    right = await (meter := Meter(DEVICE, XOR)).read()
    if restarts:
        await meter.close()
        (meter := Meter(DEVICE, XOR)).expect(right)
    whole, lacking = simulated.lines, [line for line in simulated.lines if line[:4] != "32.7"]
    answers = iter([lacking, whole, lacking, lacking])
    simulated.lines = lambda: next(answers)
    assert await meter.read() == right
    assert "32.7.0" not in numbers(await meter.read())
    assert simulated.readouts == 5
    await meter.close()


@pytest.mark.parametrize(
    "line",
    [
        lambda n: f"1.8.0({5000 - n / 100:.2f}*kWh)",
        lambda n: f"32.7({n % 7 / 5:.1f}*V)",
        lambda n: f"31.7({n * 0.125:g}*A)",
        lambda n: f"C.5({n})" if n % 3 else "",
    ],
    ids=["a net meter", "a dead phase", "no trailing zeros", "a line that comes and goes"],
)
async def test_a_meter_that_always_surprises_is_read(ports, line):
    connect(ports, simulated := iec_meter())
    simulated.lines = lambda: ["C.1.0(1)", "2.8.0(1*kWh)", line(simulated.readouts)]
    meter = Meter(DEVICE, XOR)
    assert [(await meter.read()).serial for _ in range(20)] == ["1"] * 20
    assert simulated.readouts <= 41
    await meter.close()


@pytest.mark.parametrize("check", [{"unchecked_bytes": 50}, {}])
def test_a_line_that_a_push_lacks_is_held_back_twice(check):
    whole, lacking = (
        replace(decode(f"/SIM5D\nC.1.0(1)\n1.8.0(5*kWh)\n{line}!"), **check)
        for line in ("32.7.0(230*V)\n", "")
    )
    doubts = DoubtCheck()
    results = [doubts.believed_push(each) for each in [whole] * 3 + [lacking] * 3][2:]
    assert [numbers(each).get("32.7.0") for each in results] == [230, 230, 230, None]
    assert [bool(each.doubted_keys) for each in results] == [False, True, True, False]


def test_an_assigned_value_is_doubted_with_its_register():
    reading = replace(decode("/SIM5D\n1.99.5(1000)\n!"), doubted_keys=frozenset({"1.99.5"}))
    assert "16.7.0" in interpreted(reading, {"1.99.5": "16.7.0:1"}).doubted_keys
