"""Other CRCs, codes with dots, error words, other channels, loops and Energomera's layouts."""

import asyncio
from itertools import count

import pytest

from custom_components.iec62056.metering import Connection, Fault, MeterError, Quantity, decode
from custom_components.iec62056.metering.formats.crc import crc16_arc, crc16_kermit, crc16_x25
from custom_components.iec62056.metering.formats.text.frames import BlockParser
from custom_components.iec62056.metering.formats.text.redact import redact
from custom_components.iec62056.metering.han.decoder import HanDecoder
from custom_components.iec62056.metering.links.port import Port
from custom_components.iec62056.metering.model.connection import Checksum
from custom_components.iec62056.metering.p1.decoder import TelegramDecoder
from custom_components.iec62056.metering.relay import Relay
from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.meters import KEY, connect, connect_pusher, encrypted, iec_meter, numbers
from tests.support.searching import fault_of, find

UNCHECKED = Connection(checksum=Checksum.NONE, key=KEY)
ROUND = "F.F(00)\r\n0.0.0(04118820)\r\n1.8.0(0100.5*kWh)\r\n32.7(231*V)\r\n"


def swapped(body):
    return int.from_bytes(crc16_x25(body).to_bytes(2), "little")


def telegram(crc, kwh=5210):
    body = b"/HLY5D545\r\n\r\n0-0:96.1.0(55512345)\r\n1-0:1.8.0(%06d.480*kWh)\r\n!" % kwh
    return body + b"%04X\r\n" % crc(body)


def outcomes(*telegrams):
    results = TelegramDecoder(Connection()).feed(b"".join(telegrams))
    return [getattr(each, "fault", "read") for each in results]


def decoded(*lines):
    return decode("\r\n".join([*lines, "!"]))


def measured(reading):
    known = {value.key for value in reading.values if value.quantity is not Quantity.REGISTER}
    return {key: number for key, number in numbers(reading).items() if key in known}


@pytest.mark.parametrize("crc", [crc16_x25, swapped])
async def test_x25_needs_no_setting(ports, crc):
    connect_pusher(ports, lambda: telegram(crc), 115200, 10)
    found = await find()
    assert (found.connection.checksum, numbers(found.reading)) == ("crc", {"1.8.0": 5210.48})
    saved = decode(redact(telegram(crc), []))
    assert (saved.is_unverified, saved.serial, numbers(saved)) == (False, None, {"1.8.0": 5210.48})


def test_a_kind_of_crc_is_kept_until_different_telegrams_fit_another():
    usual, other, bad = telegram(crc16_arc), telegram(crc16_x25), Fault.BAD_CHECKSUM
    assert outcomes(usual, other, other, usual) == ["read", bad, bad, "read"]
    assert outcomes(other, usual, telegram(crc16_arc, 5211)) == ["read", bad, "read"]


@pytest.mark.parametrize("crc", [crc16_kermit, lambda _: 0])
async def test_another_crc_is_named_and_can_be_turned_off(ports, crc):
    steps = count(5210)
    connect_pusher(ports, lambda: telegram(crc, next(steps)), 115200, 10)
    assert await fault_of(find()) is Fault.OTHER_CRC
    assert (await find(checksum="none")).reading.unchecked_bytes
    with pytest.raises(MeterError, match=r"another CRC, or the file was edited.*--checksum none"):
        decode(telegram(crc))
    assert decode(telegram(crc), checksum="none").is_unverified


def test_damage_is_not_taken_for_another_crc():
    good, odd = telegram(crc16_arc), telegram(crc16_kermit)
    for damaged in (good.replace(b"5210", b"5910"), good.replace(b"0*kWh)", b"1*kWh")):
        assert outcomes(damaged, damaged) == [Fault.BAD_CHECKSUM] * 2
    assert outcomes(good, odd, odd)[1:] == [Fault.BAD_CHECKSUM] * 2


