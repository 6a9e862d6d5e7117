"""France's TIC: groups, noise, captures and the search."""

import json
import random
from itertools import count, cycle, islice

import pytest

from custom_components.iec62056.metering import Connection, Fault, MeterError, Reading, Role, decode
from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.simulator import tic
from custom_components.iec62056.metering.tic.decoder import TicDecoder
from custom_components.iec62056.metering.tic.groups import with_check
from custom_components.iec62056.metering.tic.redact import redact
from tests.support.linky import PRM, SERIAL, connect_linky, historic, standard
from tests.support.meters import numbers
from tests.support.searching import find
from tests.support.uart import resampled

TEMPO = {f"BBRH{hours}J{day}": "000001000" for day in "BWR" for hours in "CP"}


def readings(*frames):
    found = TicDecoder(Connection()).feed(b"".join(frames))
    return [each for each in found if isinstance(each, Reading)]


def shown(reading):
    return {value.key: str(value.value) for value in reading.values if value.role is Role.MAIN}


def test_the_check_characters_of_the_specification():
    assert with_check(b"HCHC 094939439", b" ") == b"HCHC 094939439 8"
    assert with_check(b"VTIC\t02", b"\t") == b"VTIC\t02\tJ"


def test_both_modes_give_the_same_keys():
    old, new = decode(historic()), decode(standard())
    same = {"1.8.0": "32000.000", "1.8.1": "12000.000", "1.8.2": "20000.000", "31.7.0": "7"}
    assert shown(old) == same | {"9.7.0": "1640", "tariff": "HP"}
    more = {"9.7.0": "1640", "32.7.0": "233", "tariff": "HP BLEU", "tempo_tomorrow": "red"}
    not_yet_counted = dict.fromkeys(("1.8.3", "1.8.4", "1.8.5", "1.8.6"), "0.000")
    assert shown(new) == same | more | not_yet_counted
    assert (old.meter_id, old.title, new["9.7.0"].unit) == (new.meter_id, "Landis+Gyr Linky", "VA")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"OPTARIF": "BASE", "BASE": "000005000", "PTEC": "TH.."},
            {"1.8.0": "5.000", "tariff": "BASE"},
        ),
        ({"OPTARIF": "EJP.", "EJPHN": "000005000", "EJPHPM": "000000500"}, {"1.8.0": "5.500"}),
        (
            {"OPTARIF": "BBR(", "DEMAIN": "BLAN", "PTEC": "HCJR", **TEMPO},
            {"1.8.0": "6.000", "tariff": "HC ROUGE", "tempo_tomorrow": "white"},
        ),
        (
            {"OPTARIF": "BBR(", "DEMAIN": "----", **TEMPO, "BBRHPJR": ""},
            {"1.8.0": "None", "tempo_tomorrow": "None"},
        ),
        ({"IINST": "", "IINST1": "001", "IINST2": "002", "IINST3": "003"}, {"71.7.0": "3"}),
    ],
)
def test_every_contract_of_historic_mode(changes, expected):
    assert shown(decode(historic(HCHC="", HCHP="", **changes))).items() >= expected.items()


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ("233 233 333 232 033 231", "233 233 232 232 231"),
        ("233 233 238 210 211 000 000", "233 238 238 211 211 0"),
    ],
    ids=["damage", "real changes"],
)
def test_a_jump_of_the_voltage_is_believed_when_it_repeats(sent, expected):
    found = readings(*(standard(URMS1=volts) for volts in sent.split()))
    assert [shown(each)["32.7.0"] for each in found if "32.7.0" in shown(each)] == expected.split()


def test_a_producer_and_the_tenth_tariff():
    reading = decode(standard(EAIT="000032781", SINSTI="01253", EASF10="000000007"))
    assert (
        shown(reading).items() >= {"2.8.0": "32.781", "10.7.0": "1253", "1.8.10": "0.007"}.items()
    )


@pytest.mark.parametrize(
    "once",
    [
        {"ADSC": "042261555124"},
        {"EAST": "000000000"},
        {"EAST": "032001000"},
        {"EASF07": "000000500"},
        {"URMS2": "233"},
        {"LTARF": "    HP  ROUGE   "},
        {"URMS1": "2E3"},
        {"EAST": "32000000"},
        {"IRMS1": "", "ADSC": "", "EAST": ""},
    ],
)
def test_one_bad_group_that_passes_its_check_changes_nothing(once):
    found = readings(standard(), standard(), standard(**once), standard())
    assert found == [found[0]] * 3


