from decimal import Decimal

import pytest

from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.model.quantities import Quantity
from custom_components.iec62056.metering.model.reading import Medium, Role, Submeter
from tests.support.meters import FIXTURES, HEAT_LINES, P1_LINES, SIX, numbers


def decode(*lines):
    return decode_capture("\n".join([*lines, "!"]).encode())


def test_the_landis_gyr_zmf100():
    reading = decode_capture((FIXTURES / "landisgyr_zmf100.txt").read_bytes())
    assert [numbers(reading)[key] for key in SIX] == [231, 230, 230, 0, 0, 0]
    assert (reading.maker, reading.model) == ("Landis+Gyr", "ZMF100AC.M29")
    assert (reading.serial, reading.firmware) == ("40799390", "M29")
    assert reading["13.7.0"].value is None
    assert reading["131.7.0"].unit == "kvar"


def test_a_pozyton_counts_import_from_zero():
    reading = decode_capture((FIXTURES / "pozyton_seab.txt").read_bytes())
    assert [numbers(reading)[key] for key in SIX] == [231.4, 229.85, 233.1, 5.21, 1.74, 1.3]
    assert (reading["1.8.0"].address, reading["1.8.0"].value) == ("0.8.0", Decimal("4211.37"))
    assert (reading["2.8.0"].address, reading["2.8.0"].value) == ("1.8.0", Decimal("873.05"))


def test_a_pozyton_behind_transformers():
    reading = decode(
        "/POZ5sEA-523.1234567-VP02.10*",
        "0.8.0.(0042.113)",
        "0.8.0.01(00:00 01-12-26;0040.000)",
        "107( 0120; 0040;-0030; 0130)",
        "2.2.1(0001.000)",
    )
    assert numbers(reading)["1.8.0"] == 42.113
    assert (reading["16.7.0"].value, reading["16.7.0"].unit) == (130, "W")
    assert (reading["1.8.0*01"].value, reading["1.8.0*01"].role) == (40, Role.HIDDEN)
    assert reading["POZ:2.2.1"].value == "0001.000"
    assert reading.serial == "523.1234567"


@pytest.mark.parametrize(
    ("line", "key", "number", "unit"),
    [
        ("1-0:1.8.0*255(000012.5*kWh)", "1.8.0", "12.5", "kWh"),
        ("1.8.0(000012 kWh)", "1.8.0", "12", "kWh"),
        ("1.8.1(000012.5#kWh)", "1.8.1", "12.5", "kWh"),
        ("1.8.0(000012,5*kWh)", "1.8.0", "12.5", "kWh"),
        ("1.8.0(000012.5)", "1.8.0", "12.5", "kWh"),
        ("1.8.0*00(000012.5)", "1.8.0", "12.5", "kWh"),
        ("1.20(0000012*kWh)", "1.8.0", "12", "kWh"),
        ("32.25(226.83*V)", "32.7.0", "226.83", "V"),
        ("1-0:21.7.255*255(-0073.69*W)", "21.7.0", "-73.69", "W"),
        ("16.7.0( 001.67*kW)", "16.7.0", "1.67", "kW"),
        ("31.7.0(+000.8*A)", "31.7.0", "0.8", "A"),
        ("33.25(0.87*P/S)", "33.7.0", "0.87", None),
        ("5.8.0(1.5*kVArh)", "5.8.0", "1.5", "kvarh"),
        ("1.6.0(2.468*kW)(2612100930)", "1.6.0", "2.468", "kW"),
        ("1-0:1.6.0(261210093000W)(02.468*kW)", "1.6.0", "2.468", "kW"),
    ],
)
def test_ways_to_write_a_value(line, key, number, unit):
    value = decode(line)[key]
    assert (value.value, value.unit) == (Decimal(number), unit)
    assert value.quantity is not Quantity.REGISTER


@pytest.mark.parametrize(
    "line",
    [
        "1.8.0(12*V)",
        "16.7.0(1.5)",
        "32.7.0(0002)(00-01-01 00:00)",
        "32.7.1(2.0*V)",
        "7-0:1.8.0(1*kWh)",
    ],
)
def test_a_doubtful_line_is_no_measurement(line):
    assert [value.quantity for value in decode(line).values] == [Quantity.REGISTER]