@pytest.mark.parametrize(
    ("decoder", "wrap"), [(TelegramDecoder, encrypted), (HanDecoder, han_frame)]
)
def test_none_holds_for_a_wrapped_telegram(decoder, wrap):
    data = wrap(telegram(crc16_kermit))
    assert decoder(Connection(key=KEY)).feed(data * 2)[-1].fault is Fault.OTHER_CRC
    (reading,) = decoder(UNCHECKED).feed(data)
    assert reading.unchecked_bytes
    assert decode(data, key=KEY, checksum="none").serial == "55512345"


def test_none_holds_behind_a_pulse():
    readout = b"/LGZ4ZMF100\r\n" + iec_meter().readout()[:-1] + b"x"
    checking, trusting = (Relay(Port("http://bridge"), each) for each in (Connection(), UNCHECKED))
    faults = [checking._decode(telegram(crc16_kermit)).fault for _ in range(2)]
    assert faults == [Fault.PULSE_DAMAGED, Fault.OTHER_CRC]
    assert checking._decode(readout).fault is Fault.PULSE_DAMAGED
    assert trusting._decode(telegram(crc16_kermit)).unchecked_bytes
    assert trusting._decode(readout).unchecked_bytes


async def test_none_holds_for_a_readout(ports):
    meter = iec_meter()
    block = meter.readout()[:-1] + b"x"
    meter.readout = lambda *_: block
    connect(ports, meter)
    assert await fault_of(find(protocol="iec")) is Fault.BAD_CHECKSUM
    reading = (await find(protocol="iec", checksum="none")).reading
    assert reading.values == decode(block, checksum="none").values


@pytest.mark.parametrize("form", ["1-0:{}.255", "1.0.{}", "1.0.{}.255", "1.1.{}*255", "{}.255"])
def test_codes_with_dots(form):
    lines = {"96.1.0": "14207731", "1.8.1": "1.5*kWh", "1.8.2": "2*kWh", "32.7.0": "228.6*V"}
    reading = decoded(*(f"{form.format(code)}({text})" for code, text in lines.items()))
    assert measured(reading) == {"1.8.1": 1.5, "1.8.2": 2, "1.8.0": 3.5, "32.7.0": 228.6}
    assert reading.serial == "14207731"


@pytest.mark.parametrize(
    "address", ["1.8.0.01", "1.8.0.0", "1-0:1.8.0.1", "1.0.1.8.0.12", "1.0.1.8.0*01", "7.0.1.8.0"]
)
def test_a_billing_period_or_another_medium_is_no_total(address):
    assert not any(value.is_total for value in decoded(f"{address}(5*kWh)").values)


@pytest.mark.parametrize("word", ["ER23", "ER11", "ERROR", "ERR12", "Error 01"])
def test_an_error_word_is_no_serial_number_and_no_value(word):
    reading = decoded(
        "42.0.0(ISK1030700418852)", f"96.1.0({word})", f"32.7.0({word})", f"F.F({word})"
    )
    assert (reading.serial, reading.is_from(word)) == ("ISK1030700418852", True)
    assert [value.value for value in reading.values[1:]] == [None, None, word]
    assert decoded(f"96.1.0({word})", "0.0.0(ER123456)").serial == "ER123456"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("figure", [0, 77])
def test_another_channel_stays_raw(order, figure):
    own = ["1-1:1.8.1(10*kWh)", "1-1:1.8.2(5*kWh)", "1-1:2.8.0(3*kWh)", "32.7(231*V)"]
    units = {"1.8.0": "kWh", "1.8.3": "kWh", "2.8.0": "kWh", "1.7.0": "kW", "32.7.0": "V"}
    others = [f"1-{n}:{code}({figure}*{unit})" for code, unit in units.items() for n in (2, 3)]
    reading = decoded(*[*own, *others][::order])
    assert measured(reading) == {"1.8.1": 10, "1.8.2": 5, "1.8.0": 15, "2.8.0": 3, "32.7.0": 231}
    assert {reading[f"{code}#{n}"].value for code in units for n in (2, 3)} == {figure}