def test_a_real_change_takes_two_frames_and_a_lost_measurement_becomes_unknown():
    later = [standard(25_000_000 + n, URMS1="") for n in range(12)]
    found = readings(standard(), standard(), *later)
    assert [numbers(each)["1.8.0"] for each in found[:3]] == [32_000, 32_000, 37_000.001]
    assert (found[5]["32.7.0"].value, found[-1]["32.7.0"].value) == (233, None)


def test_the_short_frames_of_an_overload_blank_nothing():
    empty = dict.fromkeys(("OPTARIF", "ISOUSC", "HCHC", "HCHP", "PTEC", "PAPP"), "")
    short = [historic(ADIR1="050", IINST="050", **empty)] * 20
    last = readings(historic(), historic(), *short, historic(20_000_300), *short)[-1]
    assert (shown(last)["1.8.0"], shown(last)["9.7.0"], shown(last)["31.7.0"]) == (
        "32000.300",
        "1640",
        "50",
    )


@pytest.mark.parametrize("frame", [historic, standard])
@pytest.mark.parametrize("shows_parity", [False, True])
def test_noise_makes_no_entity_no_zero_and_no_other_meter(frame, shows_parity):
    chance, stream = random.Random(1), bytearray()
    for wh in range(20_000_000, 20_001_000):
        stream += frame(wh).translate(EVEN_PARITY) if shows_parity else frame(wh)
    for _ in range(len(stream) // 300):
        at = chance.randrange(len(stream) - 3)
        stream[at : at + 2] = chance.choices(b"0123456789ABC \x00\x7f", k=2)
    found = readings(bytes(stream))
    assert len(found) > 900
    assert {each.serial for each in found} == {SERIAL}
    assert {key for each in found for key in shown(each)} == shown(decode(frame())).keys()
    assert all(32_000 <= numbers(each).get("1.8.0", 32_000) < 32_001.03 for each in found)


@pytest.mark.parametrize(
    "saved",
    [
        lambda data: data.translate(EVEN_PARITY),
        lambda data: data.hex(" "),
        lambda data: data[40:] + data * 3 + data[:60],
        lambda data: data.strip(b"\x02\x03").replace(b"\r", b"\n"),
        lambda data: data.strip(b"\x02\x03").replace(b"\r", b"").expandtabs(),
        lambda data: b"\n".join(b" ".join(line.split()) for line in data[1:-1].splitlines()),
        lambda data: data.replace(b"\r", b"^M").replace(b"\x02", b"^B").replace(b"\x03", b"^C"),
        repr,
    ],
)
@pytest.mark.parametrize("frame", [historic, standard])
def test_the_forms_in_which_it_is_saved_and_pasted(frame, saved):
    assert numbers(decode(saved(frame(PAPP="00010")))) == numbers(decode(frame(PAPP="00010")))


def test_a_paste_with_wrong_check_characters_gives_no_number():
    with pytest.raises(MeterError):
        decode(f"ADCO {SERIAL} x\nBASE 000005000 x\n")


@pytest.mark.parametrize("frame", [historic, standard])
def test_the_identifiers_are_masked(frame):
    masked = redact(frame(PRN=PRM) + b"\nADCO 042261555123 x\r")
    assert (b"555123" in masked, PRM.encode() in masked) == (False, False)
    assert numbers(decode(masked)) == numbers(decode(frame()))


@pytest.mark.parametrize(("frame", "rate"), [(historic, 1200), (standard, 9600)])
@pytest.mark.parametrize("garbling", ["resampled", "constant", "random"])
async def test_the_search_finds_both_rates(ports, clock, frame, rate, garbling):
    whs, chance = count(20_000_000), random.Random(1)
    wire = connect_linky(ports, lambda: frame(next(whs)), rate)
    wire.garbled = {
        "resampled": lambda data, sent: resampled(data, sent, wire.reader_rate),
        "constant": lambda data, _: b"\x7f" * len(data),
        "random": lambda data, _: chance.randbytes(len(data)),
    }[garbling]
    began, found = clock.now(), await find()
    assert (found.connection.protocol, found.connection.baud_rate) == ("tic", rate)
    assert (clock.now() - began < 12, bytes(wire.written)) == (True, b"")


def short(**changes):
    currents = {"IINST1": "024", "IINST2": "004", "IINST3": "003"}
    return tic.frame(changes | {"ADCO": SERIAL} | currents)


@pytest.mark.parametrize("overload", [{"ADIR1": "024"}, {}], ids=["during", "a minute after"])
def test_short_frames_blank_nothing_with_or_without_their_label(overload):
    found = readings(historic(), historic(), *[*[short(**overload)] * 20, historic()] * 4)
    assert {(shown(each)["1.8.0"], shown(each)["9.7.0"]) for each in found} == {
        ("32000.000", "1640")
    }


def test_readings_are_partial_until_the_total_has_come_twice():
    found = readings(*[*[short()] * 20, historic()] * 2)
    assert [each.partial for each in found[-2:]] == [True, False]
    assert shown(found[0])["31.7.0"] == "24"
    assert shown(decode(short() * 20 + historic() + short() * 20))["1.8.0"] == "32000.000"


def test_a_slow_frame_may_bring_more_energy():
    more = {"OPTARIF": "BBR(", "PTEC": "HPJB", "HCHC": "", "HCHP": "", "DEMAIN": "----", **TEMPO}
    more |= {f"{name}{n}": "060" for name in ("IINST", "IMAX") for n in "123"} | {"PMAX": "36000"}
    found = readings(*(historic(**more | {"BBRHPJB": f"{1000 + 30 * n:09}"}) for n in range(9)))
    assert [shown(each)["1.8.2"] for each in found] == [f"1.{30 * n:03}" for n in range(1, 9)]
    assert found[-1]["contract"].value == "TEMPO"


@pytest.mark.parametrize(
    ("frame", "once"),
    [
        (standard, {"EASF09": "000000001"}),
        (standard, {"EASF09": "000000001", "EAST": ""}),
        (standard, {"EASF01": "012000004"}),
        (standard, {"EAST": "032000008"}),
        (historic, {"HCHC": "012000002"}),
    ],
)
def test_bit_errors_that_cancel_add_no_energy(frame, once):
    found = readings(frame(), frame(), frame(**once), frame())
    assert found == [found[0]] * 3


def test_one_saved_frame_gets_no_tariff_that_its_total_contradicts():
    assert "1.8.9" not in shown(decode(standard(EASF09="000000001", NTARF="02")))


@pytest.mark.parametrize(
    ("groups", "fault"),
    [
        ({"ADCO": SERIAL}, Fault.STANDBY),
        ({"ADS": SERIAL, "MESURES1": "BT 4 SUP36", "EA_s": "420Wh"}, Fault.BUSINESS_METER),
        ({"ADCO": SERIAL, "JAUNE": "08:10:21:01:21:00460:80"}, Fault.BUSINESS_METER),
    ],
)
async def test_a_tic_without_values_is_named(ports, groups, fault):
    connect_linky(ports, lambda: tic.frame(groups), 1200)
    with pytest.raises(MeterError) as searched:
        await find()
    with pytest.raises(MeterError) as decoded:
        decode(tic.frame(groups) * 3)
    assert searched.value.fault is decoded.value.fault is fault


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize("typed", [b"XXXXXXXXXXXX", b"0422********", b"123456789012", b"<hidden>"])
@pytest.mark.parametrize("frame", [historic, standard])
def test_a_log_whose_serial_number_was_typed_over(frame, typed, frames):
    reading = decode(frame().replace(SERIAL.encode(), typed) * frames)
    assert numbers(reading) == numbers(decode(frame()))
    assert reading.serial is None


@pytest.mark.parametrize("size", [7, 25, 150])
def test_a_log_of_esphomes_strings(size):
    data = (standard() * 3).decode()
    pieces = (json.dumps(data[at : at + size]) for at in range(0, len(data), size))
    log = "".join(f"[10:20:01][D][uart_debug:158]: <<< {piece}\n" for piece in pieces)
    assert numbers(decode(log.replace("\\u00", "\\x"))) == numbers(decode(standard()))


@pytest.mark.parametrize(("digits", "maker"), [("81", "Sagemcom"), ("85", "Itron"), ("39", "ZIV")])
def test_the_maker_is_in_the_serial_number(digits, maker):
    assert decode(historic(ADCO=digits + SERIAL[2:])).maker == maker


@pytest.mark.parametrize("first", [0, 10, 20])
async def test_a_search_in_an_overload_waits_for_the_total(ports, first):
    frames = islice(cycle([*[short(ADIR1="024")] * 20, historic()]), first, None)
    connect_linky(ports, lambda: next(frames), 1200)
    assert shown((await find()).reading)["1.8.0"] == "32000.000"


def test_the_same_damage_much_later_confirms_nothing():
    found = readings(*[standard(), standard(), standard(IRMS3="004")] * 5)
    assert not any("71.7.0" in shown(each) for each in found)
