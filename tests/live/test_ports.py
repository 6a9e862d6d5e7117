"""Real serialx on pseudo-terminals, and through a real ser2net."""

import asyncio
import os
import sys
import termios
from contextlib import asynccontextmanager
from pathlib import Path
from subprocess import DEVNULL

import pytest
import serialx

from custom_components.iec62056.metering import MeterError
from custom_components.iec62056.metering.links.line import Line
from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Connection, Framing, Protocol
from custom_components.iec62056.metering.model.errors import Fault
from custom_components.iec62056.metering.simulator.iec import IecLine
from custom_components.iec62056.metering.simulator.mbus import MbusLine
from scripts.live.instance import free_port
from tests.support.entries import add_meter, state
from tests.support.meters import SIX, iec_meter, mbus_fixture, numbers
from tests.support.searching import fault_of, find, poll
from tests.support.ser2net import ser2net
from tests.support.waiting import until

# These mostly wait, so they run beside the others from the start.
pytestmark = pytest.mark.xdist_group("waiting")
IEC = Connection(protocol=Protocol.IEC)


def optical(wire):
    return IecLine(wire, [iec_meter()]).serve()


def optical_that_tells(has_sent):
    """Return a meter that sets an event as it begins its data."""

    def notice(data):
        if data.startswith(b"\x02"):
            has_sent.set()
        return data

    def simulation(wire):
        wire.damage = notice
        return optical(wire)

    return simulation


def bus(wire):
    return MbusLine(wire, [mbus_fixture("hydrometer_water", 48)]).serve()


def open_files():
    return len(list(Path("/proc/self/fd").glob("*")))


async def test_the_flow_and_the_six_sensors(hass, enable_custom_integrations, terminal):
    device, _ = terminal(optical, echo=True)
    entry = await add_meter(hass, device)
    await entry.runtime_data.async_read_now()
    assert [float(state(hass, entry, key)) for key in SIX] == [231, 230, 230, 0, 0, 0]
    await hass.config_entries.async_unload(entry.entry_id)


@pytest.mark.parametrize("moment", ["at the rate change", "in the data"])
async def test_unplugging_and_plugging_in_again(terminal, tmp_path, moment):
    link, files = tmp_path / "by-id", open_files()
    device, unplug = terminal(optical_that_tells(is_in_data := asyncio.Event()))
    link.symlink_to(device)
    meter = Meter(str(link), IEC)
    reading = asyncio.create_task(fault_of(meter.read()))
    await until(lambda: len(meter.exchange.transfers) >= 3)  # The option message is written.
    if moment == "in the data":
        await is_in_data.wait()
    await unplug()
    link.unlink()
    assert (await reading, await fault_of(meter.read())) == (Fault.PORT_LOST, Fault.PORT_MISSING)
    device, unplug = terminal(optical)
    link.symlink_to(device)
    assert (await meter.read()).serial == "40799390"
    await meter.close()
    await unplug()
    assert open_files() == files


async def test_a_port_that_another_program_holds_is_busy_and_can_be_opened_again(terminal):
    device, _ = terminal(bus, bits=11)
    connection = Connection(protocol=Protocol.MBUS, address="48")
    async with serialx.async_serial_for_url(device, baudrate=300):
        assert await fault_of(poll(connection, device)) is Fault.PORT_BUSY
    for _ in range(2):
        assert (await poll(connection, device)).serial == "00437145"


async def test_rfc_2217_changes_the_rate_and_survives_a_dropped_link(terminal):
    (device, _), port = terminal(optical_that_tells(is_in_data := asyncio.Event())), free_port()
    meter = Meter(f"rfc2217://127.0.0.1:{port}", IEC)
    assert await fault_of(meter.read()) is Fault.PORT_UNREACHABLE
    async with ser2net("telnet(rfc2217),tcp", port, device, "9600n81") as process:
        reading = asyncio.create_task(fault_of(meter.read()))
        await is_in_data.wait()
        process.kill()
        assert await reading is Fault.PORT_LOST
    async with ser2net("telnet(rfc2217),tcp", port, device, "9600n81"):
        assert numbers(await meter.read())["32.7.0"] == 231
        assert meter.exchange.transfers[-1].baud_rate == 4800
        await meter.close()


@pytest.mark.parametrize(
    ("simulation", "settings", "wish", "serial"),
    [
        (
            lambda wire: IecLine(wire, [iec_meter()], 9600, fixed_rate=True).serve(),
            "9600n81",
            {"protocol": "iec"},
            "40799390",
        ),
        (bus, "2400n81", {"protocol": "mbus", "address": "48"}, "00437145"),
    ],
    ids=["iec", "mbus"],
)
async def test_raw_tcp(terminal, simulation, settings, wish, serial):
    (device, _), port = terminal(simulation), free_port()
    async with ser2net("tcp", port, device, settings):
        assert (await find(f"socket://127.0.0.1:{port}", **wish)).reading.serial == serial


async def test_changing_the_framing_while_bytes_arrive_does_not_lose_the_port():
    trickle = "import os, time\nwhile True: os.write(1, b'x'); time.sleep(0.001)"

    async def is_lost():
        ours, theirs = os.openpty()
        line = await Line.open(os.ttyname(theirs), 2400, Framing.EIGHT_NONE)
        talker = await asyncio.create_subprocess_exec(sys.executable, "-Sc", trickle, stdout=ours)
        try:
            await line.read(10)
            for framing in [*Framing] * 100:
                await line.configure(2400, framing)
            return line.lost
        finally:
            talker.kill()
            await talker.wait()
            await line.close()
            os.close(ours)
            os.close(theirs)

    assert (
        await asyncio.gather(*(is_lost() for _ in range(4)), return_exceptions=True) == [False] * 4
    )


@asynccontextmanager
async def cat(device):
    """Read a port as a program that takes no lock does."""
    descriptor = os.open(device, os.O_RDONLY | os.O_NOCTTY)
    process = await asyncio.create_subprocess_exec("cat", stdin=descriptor, stdout=DEVNULL)
    try:
        yield descriptor
    finally:
        process.kill()
        await process.wait()
        os.close(descriptor)


async def test_a_program_without_a_lock_is_named_and_not_disturbed(terminal):
    device, _ = terminal(optical)
    async with cat(device) as descriptor:
        before = termios.tcgetattr(descriptor)
        with pytest.raises(MeterError, match=r"in use \(cat\)"):
            await find(device)
        assert termios.tcgetattr(descriptor) == before


async def test_bytes_that_an_unseen_program_takes_are_not_blamed_on_the_cable(terminal):
    device, _ = terminal(optical)
    line = await Line.open(device, 300, Framing.EIGHT_NONE)
    line._transport._read_ready()  # Woken for bytes that are gone.
    assert await fault_of(line.read(10)) is Fault.PORT_BUSY
    await line.close()


@pytest.mark.parametrize(
    ("scheme", "accepter"), [("socket", "tcp"), ("rfc2217", "telnet(rfc2217),tcp")]
)
async def test_a_server_that_has_a_client_is_busy(terminal, scheme, accepter, expected_logs):
    expected_logs.append("^socket.send")  # serialx answers a server that has hung up.
    (device, _), port = terminal(bus, bits=11), free_port()
    connection = Connection(protocol=Protocol.MBUS, address="48")
    async with ser2net(accepter, port, device, "2400n81"):
        first = Meter(f"{scheme}://127.0.0.1:{port}", connection)
        await first.read()
        # Under another name, the port is not known to be the same.
        assert await fault_of(find(f"{scheme}://localhost:{port}")) is Fault.PORT_BUSY
        assert (await first.read()).serial == "00437145"
        await first.close()