def test_a_channel_that_only_adds_the_export_is_the_meters_own():
    assert measured(decoded("1-1:1.8.0(5*kWh)", "1-2:2.8.0(7*kWh)")) == {"1.8.0": 5, "2.8.0": 7}


def test_the_own_channel_is_the_lowest_with_a_total():
    assert measured(decoded("32.7(231*V)", "1-3:1.8.0(1*kWh)", "1-2:1.8.0(2*kWh)"))["1.8.0"] == 2
    assert not measured(decoded("1-1:1.8.0(ER23)", "1-2:1.8.0(2*kWh)"))


@pytest.mark.parametrize("end", ["", "!\r\n", "!\r\n\x02"])
async def test_a_readout_without_end_gives_a_round_that_came_twice(ports, end):
    meter = iec_meter()
    meter.readout = lambda *_: b"\x02" + (ROUND + end).encode() * 2000
    connect(ports, meter)
    async with asyncio.timeout(10):
        assert numbers((await find(protocol="iec")).reading) == {"1.8.0": 100.5, "32.7.0": 231}


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("".join(ROUND.replace("231", str(n)) for n in range(999)), id="changing"),
        pytest.param("0.9.1(120000)\r\n" + ROUND * 999, id="only the end repeats"),
        pytest.param(ROUND.replace("1.8.0", "1.8.1") * 999, id="a tariff may be missing"),
    ],
)
async def test_any_other_loop_fails_soon(ports, text):
    meter = iec_meter()
    meter.readout = lambda *_: b"\x02" + text.encode()
    connect(ports, meter)
    async with asyncio.timeout(20):
        assert await fault_of(find(protocol="iec")) is Fault.TOO_LONG


@pytest.mark.parametrize(
    "lines",
    [
        ["0.1.2*00(0)", "1.8.0*00(0*kWh)", "2.8.0*00(0*kWh)"] * 200,
        ["F.F(00)", *["0.1.2(0)", "1.8.0(0*kWh)", "2.8.0(0*kWh)"] * 36],
        ["P.01(0)(0)(15)(1)(1.5)(kW)", "(0.0)", "(0.0)"] * 200,
    ],
)
def test_history_and_profiles_may_repeat(lines):
    block = iec_meter(lines=[*lines, "32.7(231*V)"]).readout()
    assert BlockParser().feed(block).text.encode() == block[1:-2]


def test_energomera_phases_and_neutral():
    three = decoded("VOLTA(231)(232)(233)", "POWEP(0.1)(0.2)(0.3)(0.6)")
    assert [measured(three)[f"{n}1.7.0".lstrip("0")] for n in (2, 4, 6, 0)] == [0.1, 0.2, 0.3, 0.6]
    one = decoded("VOLTA(231)(0.4)", "CURRE(1.5)(1.4)")
    assert measured(one) == {"32.7.0": 231, "31.7.0": 1.5, "91.7.0": 1.4}


@pytest.mark.parametrize(("masks", "tariffs"), [("FF 3", 8), ("3", 2)])
async def test_an_energomera_is_asked_for_every_tariff(ports, monkeypatch, masks, tariffs):
    async def read(_, command):
        name, _, mask = command.rstrip(")").partition("(0.0,")
        if name == "EMD01" and mask in masks.split():
            return "EMD01(14.03.26,30.75)" + "(1.5)" * int(mask, 16).bit_count()
        return None

    monkeypatch.setattr(
        "custom_components.iec62056.metering.iec.programming.Programming.read", read
    )
    meter = iec_meter(identification="/EMR5CE308", checksum=Checksum.SUM, read_command="R1")
    connect(ports, meter, baud_rate=9600, fixed_rate=True)
    expected = {"1.8.0": 30.75} | {f"1.8.{n + 1}": 1.5 for n in range(tariffs)}
    assert numbers((await find()).reading) == expected
