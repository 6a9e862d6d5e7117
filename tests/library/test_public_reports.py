"""The kinds of input that owners have published, with made-up figures."""

import json
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from custom_components.iec62056.metering import Fault, MeterError, Role, decode
from custom_components.iec62056.metering.cli import history
from custom_components.iec62056.metering.cli.advice import advice
from custom_components.iec62056.metering.formats.mbus.frames import Frame
from custom_components.iec62056.metering.simulator import push, sml
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import P1_LINES, aidon_list, connect_pusher, numbers, sml_telegram
from tests.support.searching import fault_of, find

BRIDGE = "socket://127.0.0.1:1"


def text(*lines, identification="/ABC5X1", gap=""):
    return decode("\n".join([identification + gap, *lines, "!"]))


def mbus(*telegrams):
    return decode(b"".join(Frame(8, 1, kind, data).encode() for kind, data in telegrams))


def meter(maker, medium, records, version=1):
    head = bytearray(header("55512345", maker, medium))
    head[6] = version
    return 0x72, bytes(head) + bytes.fromhex(records)


@pytest.mark.parametrize(
    ("identification", "gap", "more", "is_locked"),
    [
        ("/EBZ5DD32R06", "\n", [], True),
        ("/LOG5LK13BE", "\n", [], True),
        ("/EBZ5DD32R06", "\n", ["1-0:16.7.0*255(0*W)"], False),
        ("/LOG5LK11BL", "", [], False),
        ("/EMH5----eHZ", "\n", [], False),
    ],
)
def test_a_text_meter_that_holds_back_its_power(identification, gap, more, is_locked):
    reading = text("1-0:1.8.0*255(5318.1234*kWh)", *more, identification=identification, gap=gap)
    assert reading.is_locked is is_locked


@pytest.mark.parametrize(("maker_code", "is_locked"), [("96.50.1*1", True), ("199.130.3", False)])
def test_an_sml_meter_with_fine_totals_and_no_power(maker_code, is_locked):
    entries = [sml.entry(maker_code, b"HLY"), sml.entry("1.8.0", 4_125_378, "Wh", -1)]
    reading = decode(sml.telegram(sml.server_id("HLY", 1), entries))
    assert (reading.is_locked, numbers(reading)) == (is_locked, {"1.8.0": 412.5378})


def test_m_bus_with_the_highest_byte_first():
    records = "0c13 01284390 0406 00001234 026c 3c5f 0dfd0e 03 312e30"
    reading = mbus((0x76, bytes.fromhex("55512345 4d2d 01 04 00 00 0000" + records)))
    assert (reading.serial, reading.manufacturer, reading.firmware) == ("55512345", "SIM", "1.0")
    assert numbers(reading) == {"volume": 1284.39, "heat_energy": 0x1234}
    assert str(reading["date"].value) == "2026-12-31"


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_makers_own_telegram_costs_only_itself(place):
    telegrams = [meter("SON", 4, "0406 01000000 1f"), meter("SON", 4, "0414 64000000 1f")]
    telegrams.insert(place, (0xB7, b"\x03\x0a\x11\x1f"))
    reading = mbus(*telegrams)
    assert (reading.serial, numbers(reading)) == ("55512345", {"heat_energy": 1, "volume": 1})


@pytest.mark.parametrize(
    ("telegram", "expected"),
    [
        (meter("XYZ", 2, "04ab3b 24090000 04ab3c 07000000"), {"1.7.0": 2340, "2.7.0": 7}),
        (
            meter("EFE", 13, "0406 04210000 841006 65020000"),
            {"heat_energy": 8452, "cooling_energy": 613},
        ),
        (
            meter(
                "GAV",
                2,
                "8440fd59 18100000 84c040fbb772 0a000000 828040fdba73 e303 844005 0a000000",
                0xC7,
            ),
            {"31.7.0": 4.12, "69.7.0": 1, "53.7.0": 0.995, "energy_u1": 1},
        ),
    ],
)
def test_directions_cooling_and_phases(telegram, expected):
    assert numbers(mbus(telegram)) == expected


def test_an_m_bus_frame_with_only_a_makers_data_is_shown_with_a_notice():
    reading = mbus(meter("XYZ", 7, "0f 010203"))
    assert (reading.is_understood, reading["maker_data"].value) == (False, "01 02 03")
    assert "not understood" in advice(reading, {}, is_whole=True)


@pytest.mark.parametrize(
    ("total", "phases", "more", "is_shown"),
    [
        (0.183, (0.181, 0.640, 1.455), [], False),
        (2.276, (0.181, 0.640, 1.455), [], True),
        (0.634, (0.181, 0.640, 1.455), [], True),  # Two phases export, and have no sign.
        (1.455, (0.010, 0.020, 1.455), [], True),
        (0.181, (0.181, 0.640, 1.455), ["42.7.0(2.095*kW)"], True),
        (0.0, (0.0, 0.640, 1.455), [], True),
    ],
)
def test_a_total_power_that_is_one_phases(total, phases, more, is_shown):
    lines = [f"{1 + 20 * n}.7.0({kw}*kW)" for n, kw in enumerate((total, *phases))]
    reading = text(*lines, *more)
    assert (reading["1.7.0"].value is not None, reading["61.7.0"].role is Role.EXTRA) == (
        is_shown,
    ) * 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1.8.0(04210.118kWh)", {"1.8.0": 4210.118}),
        ("32.7.0(231.1V)", {"32.7.0": 231.1}),
        ("1.0.0(261218120000W)", {}),
        ("C.5(0001A)", {}),
        ("1.8.0(002741.09)(26-03-01 00:00)", {"1.8.0": 2741.09}),
        ("1.8.0(2741)(2741)", {"1.8.0": 2741}),
        ("1.8.0(2603010000)(2741.09)", {}),
        ("F.8.0*00(007431.86)", {"15.8.0": 7431.86}),
        ("F.F(00)", {}),
    ],
)
def test_numbers_in_unusual_forms(line, expected):
    assert numbers(text(line)) == expected


