from datetime import datetime
from itertools import cycle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering.formats.mbus.frames import Frame
from custom_components.iec62056.metering.han.decoder import HanDecoder
from custom_components.iec62056.metering.han.frames import LLC_HEADER, hdlc_frame
from custom_components.iec62056.metering.model.connection import Connection
from custom_components.iec62056.metering.model.errors import Fault
from custom_components.iec62056.metering.model.reading import Reading, Role
from custom_components.iec62056.metering.simulator import push
from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.meters import (
    AUTH_KEY,
    KEY,
    SIX,
    aidon_list,
    connect_pusher,
    encrypted,
    kamstrup_list,
    numbers,
)
from tests.support.searching import fault_of, find
from tests.support.strategies import flipped, pieces

NOON = datetime(2026, 12, 14, 12)
LIST = aidon_list(0x7E7D)
FRAME = han_frame(LIST)


def feed(*chunks, **settings):
    decoder = HanDecoder(Connection(**settings))
    results = [each for chunk in chunks for each in (decoder.feed(chunk) if chunk else [])]
    return [each if isinstance(each, Reading) else each.fault for each in results + decoder.pause()]


def readings(*chunks, **settings):
    return [each for each in feed(*chunks, **settings) if isinstance(each, Reading)]


def decode(message, **settings):
    (result,) = feed(han_frame(message), **settings)
    return result


def thirds(message):
    return enumerate([message[:50], message[50:100], message[100:]])


SEGMENTED = {
    "HDLC": [hdlc_frame(part, is_last=n == 2) for n, part in thirds(LLC_HEADER + LIST)],
    "blocks": [
        han_frame(bytes([0xE0, 0x80 * (n == 2), 0, n + 1, 0, 0, 0x81, len(part)]) + part)
        for n, part in thirds(LIST)
    ],
    "M-Bus": [
        Frame(0x53, 0xFF, n | 0x10 * (n == 2), b"\x01\x67" + part).encode()
        for n, part in thirds(LIST)
    ],
}


def test_a_list_with_scalers():
    reading = decode(LIST)
    assert [numbers(reading)[key] for key in SIX] == [230.3, 230.5, 230.7, 2.3, 2.5, 2.7]
    assert (reading.title, reading.serial) == ("Aidon 6534", "7359990000000001")


def test_a_kaifa_list_is_known_by_its_length_and_has_no_absent_phase():
    texts = map(push.octets, (b"KFM_001", b"6970630000000003", b"MA304H3E"))
    counts = map(push.number, (900, 0, 0, 60, 1500, 3200, 3100, 2385, 0, 2389))
    reading = decode(push.notification(*texts, *counts))
    assert [numbers(reading)[key] for key in SIX] == [238.5, 0, 238.9, 1.5, 3.2, 3.1]
    assert [value.key for value in reading.values if value.role is Role.HIDDEN] == ["52.7.0"]
    assert numbers(decode(push.notification(push.number(1415)))) == {"1.7.0": 1415}


@pytest.mark.parametrize(
    ("sent", "scales", "expected"),
    [
        ({}, None, (231, 8.66, 123.45)),
        ({"volts": 23105}, None, (231.05, 8.66, 123.45)),
        ({"model": b"6851121"}, None, (231, 0.866, 123.45)),
        ({}, {"energy": 0}, (231, 8.66, 12.345)),
    ],
)
def test_kamstrups_scales(sent, scales, expected):
    found = numbers(decode(kamstrup_list(counts=12345, clock=NOON, **sent), scales=scales))
    assert (found["32.7.0"], found["31.7.0"], found["1.8.0"]) == expected


def test_a_count_of_unknown_size_is_not_a_measurement_until_its_scale_is_given():
    message = push.notification(push.octets(b"ACME_V1"), push.label("1.8.0"), push.number(5000))
    assert (decode(message)["1.8.0"].unit, decode(message)["1.8.0"].is_total) == (None, False)
    assert numbers(decode(message, scales={"energy": 0})) == {"1.8.0": 5}


@given(st.integers(2, len(FRAME)).flatmap(lambda n: pieces(FRAME[n:] + FRAME + FRAME[1:])))
def test_frames_are_found_from_any_byte_in_any_pieces(chunks):
    # From the very first byte of its message, the frame that was joined late is read too.
    assert readings(*chunks) in ([decode(LIST)] * 2, [decode(LIST)] * 3)


@given(st.one_of(flipped(FRAME), st.integers(0, len(FRAME)).map(lambda n: FRAME[:n]), st.binary()))
def test_the_frame_after_damage_is_read(damaged):
    short = aidon_list(7, long=False)
    *before, last = readings(damaged, han_frame(short))
    assert last == decode(short)
    assert before in ([], [decode(LIST)])


