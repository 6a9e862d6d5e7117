"""What proxies and bridges do to long output, to old input and to pins, on a virtual clock."""

import asyncio
import errno
from contextlib import aclosing
from itertools import count, pairwise

import pytest
from serialx.common import UnknownUriScheme

from custom_components.iec62056.metering import Connection, Fault, Meter, MeterError, Protocol
from custom_components.iec62056.metering.links.line import Line
from custom_components.iec62056.metering.model.connection import Framing
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.meters import connect_pusher
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find, poll

BRIDGE, SERVER, PROXY = "socket://127.0.0.1:1", "rfc2217://127.0.0.1:1", "esphome://127.0.0.1"
P1 = Connection(protocol=Protocol.P1, baud_rate=115200)


def telegram(kwh):
    return p1_telegram("/SIM5P1", ["0-0:96.1.1(4530303132)", f"1-0:1.8.0({kwh:010.3f}*kWh)"])


def record_writes(wire):
    """Return a list that gets each write's time, and the bytes as the wire carries them."""
    writes, take = [], wire.take

    def recording(*arguments):
        writes.append((asyncio.get_running_loop().time(), heard := take(*arguments)))
        return heard

    wire.take = recording
    return writes


@pytest.mark.parametrize("rate", [300, 2400, 9600])
@pytest.mark.parametrize("device", [DEVICE, SERVER, BRIDGE])
@pytest.mark.parametrize("echo", [False, True])
async def test_the_wake_up_is_unbroken_and_the_request_follows_in_time(ports, device, rate, echo):
    async def listen():
        while await wire.receive():
            pass

    wire = ports.plug(device, echo=echo, bridge_rate=rate, bits=10 + (device == BRIDGE))
    ports.run(listen())
    writes = record_writes(wire)
    wish = {"protocol": "mbus", "wake_up": "standard", "baud_rate": rate}
    assert await fault_of(poll(Connection.from_dict(wish), device)) is Fault.ASLEEP
    end = next(n for n, (_, heard) in enumerate(writes) if heard.data[0] != 0x55)
    *wake_up, request = [heard for _, heard in writes[: end + 1]]
    assert wake_up[-1].end - wake_up[0].start == pytest.approx(2.2, abs=0.1)
    assert all(first.end == second.start for first, second in pairwise(wake_up))
    assert 33 <= (request.start - wake_up[-1].end) * rate <= 330
    if device == DEVICE:
        assert len(wake_up) == 1
    else:
        assert max(heard.end - time for time, heard in writes) < 1 + 128 * 10 / rate


@pytest.mark.parametrize("rate", [300, 9600])
async def test_any_long_output_keeps_its_order_and_ends_with_the_line(ports, rate):
    writes = record_writes(wire := ports.plug(SERVER, jitter=0.1))
    line = await Line.open(SERVER, rate, Framing.EIGHT_NONE)
    line.write(bytes(2000))
    line.write(b"request")
    await line.drain()
    assert wire.written == bytes(2000) + b"request"
    assert all(first.end == second.start for (_, first), (_, second) in pairwise(writes))
    line.write(bytes(2000))
    await line.close()
    await asyncio.sleep(100)
    assert len(wire.written) < 2500


@pytest.fixture(params=[PROXY, SERVER, BRIDGE])
def device(request):
    return request.param


@pytest.fixture(params=[(0, 1), (0.4, 1), (0.2, 12)], ids=["at once", "late", "long"])
async def backlog(request, ports, device, monkeypatch):
    """The meter is at 600 kWh or more. Each new client first gets telegrams of 13 kWh."""
    totals, (delay, telegrams), opened = count(600), request.param, ports._open
    wire = connect_pusher(ports, lambda: telegram(next(totals)), 115200, 3, 2, device)

    async def open_with_backlog(loop, *arguments, **settings):
        for number in range(telegrams):
            loop.call_later(delay + number * 0.1, wire.deliver, telegram(13))
        return await opened(loop, *arguments, **settings)

    monkeypatch.setattr("serialx.create_serial_connection", open_with_backlog)
    yield wire
    monkeypatch.undo()


async def test_the_search_takes_no_old_telegram(backlog, device, clock):
    began = clock.now()
    assert (await find(device, protocol="p1")).reading["1.8.0"].value == 600
    assert clock.now() - began < 3


async def test_no_old_telegram_is_read_after_a_start_or_a_reconnect(backlog, device):
    meter = Meter(device, P1)
    for _ in range(2):
        async with aclosing(meter.listen()) as readings:
            assert (await anext(readings))["1.8.0"].value >= 600
            backlog.abort()
            assert await fault_of(anext(readings)) is Fault.PORT_LOST
    await meter.close()


async def test_what_came_while_nobody_listened_is_not_read(ports):
    totals = count()
    connect_pusher(ports, lambda: telegram(next(totals)), 115200, 1)
    meter = Meter(DEVICE, P1)
    await meter.read()
    await asyncio.sleep(20)
    async with aclosing(meter.listen()) as readings:
        assert (await anext(readings))["1.8.0"].value > 20
    await meter.close()


async def test_a_meter_that_never_pauses_delays_the_opening_only_a_little(ports, clock):
    connect_pusher(ports, lambda: b"x" * 100, 1200, 0, 0, SERVER)
    began, line = clock.now(), await Line.open(SERVER, 1200, Framing.EIGHT_NONE)
    assert clock.now() - began < 1.6
    await line.close()


@pytest.mark.parametrize(
    ("device", "error", "advice"),
    [
        (PROXY, UnknownUriScheme(), r"pip install 'serialx\[esphome\]'"),
        ("esphome-hass://esphome/1", UnknownUriScheme(), "only in Home Assistant"),
        ("espome://127.0.0.1", UnknownUriScheme(), "Check the spelling"),
        (DEVICE, OSError(errno.EPROTO, ""), "Check the cable"),
    ],
)
async def test_a_port_that_does_not_open_names_the_cause(ports, device, error, advice):
    ports.errors[device] = error
    with pytest.raises(MeterError, match=advice):
        await find(device)