def test_totals_that_do_not_parse_are_not_understood():
    reading = text("1.8.0(12x45*kWh)", "32.7.0(231*V)")
    assert (reading.is_understood, "hold no number" in advice(reading, {}, is_whole=True)) == (
        False,
        True,
    )


def test_no_register_is_proposed_as_energy():
    said = advice(text("C.5(10001)", "X(55512345)"), {}, is_whole=True)
    assert ("--meaning KEY=" in said, "96.5" in said, "X=" in said) == (True, False, False)


@pytest.mark.parametrize("channel", ["(1-0:1.8.0)(kWh)", "(1-0:1.29.0)(kWh)"])
def test_rows_of_a_day_are_spread_also_over_a_change_of_the_clock(channel):
    figures = (100, 124, 147) if "1.8.0" in channel else (24, 24, 23)
    days = zip(("0260328", "0260329", "1260330"), figures, strict=True)
    saved = "".join(f"P.02({day}000000)(00)(1440)(1){channel}\n({kwh}.0)\n" for day, kwh in days)
    hours = history.from_file(saved.encode(), ZoneInfo("Europe/Berlin"), None)
    assert (hours.is_estimated, list(hours.amounts["1.8.0"].values())[-47:]) == (
        True,
        [Decimal(1)] * 47,
    )


@pytest.mark.parametrize(
    "pasted",
    [
        lambda data: "Length: 9\n" + " ".join(f"{byte:02x}h" for byte in data),
        lambda data: f"frame={list(data)}",
        lambda data: json.dumps({"type": "Buffer", "data": list(data)}, indent=1),
    ],
)
def test_bytes_as_other_tools_write_them(pasted):
    reading = decode(pasted(sml_telegram()))
    assert (reading, reading.is_unverified) == (decode(sml_telegram()), False)


def test_tasmotas_decrypted_rows():
    data = aidon_list()[6:]
    rows = [
        f"  08:18:05.1{n:02} :>{data[n * 16 : n * 16 + 16].hex(' ')} "
        for n in range(len(data) // 16 + 1)
    ]
    block = "\n".join(["08:18:05.110 SML: decrypted block: 56 bytes", *rows, rows[-1], ""])
    reading = decode(rows[3] + "\n" + block * 2)
    assert (numbers(reading), reading.is_unverified) == (
        numbers(decode(push.han_frame(aidon_list()))),
        True,
    )


@pytest.mark.parametrize("tenths", [20_439_059, 0x01770701])
def test_tasmotas_sml_dump(tenths):
    rows = [b"\x77" + row[:39] for row in sml_telegram(tenths).split(b"\x77")[1:]]
    reading = decode("".join(f"10:02:31.100 : {row.hex(' ')} \n" for row in rows * 2))
    whole = decode(sml_telegram(tenths))
    assert (numbers(reading), reading.serial, reading.is_unverified) == (
        numbers(whole),
        whole.serial,
        True,
    )


@pytest.mark.parametrize("line_end", [b" \r\n", b"  \n", b"\t\n    "])
def test_a_p1_telegram_with_spaces_around_its_lines(line_end):
    reading = decode(push.p1_telegram("/SIM5P1", P1_LINES).replace(b"\r\n", line_end))
    assert (numbers(reading)["1.8.1"], reading.is_unverified, reading.protocol) == (
        100.5,
        False,
        "p1",
    )


@pytest.mark.parametrize("data", [sml_telegram(), push.p1_telegram("/SIM5P1", P1_LINES)])
def test_a_damaged_file_gets_no_advice_about_a_head(data):
    with pytest.raises(MeterError, match="Capture it again") as caught:
        decode(data[:60] + bytes([data[60] ^ 1]) + data[61:])
    assert (caught.value.fault, "head" in str(caught.value)) == (Fault.BAD_CHECKSUM, False)


WRONG_SETTINGS = [
    (Fault.SEVEN_DATA_BITS, bytes(byte & 0x7F for byte in sml_telegram())),
    *(
        (
            Fault.WRONG_PARITY,
            bytes(b for b in push.han_frame(aidon_list()) if b.bit_count() % 2 == odd),
        )
        for odd in (0, 1)
    ),
]


@pytest.mark.parametrize(("fault", "data"), WRONG_SETTINGS, ids=["seven bits", "even", "odd"])
async def test_a_wrong_port_setting_is_named_in_a_file_and_behind_a_bridge(ports, fault, data):
    with pytest.raises(MeterError) as caught:
        decode(data.hex(" "))
    connect_pusher(ports, lambda: data, device=BRIDGE)
    assert (caught.value.fault, await fault_of(find(BRIDGE))) == (fault, fault)
