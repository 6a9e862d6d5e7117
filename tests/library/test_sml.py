import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering import Connection, Fault, MeterError, Reading, Role, decode
from custom_components.iec62056.metering.formats.crc import crc16_kermit, crc16_x25
from custom_components.iec62056.metering.simulator.sml import entry, server_id, telegram
from custom_components.iec62056.metering.sml import frames
from custom_components.iec62056.metering.sml.decoder import SmlDecoder
from custom_components.iec62056.metering.sml.messages import (
    GET_LIST,
    MAX_DEPTH,
    Message,
    Signed,
    encode_message,
    parse_messages,
)
from custom_components.iec62056.metering.sml.redact import redact
from tests.support.meters import connect_pusher, numbers, sml_telegram
from tests.support.ports import DEVICE
from tests.support.searching import fault_of, find
from tests.support.strategies import flipped, pieces

GOOD = sml_telegram()
IMPORTING, EXPORTING, IDLE, OLD_IMPORTING, OLD_EXPORTING = 0x1C0104, 0x1C0904, 0x04, 0x182, 0x1A2
NUMBER = b"\x76\x01\x01\x01\x52\xff"  # A message that holds a number in place of its list.
ITEMS = st.recursive(
    st.none()
    | st.binary(min_size=1, max_size=300)
    | st.sampled_from([b"\x1b" * n + end for n in (4, 5, 8) for end in (b"\x1a", b"\1\1\1\1")])
    | st.integers(0, 2**64 - 1)
    | st.builds(Signed, st.integers(-128, 127), st.integers(1, 8)),
    lambda inner: st.lists(inner, max_size=20),
    max_leaves=30,
)


def results(*chunks):
    decoder = SmlDecoder(Connection())
    return [getattr(each, "fault", each) for chunk in chunks for each in decoder.feed(chunk)]


def test_the_checksums_have_their_published_check_values():
    assert (crc16_x25(b"123456789"), crc16_kermit(b"123456789")) == (0x906E, 0x2189)


def test_an_entry_written_out_by_hand():
    listed = "77 07 0100010800ff 63 0182 01 62 1e 52 ff 56 000137e013 01"
    body = bytes.fromhex(
        f"76 02 01 6200 6200 72 63 0701 77 01 0b 0a01445a470002faf081 01 01 71 {listed} 01 01"
    )
    reading = decode(frames.frame(body + b"\x63" + frames.checksum(body) + b"\0"))
    assert (reading.serial, reading.maker) == ("1DZG0050000001", "DZG Metering")
    assert (numbers(reading), reading["1.8.0"].unit) == ({"1.8.0": 2043.9059}, "kWh")


@given(st.lists(ITEMS, min_size=1, max_size=3), st.data())
def test_any_message_survives_its_frame_in_any_pieces(bodies, data):
    messages = [Message(GET_LIST, body) for body in bodies]
    parser, raw = frames.FrameParser(), frames.frame(b"".join(map(encode_message, messages)))
    (content,) = (each for piece in data.draw(pieces(raw)) for each in parser.feed(piece))
    assert parse_messages(content) == messages


@given(flipped(GOOD), st.integers(0, len(GOOD) - 1), st.binary(max_size=30))
def test_damage_gives_no_reading_and_costs_no_later_telegram(damaged, cut, noise):
    for bad in (damaged, GOOD[:cut], GOOD[cut + 1 :], GOOD[:cut] + GOOD[cut + 1 :], noise):
        found = [each for each in results(bad, GOOD) if isinstance(each, Reading)]
        assert found == [decode(GOOD)]


@given(st.lists(st.lists(ITEMS, min_size=5, max_size=5), max_size=4))
def test_any_entries_give_a_reading_or_our_error_and_can_be_redacted(rests):
    raw = telegram(b"x", [[bytes([1, 0, 16, 7, 0, 255]), *rest] for rest in rests])
    for each in (raw, redact(raw)):
        (result,) = results(each)
        assert isinstance(result, Reading) if rests else result is Fault.UNREADABLE


def test_a_message_checksum_counts_too():
    content = bytearray(frames.FrameParser().feed(GOOD)[0])
    content[3] ^= 1
    assert results(frames.frame(bytes(content))) == [Fault.BAD_CHECKSUM]


def test_holleys_checksums_and_iskras_short_one(monkeypatch):
    with monkeypatch.context() as patched:
        for module in ("frames", "messages"):
            patched.setattr(
                f"{frames.__package__}.{module}.checksum", lambda raw: crc16_kermit(raw).to_bytes(2)
            )
        holley = sml_telegram()
    assert (holley != GOOD, decode(holley)) == (True, decode(GOOD))

    messages = (encode_message(Message(1, n)) for n in range(9999))
    message = next(each for each in messages if each[-3] == 0)
    assert parse_messages(message[:-4] + b"\x62" + message[-2:]) == parse_messages(message)


@pytest.mark.parametrize(
    ("raw", "fault"),
    [
        (frames.SML_START + bytes(frames.MAX_FRAME_BYTES), Fault.TOO_LONG),
        (frames.frame(b"\x76" + b"\x71" * MAX_DEPTH + b"\x01" * 9), Fault.UNREADABLE),
        (frames.frame(b"\x76\xff\x8f\x8f\x0f" + b"\x01" * 9), Fault.UNREADABLE),
        (frames.frame(b"\x76\x6a" + b"\x01" * 20), Fault.UNREADABLE),
        (frames.frame(NUMBER + b"\x63" + frames.checksum(NUMBER)), Fault.UNREADABLE),
        (GOOD[:-20], Fault.CUT_SHORT),
    ],
    ids=["size", "depth", "count", "number", "no list", "cut"],
)
def test_limits(raw, fault):
    with pytest.raises(MeterError) as raised:
        decode(raw)
    assert (raised.value.fault, b"\xff" in redact(raw)[8:-2]) == (fault, False)


