"""Finding meters that push, and staying with them, on a virtual clock."""

import asyncio
import random
from contextlib import aclosing

import pytest

from custom_components.iec62056.metering import Connection, Fault, Meter, Protocol
from custom_components.iec62056.metering.han.frames import LLC_HEADER, hdlc_frame
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.meters import (
    P1_LINES,
    aidon_list,
    connect,
    connect_pusher,
    iec_meter,
    numbers,
)
from tests.support.ports import DEVICE
from tests.support.regional import sent_by, settings_of
from tests.support.searching import fault_of, find
from tests.support.uart import resampled

SHORT, LONG = han_frame(aidon_list()), p1_telegram("/SIM5P1", P1_LINES * 10)


def be_a_real_port(wire):
    """A faster sender keeps the port busy with nonsense; a slower one gives a byte an edge."""
    busy = [0.9]

    def garbled(piece, rate):
        if wire.reader_rate > rate:
            return resampled(piece, rate, wire.reader_rate)
        count, busy[0] = divmod(busy[0] + len(piece) * wire.reader_rate / rate * 0.95, 1)
        return bytes(byte ^ 0xA5 for byte in piece[: int(count)])

    wire.garbled = garbled


@pytest.mark.parametrize("is_real", [False, True], ids=["virtual", "real"])
@pytest.mark.parametrize("phase", [-0.01, 0.45, 0.95])
@pytest.mark.parametrize("period", [1, 10])
@pytest.mark.parametrize(
    ("rate", "message"),
    [(2400, SHORT), (9600, SHORT), (38400, SHORT), (115200, SHORT), (38400, LONG), (115200, LONG)],
    ids=lambda each: len(each) if isinstance(each, bytes) else each,
)
async def test_found_within_three_periods_and_five_seconds(
    ports, clock, rate, message, period, phase, is_real
):
    wire = connect_pusher(ports, lambda: message, rate, period, max(phase, 0) * period)
    if is_real:
        be_a_real_port(wire)
    await asyncio.sleep(0.02 if phase < 0 else 0)  # It is joined in the middle.
    start = clock.now()
    assert (await find()).connection.baud_rate == rate
    assert clock.now() - start <= 3 * period + 5


@pytest.mark.parametrize("is_real", [False, True], ids=["virtual", "real"])
@pytest.mark.parametrize("packs", [0, 114])
@pytest.mark.parametrize("phase", [0.1, 0.4, 0.7])
async def test_a_short_telegram_each_second_is_found_over_a_network(
    ports, clock, is_real, packs, phase
):
    device, telegram = "rfc2217://127.0.0.1:1", p1_telegram("/SIM5P1", P1_LINES[:4])
    link = {"packs": packs, "jitter": 0.1}
    wire = connect_pusher(ports, lambda: telegram, 115200, 1, phase, device, link)
    if is_real:
        be_a_real_port(wire)
    start = clock.now()
    assert (await find(device)).connection.baud_rate == 115200
    assert clock.now() - start < 12


