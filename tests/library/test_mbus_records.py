from datetime import date, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.captures.redact import redacted_reading
from custom_components.iec62056.metering.captures.report import received_in, report_of
from custom_components.iec62056.metering.formats.mbus.frames import Frame, parse_long_frame
from custom_components.iec62056.metering.mbus.redact import redact
from custom_components.iec62056.metering.mbus.telegram import decode_telegrams, parse_telegram
from custom_components.iec62056.metering.model.connection import Connection, Protocol
from custom_components.iec62056.metering.model.errors import Fault, MeterError
from custom_components.iec62056.metering.model.exchange import Exchange, Transfer, Turn
from custom_components.iec62056.metering.model.quantities import Quantity
from custom_components.iec62056.metering.model.reading import Role
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import FIXTURES, SIX, aidon_list, encrypted, numbers
from tests.support.strategies import flipped

WATER = bytes.fromhex((FIXTURES / "hydrometer_water.hex").read_text())
ELECTRICITY, GAS, HEAT = 2, 3, 4


def decode_frame(kind, data):
    return decode_telegrams([parse_telegram(Frame(8, 1, kind, data))])


def decode(records, medium=7, maker="SIM", status=0):
    return decode_frame(0x72, header("12345678", maker, medium, status) + bytes.fromhex(records))


def test_the_hydrometer_water_meter():
    reading = decode_capture(WATER)
    assert (reading.manufacturer, reading.serial, reading.medium) == ("HYD", "00437145", "water")
    assert {v.key: (v.value, v.unit) for v in reading.values if v.role is Role.MAIN} == {
        "water": (Decimal("8.451"), "m³"),
        "water_t1": (0, "m³"),
        "flow_rate": (0, "m³/h"),
        "operating_time": (662, "h"),
        "flow_temperature": (Decimal("20.4"), "°C"),
        "clock": (datetime(2013, 9, 9, 22, 23), None),
        "due_date_s1": (date(2013, 12, 31), None),
        "problem": (False, None),
        "battery_low": (False, None),
    }
    assert [v.value for v in reading.values if v.role is Role.HIDDEN] == [None] * 3


def test_the_saia_burgess_ald1():
    assert numbers(decode_capture((FIXTURES / "saia_ald1.hex").read_bytes())) == {
        "1.8.0": 1234.56,
        "1.8.1": 1234.56,
        "partial_energy_t1": 67.89,
        "32.7.0": 231,
        "31.7.0": 8.7,
        "36.7.0": 1980,
        "151.7.0": -150,
    }


def test_the_phase_is_in_the_makers_vife_only_where_that_is_known():
    records = "".join(f"02FDC9FF0{n} E{n}00 02FDDBFF0{n} 0{n}00" for n in (1, 2, 3))
    assert [numbers(decode(records, ELECTRICITY, "SBC"))[key] for key in SIX] == [
        225,
        226,
        227,
        0.1,
        0.2,
        0.3,
    ]
    assert numbers(decode(records, ELECTRICITY)).keys().isdisjoint(SIX)


@pytest.mark.parametrize(
    ("record", "value", "unit"),
    [
        ("0113 FF", Decimal("-0.001"), "m³"),
        ("0713 0100000000000001", Decimal("72057594037927.937"), "m³"),
        ("0A5A 12F0", Decimal("-1.2"), "°C"),
        ("0A5A 1B00", None, "°C"),
        ("055B CDCCCC3D", Decimal("0.1"), "°C"),
        ("055B 0000C07F", None, "°C"),
        ("029374 6400", Decimal("0.001"), "m³"),
        ("02937D 0200", 2, "m³"),
        ("02FB01 0200", 2, "MWh"),
        ("020F 0200", Decimal("0.02"), "GJ"),
        ("0247 0100", 60, "m³/h"),
        ("02FD48 FC08", 230, "V"),
        ("02FC0348522574 D011", Decimal("45.6"), "%RH"),
        ("0DFD0E 03332E31", "1.3", None),
        ("0D13 C23412", Decimal("1.234"), "m³"),
        ("0D13 D112", Decimal("-0.012"), "m³"),
        ("0D13 E20001", Decimal("0.256"), "m³"),
        ("0C78 42000000", "00000042", None),
        ("026C 0000", None, None),
        ("026C 5F3C", date(2026, 12, 31), None),
        ("046D 9E0C5F3C", None, None),
        ("066D 051E0C5F3C00", datetime(2026, 12, 31, 12, 30, 5), None),
        ("036D 051E0C", "12:30:05", None),
        ("046D 0000E1F1", "--01-01T00:00", None),
        ("3213 0100", None, "m³"),
        ("029315 0100", None, "m³"),
        ("0013", None, "m³"),
        ("02BE50 0700", 7, "s"),
        ("029328 0100", Decimal("0.001"), "m³/pulse"),
        ("0293FF74 0100", Decimal("0.001"), "m³"),
    ],
)
def test_data_types_and_factors(record, value, unit):
    first = decode(record).values[0]
    assert (first.value, first.unit) == (value, unit)