@given(st.binary(max_size=60), st.sampled_from([b"", b"\xdb\x08", b"\xe0", b"\x0f\0\0\0\0\0"]))
def test_any_content_gives_a_reading_or_our_error(tail, head):
    assert readings(han_frame(head + tail), FRAME, key=KEY, auth_key=AUTH_KEY)[-1] == decode(LIST)


@given(flipped(LIST))
def test_any_change_to_a_list_decodes_or_is_refused(message):
    assert all(isinstance(each, Reading | Fault) for each in feed(han_frame(message)))


@pytest.mark.parametrize("kind", SEGMENTED)
def test_segments_are_joined_and_a_gap_drops_the_message(kind):
    first, second, third = SEGMENTED[kind]
    assert readings(first, second, third) == [decode(LIST)]
    assert readings(first, third, second, third, first, first, second, third) == [decode(LIST)]


def test_an_unfinished_message_is_bounded_in_size_and_time():
    assert Fault.TOO_LONG in feed(*[hdlc_frame(bytes(2000), is_last=False)] * 9)
    (first, *rest), results = SEGMENTED["HDLC"], []
    for pauses in (2, 3):
        (decoder := HanDecoder(Connection())).feed(first)
        for _ in range(pauses):
            decoder.pause()
        results.append(decoder.feed(b"".join(rest)))
    assert results == [[decode(LIST)], []]


def test_a_length_that_has_overflowed():
    data = b"\x01\x67" + push.notification(push.label("96.1.0"), b"\x09\x81\xe9" + b"7" * 233)
    frame = Frame(0x53, 0xFF, 0x10, data).encode()
    assert frame[1] == 1
    assert feed(frame)[0].serial == "7" * 233


@pytest.mark.parametrize(
    ("signed", "keys", "fault"),
    [
        (True, {"key": KEY, "auth_key": AUTH_KEY}, None),
        (False, {"key": KEY}, None),
        (True, {}, Fault.KEY_NEEDED),
        (True, {"key": KEY}, None),
        (True, {"key": AUTH_KEY}, Fault.WRONG_KEY),
        (True, {"key": KEY, "auth_key": KEY}, Fault.WRONG_KEY),
        (False, {"key": AUTH_KEY}, Fault.WRONG_KEY),
    ],
)
def test_encryption(signed, keys, fault):
    message = encrypted(LIST, auth_key=AUTH_KEY if signed else None)
    assert decode(message, **keys) == (fault or decode(LIST))


def test_a_repeated_hourly_list_brings_its_power_but_no_total():
    first, second = readings(*(han_frame(aidon_list(w, wh=5000, clock=NOON)) for w in (100, 200)))
    assert (first.closes_hour, numbers(first)["1.8.0"]) == (True, 5)
    assert (second.closes_hour, numbers(second)["1.7.0"], "1.8.0" in numbers(second)) == (
        False,
        200,
        False,
    )


@pytest.mark.parametrize("first", [0.5, 2.9, 4, 6, 9.9])
@pytest.mark.parametrize("rate", [2400, 115200])
async def test_found_with_only_the_port_in_under_30_s(ports, clock, rate, first):
    wire, start = connect_pusher(ports, lambda: FRAME, rate, 10, first), clock.now()
    found = await find()
    assert (found.connection.protocol, found.connection.baud_rate) == ("han", rate)
    assert clock.now() - start < 30
    assert wire.written == (b"" if first < 3 else b"/?!\r\n")


async def test_parity_is_tried_when_frames_do_not_hold_without_it(ports):
    wire = connect_pusher(ports, lambda: FRAME)
    wire.damage = lambda data: data if wire.settings.get("parity") == "E" else data[::2]
    assert (await find()).connection.framing == "8e1"


async def test_the_search_waits_for_a_list_that_names_the_meter(ports):
    lists = cycle([aidon_list(long=False)] * 3 + [LIST])
    connect_pusher(ports, lambda: han_frame(next(lists)), first_delay=0.5)
    assert (await find()).reading.serial == "7359990000000001"


async def test_silence_points_to_the_grid_operator(ports):
    wire = ports.plug()
    assert await fault_of(find(protocol="han")) is Fault.NO_PUSH
    assert wire.written == b""


def test_the_repeated_hour_of_autumn_is_a_new_hour():
    lists = (han_frame(aidon_list(wh=wh, clock=NOON)) for wh in (5000, 8000))
    assert [(each.closes_hour, numbers(each)["1.8.0"]) for each in readings(*lists)] == [
        (True, 5),
        (True, 8),
    ]


async def test_the_tail_of_a_frame_keeps_the_search_at_its_rate(ports, clock):
    messages = iter([FRAME[-20:], FRAME])
    connect_pusher(ports, lambda: next(messages, FRAME), period=10)
    start = clock.now()
    assert (await find()).connection.baud_rate == 2400
    assert clock.now() - start < 12