@pytest.mark.parametrize("phase", [0.1, 2.9, 3.6, 5, 9.9])
@pytest.mark.parametrize("rate", [2400, 9600])
async def test_a_line_that_is_full_of_noise_at_other_rates(ports, clock, rate, phase):
    wire, noise = connect_pusher(ports, lambda: SHORT, rate, 10, phase), random.Random(phase)
    wire.garbled = lambda piece, _: noise.randbytes(len(piece) * wire.reader_rate // rate or 1)
    start = clock.now()
    assert (await find()).connection.baud_rate == rate
    assert clock.now() - start <= 35


@pytest.mark.parametrize("phase", [0.1, 0.5])
async def test_packets_do_not_hide_the_second_highest_rate(ports, phase):
    device, link = "rfc2217://127.0.0.1:1", {"packs": 114, "jitter": 0.1}
    connect_pusher(ports, lambda: SHORT, 38400, 1, phase, device, link)
    assert (await find(device)).connection.baud_rate == 38400


@pytest.mark.parametrize("period", [1, 10])
async def test_another_crc_ends_the_search_soon(ports, clock, period):
    telegram = p1_telegram("/SIM5P1", P1_LINES)[:-6] + b"1234\r\n"
    connect_pusher(ports, lambda: telegram, 115200, period)
    start = clock.now()
    assert await fault_of(find()) is Fault.OTHER_CRC
    assert clock.now() - start <= 3 * period + 5


@pytest.mark.parametrize("cut_characters", [b"", b"\xf0\x80"])
async def test_text_shows_the_rate_although_the_network_slows_it(ports, cut_characters):
    async def send():
        while True:
            for piece in (cut_characters + LONG[-400:-300], LONG[-300:-200], LONG[-200:]):
                await wire.send(piece, 115200)
                await asyncio.sleep(0.3)
            await asyncio.sleep(2)
            await wire.send(LONG, 115200)

    rates, wire = [], ports.plug(device := "rfc2217://127.0.0.1:1")
    wire.garbled = lambda data, _: rates.append(wire.reader_rate) or b""
    finding = asyncio.create_task(find(device, protocol="p1"))
    await asyncio.sleep(1)
    ports.run(send())
    assert ((await finding).connection.baud_rate, rates) == (115200, [])


@pytest.mark.parametrize("device", [DEVICE, "socket://127.0.0.1:1"])
@pytest.mark.parametrize(
    ("name", "rate", "protocol"),
    [
        ("lu_smarty", 115200, "p1"),
        ("pl_stoen_gama150", 115200, "p1"),
        ("at_styria_e450", 2400, "han"),
        ("at_vienna_e450", 9600, "han"),
        ("cz_xt211", 9600, "han"),
    ],
)
async def test_any_link_layer_and_cipher_is_found(ports, name, rate, protocol, device):
    raw, keys = sent_by(name), settings_of(name)
    wire = connect_pusher(ports, lambda: raw, rate, 2, device=device)
    if "key" in keys:
        assert await fault_of(find(device)) is Fault.KEY_NEEDED
        assert await fault_of(find(device, key="0" * 32)) is Fault.WRONG_KEY
    found = await find(device, **keys)
    assert (found.connection.protocol, "1.8.0" in numbers(found.reading)) == (protocol, True)
    assert wire.written == b""


async def test_a_meter_that_pushes_once_a_minute_is_waited_for_and_kept(ports):
    connect_pusher(ports, lambda: sent_by("cz_xt211"), 9600, 60, first_delay=59)
    meter = Meter(DEVICE, (await find(protocol="han")).connection)
    async with aclosing(meter.listen()) as readings:
        assert [(await anext(readings)).serial for _ in range(5)] == ["5100555208"] * 5
    await meter.close()


async def test_upper_austrias_meter_gets_its_acknowledgements_and_nothing_else(ports):
    async def call_then_send():
        await asyncio.sleep(40)
        while True:
            await wire.send(raw[:5], 9600)
            misses = 0 if await wire.receive(0.5) else 10
            while misses < 10:
                await asyncio.sleep(0.9)
                await wire.send(raw[5:], 9600)
                misses = 0 if await wire.receive(0.5) else misses + 1
            await asyncio.sleep(60)

    raw, keys = sent_by("at_amis_td3511"), settings_of("at_amis_td3511")
    wire = ports.plug(bits=11)
    ports.run(call_then_send())
    found = await find(protocol="han", **keys)
    await asyncio.sleep(20)  # It gives up on us.
    meter = Meter(DEVICE, found.connection)
    async with aclosing(meter.listen()) as readings:
        assert [numbers(await anext(readings))["2.7.0"] for _ in range(20)] == [1840] * 20
    await meter.close()
    assert (set(wire.written), wire.settings["parity"]) == ({0xE5}, "E")


@pytest.mark.parametrize(("period", "patience"), [(1, 10), (10, 30), (60, 180)])
async def test_patience_follows_the_period(ports, clock, period, patience):
    wire = connect_pusher(ports, lambda: SHORT, 9600, period)
    meter = Meter(DEVICE, Connection(protocol=Protocol.HAN, baud_rate=9600))
    async with aclosing(meter.listen()) as readings:
        for _ in range(4):
            await anext(readings)
        wire.damage, start = lambda _: b"", clock.now()
        assert await fault_of(anext(readings)) is Fault.NO_PUSH
    assert clock.now() - start == pytest.approx(patience, abs=1)
    await meter.close()


@pytest.mark.parametrize("message", [sent_by("ch_e450"), LONG], ids=["han", "p1"])
async def test_a_last_block_that_is_four_seconds_late_counts(ports, message):
    async def send():
        cut = message.rfind(b"\x7e\xa0") if message is not LONG else len(message) - 100
        while True:
            await asyncio.sleep(1)
            await wire.send(message[:cut], 9600)
            await asyncio.sleep(4)
            await wire.send(message[cut:], 9600)

    wire = ports.plug()
    ports.run(send())
    meter = Meter(DEVICE, (found := await find()).connection)
    assert await meter.read() == found.reading
    await meter.close()


@pytest.mark.parametrize(
    "message",
    [
        hdlc_frame(LLC_HEADER + b"\xc4\x01" + bytes(30)),
        han_frame(b"\x0f\0\0\0\0\0\x02\x01\x63"),
        b"METER 012345678901\r\nTARIFF BASIC RATE\r\nLIMIT 30\r\n",
    ],
)
@pytest.mark.parametrize("rate", [2400, 9600])
async def test_intact_data_is_not_blamed_on_the_line(ports, message, rate):
    connect_pusher(ports, lambda: message, rate, first_delay=1)
    assert await fault_of(find()) is Fault.UNREADABLE


async def test_a_glitch_does_not_hold_up_an_optical_meter(ports, clock):
    wire, start = connect(ports, iec_meter()), clock.now()
    asyncio.get_running_loop().call_later(1, wire.deliver, b"\0\0")
    await find()
    assert clock.now() - start < 6


@pytest.mark.parametrize("rate", [2400, 9600, 38400, 115200])
@pytest.mark.parametrize("garbling", ["resampled", "random"])
@pytest.mark.parametrize("phase", [0.5, 2.9, 3.5, 4.5, 5, 5.5, 7, 9.9])
async def test_three_periods_and_five_seconds_at_any_phase(ports, clock, rate, garbling, phase):
    chance = random.Random(phase)
    wire = connect_pusher(ports, lambda: han_frame(aidon_list()), rate, 10, first_delay=phase)
    wire.garbled = {
        "resampled": lambda data, sent: resampled(data, sent, wire.reader_rate),
        "random": lambda data, _: chance.randbytes(len(data)),
    }[garbling]
    began, found = clock.now(), await find()
    assert (found.connection.baud_rate, clock.now() - began <= 35) == (rate, True)