def test_history_is_never_live():
    reading = decode(
        "1.8.0*00(0.0)", "1.8.0*12(5.0)", "1.8.0(9.0*kWh)", "1.8.0&12(4.0)", "2.8.0*00(0.0)"
    )
    live = {value.key: value.value for value in reading.values if value.role is not Role.HIDDEN}
    assert live == {"1.8.0": 9}
    assert (reading["1.8.0*12"].value, reading["1.8.0&12"].value) == (5, 4)


def test_volts_keep_their_key_against_a_counter_of_the_same_address():
    reading = decode("72.7.0(0000)(00-00-00 00:00)", "72.7.0(239.5*V)")
    assert reading["72.7.0"].value == Decimal("239.5")
    assert reading["72.7.0#2"].value == "0000 00-00-00 00:00"


def test_odd_lines_cost_only_themselves():
    reading = decode("1.8.0(5*kWh)", "((((", "2.8.0(7*k", "(9*kWh)", "XY_Z(0042)", "32.7(230*V)")
    assert {v.key: v.value for v in reading.values} == {"1.8.0": 5, "XY_Z": "0042", "32.7.0": 230}


def test_absolute_values_are_not_import():
    reading = decode("15.8.0(9*kWh)", "15.7.0(1*kW)")
    assert [v.quantity for v in reading.values] == [
        Quantity.ENERGY_ABSOLUTE,
        Quantity.POWER_ABSOLUTE,
    ]


@pytest.mark.parametrize(
    ("lines", "total"),
    [
        (["1.8.1(1.1*kWh)", "1.8.2(2.2*kWh)"], Decimal("3.3")),
        (["1.8.1(1.1*kWh)", "1.8.2(-.-*kWh)"], None),
        (["1.8.1(1.1*kWh)", "1.8.2(2.2*kWx)"], None),
        (["1.8.1(1.1*kWh)", "\x001.8.2(2.2*kWh)"], None),
        (["1.8.1(1.1*kWh)", "1.8.2(2.2*kWh"], None),
        (["1.8.1(1.1*kWh)", "1.8.0(7*kWh)"], 7),
    ],
)
def test_tariffs_add_up_to_a_missing_total(lines, total):
    assert decode(*lines)["1.8.0"].value == total


def test_on_a_heat_meter_6_8_is_heat():
    reading = decode(*HEAT_LINES)
    assert (reading.medium, reading["6.8.0"].quantity) == (Medium.HEAT, Quantity.HEAT_ENERGY)
    assert (reading["6.26.0"].unit, reading.serial) == ("m³", "55512345")
    assert decode("6.8.0(1*kvarh)")["6.8.0"].quantity is Quantity.REACTIVE_ENERGY


def test_p1_channels_are_meters_of_their_own():
    water = ["0-2:24.1.0(007)", "0-2:24.3.0(261218120000)(00)(60)(1)(0-2:24.2.1)(m3)", "(12.5)"]
    reading = decode("/SIM5P1", "", *P1_LINES, *water)
    assert (reading.protocol, reading.serial) == ("p1", "E0012345678")
    assert reading["24.2.1"].submeter == Submeter("G0098765432", Medium.GAS)
    assert (reading["0-2:24.2.1"].quantity, reading["0-2:24.2.1"].value) == (Quantity.WATER, 12.5)


def test_the_ratio_scales_current_power_and_energy_only():
    reading = decode("1.8.0(2*kWh)", "31.7(1.5*A)", "16.7(1*kW)", "32.7(230*V)", "14.7(50*Hz)")
    assert list(numbers(reading.with_ratio(Decimal(40))).values()) == [80, 60, 40, 230, 50]


def test_control_characters_do_not_reach_the_terminal():
    assert decode("0.2.0(\x1b[2Jv1\x07)").firmware == "?[2Jv1?"


def test_a_space_in_a_serial_number_makes_no_unit():
    assert decode("0.0.0(1 EMH0004512345)").serial == "1 EMH0004512345"