@pytest.mark.parametrize(
    "vife", [*range(0x10, 0x15), *range(0x1D, 0x70), *range(0x78, 0x7D), 0x7E, 0x7F]
)
def test_a_modified_record_never_poses_as_its_base_quantity(vife):
    reading = decode(f"0493{vife:02X} 01000000 0413 02000000")
    assert [v.value for v in reading.values if v.quantity is Quantity.WATER] == [Decimal("0.002")]
    assert reading["water"].address == "0413"


def test_keys_do_not_depend_on_position_and_stored_values_are_off():
    records = ["0406 01000000", "4406 02000000", "841006 03000000", "04863C 04000000", "122B 0500"]
    reading = decode(" ".join(records), HEAT)
    assert numbers(reading) == numbers(decode(" ".join(reversed(records)), HEAT))
    assert numbers(reading) == {
        "heat_energy": 1,
        "heat_energy_s1": 2,
        "heat_energy_t1": 3,
        "cooling_energy": 4,
        "power_max": 5,
    }
    assert (reading["heat_energy_s1"].role, reading["heat_energy_s1"].is_total) == (
        Role.EXTRA,
        False,
    )


def test_one_unreadable_record_does_not_cost_the_others():
    reading = decode("2F 017B 05 0413 02000000 025A CC00 0D13 FF", GAS)
    assert numbers(reading) == {"unknown_7b": 5, "gas": 0.002, "flow_temperature": 20.4}


@pytest.mark.parametrize(
    ("status", "problem", "battery"), [(1, 0, 0), (2, 1, 0), (4, 0, 1), (8, 1, 0), (16, 1, 0)]
)
def test_the_status_byte(status, problem, battery):
    reading = decode("0113 01", status=status)
    assert (reading["problem"].value, reading["battery_low"].value) == (problem, battery)


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        (0x73, "44332211 01 00 0569 50120000 07000000"),
        (0x77, "11223344 01 00 6905 00001250 00000007"),
    ],
)
def test_the_fixed_structure(kind, data):
    reading = decode_frame(kind, bytes.fromhex(data))
    assert (reading.serial, numbers(reading)) == (
        "11223344",
        {"heat_energy": 1250, "volume": 0.007},
    )


@pytest.mark.parametrize(
    ("kind", "data", "fault"),
    [
        (0x72, header("12345678", "SIM", 7)[:-2] + b"\x10\x05" + bytes(range(16)), Fault.ENCRYPTED),
        (0x70, b"\x09", Fault.METER_BUSY),
        (0x72, b"\x01", Fault.UNREADABLE),
    ],
)
def test_replies_without_readings_are_named(kind, data, fault):
    with pytest.raises(MeterError) as caught:
        decode_frame(kind, data)
    assert caught.value.fault is fault


@given(flipped(WATER))
def test_a_flipped_bit_never_passes(damaged):
    with pytest.raises(MeterError):
        parse_long_frame(damaged)


@given(st.binary(max_size=80), st.sampled_from([2, 4, 7]))
def test_any_records_keep_the_one_before_them(tail, medium):
    reading = decode("025A CC00" + tail.hex(), medium, "SBC")
    assert reading["flow_temperature"].value == Decimal("20.4")
    assert len({value.key for value in reading.values}) == len(reading.values)


def test_redaction_keeps_values_and_drops_identifiers():
    frame = Frame(
        8,
        48,
        0x72,
        header("12345678", "SIM", 7) + bytes.fromhex("0C78 78563412 0113 05 0F 78563412"),
    )
    masked = redact(frame.encode())
    assert b"\x78\x56\x34\x12" not in masked
    assert (masked[5], numbers(decode_capture(masked))) == (0, {"water": 0.005})


def test_a_report_of_an_encrypted_frame_does_not_show_the_system_title():
    message = encrypted(aidon_list(long=False))
    frame = Frame(0x53, 0xFF, 0x10, b"\x01\x67" + message).encode()
    got = Transfer(sent=False, baud_rate=2400, start=0, end=1, data=bytearray(frame))
    turn = Turn(settings="2400 Bd 8E1", start=0, exchange=Exchange(transfers=[got]))
    report = report_of([turn], Fault.WRONG_KEY, "/dev/ttyUSB0", Connection(protocol=Protocol.HAN))
    assert message[2:10].hex() not in report.text
    assert received_in(report.text) == [Frame(0x53, 0xFF, 0x10, bytes(len(message) + 2)).encode()]


def test_text_with_a_plain_text_unit_is_redacted():
    assert "ABC" not in str(redacted_reading(decode("0D7C 024449 03434241")))