@pytest.mark.parametrize(
    ("maker", "number", "status", "code", "sent", "watts"),
    [
        ("DZG", 42_000_001, IDLE, "16.7.0", Signed(-29912, 2), 35624),
        ("DZG", 60_000_001, IMPORTING, "16.7.0", Signed(-100, 1), 156),
        ("DZG", 60_000_001, EXPORTING, "16.7.0", Signed(-100, 2), -100),
        ("DZG", 60_000_001, IDLE, "16.7.0", Signed(-100, 2), -100),
        ("DZG", 42_000_001, IMPORTING, "16.7.0", Signed(-100, 4), -100),
        ("ISK", 42_000_001, IMPORTING, "16.7.0", Signed(-100, 2), -100),
        ("ISK", 1, OLD_EXPORTING, "16.7.0", Signed(-15, 4), -15),
        ("ISK", 1, EXPORTING, "16.7.0", Signed(3, 4), 3),
        ("HLY", 1, EXPORTING, "16.7.0", Signed(700, 2), -700),
        ("HLY", 1, EXPORTING, "16.7.0", Signed(-700, 2), -700),
        ("XYZ", 1, EXPORTING, "16.7.0", 700, -700),
        ("EMH", 1, OLD_EXPORTING, "15.7.0", Signed(126, 4), -126),
        ("EMH", 1, OLD_IMPORTING, "15.7.0", Signed(126, 4), 126),
        ("EMH", 1, EXPORTING, "15.7.0", 126, -126),
        ("EMH", 1, None, "15.7.0", 126, None),
    ],
)
def test_the_sign_of_the_power(maker, number, status, code, sent, watts):
    entries = [entry("1.8.0", 1234, "Wh", status=status), entry(code, sent, "W")]
    raw = telegram(server_id(maker, number), entries)
    assert numbers(decode(raw)).get("16.7.0") == watts
    assert numbers(decode(redact(raw))).get("16.7.0") == watts


@pytest.mark.parametrize(
    ("maker", "status", "others", "watts"),
    [
        ("DZG", IMPORTING, [], 40000),
        ("DZG", EXPORTING, [], -25536),
        ("DZG", IMPORTING, ["56.7.0", "76.7.0"], -25536),
        ("ISK", IMPORTING, [], -25536),
    ],
)
def test_the_false_sign_of_the_only_phase(maker, status, others, watts):
    powers = [entry(code, Signed(-25536, 2), "W") for code in ("36.7.0", *others)]
    entries = [entry("1.8.0", 1234, "Wh", status=status), *powers]
    assert numbers(decode(telegram(server_id(maker, 42_000_001), entries)))["36.7.0"] == watts


def test_hager_history_and_missing_values():
    entries = [
        entry("199.130.3", b"HAGER"),
        entry("2.8.1", 5500, "Wh"),
        entry("2.8.1*96", 4100, "Wh"),
        entry("1.7.1", Signed(-5632, 4), "W"),
        entry("32.7.0", None, "V"),
    ]
    reading = decode(telegram(b"1000555", entries))
    shown = {v.key: v.value and float(v.value) for v in reading.values if v.role is Role.MAIN}
    assert shown == {"2.8.1": 5.5, "2.8.0": 5.5, "1.7.1": -5632, "32.7.0": None}
    assert (reading.maker, reading.serial, numbers(reading)["2.8.1*96"]) == (
        "Hager",
        "1000555",
        4.1,
    )


def test_an_older_server_id_is_shown_in_hexadecimal():
    reading = decode(telegram(b"\x06EMH\x01\x02\x71\x53\x3b\xcd", [entry("1.8.0", 1, "Wh")]))
    assert (reading.manufacturer, reading.serial) == ("EMH", "06-45-4D-48-01-02-71-53-3B-CD")


def test_a_locked_meter_is_told_also_where_it_pads_its_total():
    padded = decode(telegram(b"x", [entry("1.8.0", 20_430_000, "Wh", -1)]))
    assert (padded.is_locked, str(padded["1.8.0"].value)) == (True, "2043")
    assert [decode(sml_telegram(20_430_000, is_locked=so)).is_locked for so in (0, 1)] == [0, 1]


@pytest.mark.parametrize("device", [DEVICE, "socket://127.0.0.1:1"])
@pytest.mark.parametrize("period", [1, 3, 5])
@pytest.mark.parametrize("joined", [0.005, 0.1, 0.16, 0.6])
async def test_it_is_found_within_six_seconds(ports, clock, device, period, joined):
    wire = connect_pusher(ports, lambda: GOOD, 9600, period, 0, device=device)
    await asyncio.sleep(joined)
    start = clock.now()
    assert (await find(device)).reading == decode(GOOD)
    # One that rests for longer than the first listen is heard during the first request.
    is_missed = period - joined > 3 and joined > 0.2 and device == DEVICE
    assert clock.now() - start <= (3 * period if is_missed else 6)
    assert is_missed or wire.written == b""


async def test_a_protocol_that_is_set_wrongly_is_named_as_the_cause(ports):
    connect_pusher(ports, lambda: GOOD, 9600, 1)
    assert await fault_of(find(protocol="p1")) is Fault.OTHER_PROTOCOL
