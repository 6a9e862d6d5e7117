import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering.formats.crc import crc16_arc, crc16_x25
from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY, BlockParser, framed
from custom_components.iec62056.metering.iec.programming import Command, command_frame
from custom_components.iec62056.metering.iec.readout import decode_readout
from custom_components.iec62056.metering.model.connection import Checksum, Connection
from custom_components.iec62056.metering.model.errors import Fault, MeterError
from custom_components.iec62056.metering.model.reading import Reading
from custom_components.iec62056.metering.p1.decoder import TelegramDecoder
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.meters import P1_LINES, iec_meter, numbers
from tests.support.strategies import flipped, pieces

BLOCK = iec_meter().readout()
TELEGRAM = p1_telegram("/SIM5P1", P1_LINES)


def parse(chunks):
    parser = BlockParser()
    try:
        return next((block for c in chunks if (block := parser.feed(c))), None) or parser.finish()
    except MeterError as error:
        return error.fault


def readings(chunks, **settings):
    decoder = TelegramDecoder(Connection(**settings))
    return [each for chunk in chunks for each in decoder.feed(chunk) if isinstance(each, Reading)]


def test_checksums_agree_with_published_vectors():
    assert BLOCK[-1] == 0x08
    assert command_frame(Command.BREAK, None, Checksum.XOR) == bytes.fromhex("0142300371")
    assert command_frame(Command.PASSWORD, "()", Checksum.XOR)[-1] == 0x61
    assert command_frame(Command.READ, "VOLTA()", Checksum.SUM)[-1] == 0x5F
    assert (crc16_arc(b"123456789"), crc16_x25(b"123456789")) == (0xBB3D, 0x906E)


def test_no_command_writes_or_executes():
    assert sorted(Command) == ["B0", "P1", "R1", "R2", "R5", "R6"]


@given(pieces(b"\x06040\r\n" + BLOCK + b"\x7f"))
def test_any_split_gives_the_same_block(chunks):
    assert parse(chunks).text.encode() == BLOCK[1:-2]


@given(st.binary(max_size=300).flatmap(pieces))
def test_any_bytes_give_the_same_result_however_split(chunks):
    assert parse(chunks) == parse([b"".join(chunks)])


@given(flipped(BLOCK, bits=7))
def test_a_flipped_bit_never_passes_the_bcc(damaged):
    result = parse([damaged])
    assert isinstance(result, Fault) or Checksum.XOR not in result.rules


@pytest.mark.parametrize("check", [0x00, 0x03, 0x0A, 0x21])
def test_the_bcc_can_be_any_byte(check):
    blocks = (
        framed(b"1.8.0(1)%c%c\r\n!\r\n" % (a, b), Checksum.XOR)
        for a in b" @`"
        for b in range(32, 127)
    )
    assert Checksum.XOR in parse([next(block for block in blocks if block[-1] == check)]).rules


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"", Fault.NO_DATA),
        (b"\x06040\r\n", Fault.NO_DATA),
        (BLOCK[:100], Fault.CUT_SHORT),
        (b"\x7f" * 500, Fault.GARBLED),
        (b"\x7f1.8.0(1)\r\n!\r\n", Fault.GARBLED),
        (b"\x02" + b"1" * 4097, Fault.TOO_LONG),
        (b"\x02" + b"1.8.0(1)\r\n" * 100_001, Fault.TOO_LONG),
    ],
    ids=lambda each: each if isinstance(each, Fault) else len(each),
)
def test_a_bad_block_is_named(data, fault):
    assert parse([data]) is fault


@given(st.text("0123456789.:-*&()!;, \r\nkWhVACF#", max_size=200))
def test_any_text_decodes_or_raises_our_error(text):
    try:
        keys = [value.key for value in decode_readout(None, text).values]
    except MeterError as error:
        keys = [error.fault]
    assert len(keys) == len(set(keys)) > 0


@given(st.integers(1, len(TELEGRAM)).flatmap(lambda n: pieces(TELEGRAM[n:] + TELEGRAM)))
def test_a_stream_can_be_joined_anywhere(chunks):
    assert [numbers(each)["1.8.0"] for each in readings(chunks)] == [300.75]


@given(flipped(TELEGRAM, bits=7))
def test_a_damaged_telegram_is_dropped_and_the_next_is_read(damaged):
    found = readings([damaged, TELEGRAM], checksum=Checksum.CRC)
    assert found
    assert set(found) == set(readings([TELEGRAM]))


@given(flipped(p1_telegram("/SIM5D", P1_LINES, has_crc=False).translate(EVEN_PARITY)))
def test_parity_guards_a_telegram_without_crc(damaged):
    assert readings([damaged]) == []


def test_a_pushed_block_with_bcc_is_checked():
    good = b"/SIM3D\r\n" + BLOCK
    assert len(readings([good, good[:-1] + b"x", good])) == 2


def test_an_endless_telegram_is_refused():
    results = TelegramDecoder(Connection()).feed(b"/SIM5X\r\n" + b"1" * 5000)
    assert [error.fault for error in results] == [Fault.TOO_LONG]
