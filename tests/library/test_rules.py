"""The three rules that hold for every protocol."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering import Fault, MeterError, Quantity, decode
from custom_components.iec62056.metering.checks import physics
from custom_components.iec62056.metering.cli.advice import advice
from custom_components.iec62056.metering.han.frames import LLC_HEADER, hdlc_frame
from custom_components.iec62056.metering.simulator import push
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import AUTH_KEY, KEY, encrypted, iec_meter, mbus_frame, numbers

COUNTS = st.lists(st.integers(0, 2**31 - 1), min_size=5, max_size=30)
HALF = st.integers(0, 0xFFFF)
ABOUT_THE_CONTENT = {Fault.UNREADABLE, Fault.KEY_NEEDED, Fault.WRONG_KEY, Fault.ENCRYPTED}


def lines(counts):
    return [f"130.{n}.1({count})" for n, count in enumerate(counts)]


def mbus(records):
    return mbus_frame(header("55512345", "SIM", 2, 0) + records)


UNNAMED = {
    "han": lambda counts: push.han_frame(push.notification(*map(push.number, counts))),
    "iec": lambda counts: b"/SIM5X\r\n" + iec_meter(lines=lines(counts)).readout(),
    "p1": lambda counts: push.p1_telegram("/SIM5X", lines(counts)),
    "mbus": lambda counts: mbus(
        b"".join(
            bytes([4, 0xFF, n]) + count.to_bytes(4, "little") for n, count in enumerate(counts)
        )
    ),
}
INTACT = {
    "han": lambda content: hdlc_frame(LLC_HEADER + content),
    "notification": lambda content: push.han_frame(b"\x0f\0\0\0\0\0" + content),
    "encrypted": lambda content: push.han_frame(encrypted(content)),
    "p1": lambda content: push.p1_telegram("/SIM5X", [content.hex()]),
    "iec": lambda content: b"/SIM5X\r\n" + iec_meter(lines=[content.hex()]).readout(),
    "mbus": mbus,
}


def half(count):
    return b"\x12" + count.to_bytes(2)


@pytest.mark.parametrize("protocol", UNNAMED)
@given(counts=COUNTS)
def test_no_success_without_a_measurement(protocol, counts):
    reading = decode(UNNAMED[protocol](counts))
    assert [int(value.value) for value in reading.values if value.key != "problem"][
        : len(counts)
    ] == counts
    assert not reading.as_json()["understood"]
    assert "--meaning" in advice(reading, {}, is_whole=True)


@pytest.mark.parametrize("frame", INTACT)
@given(content=st.binary(min_size=8, max_size=100), key=st.sampled_from([None, KEY, AUTH_KEY]))
def test_intact_data_is_never_blamed_on_the_line(frame, content, key):
    fault = None
    try:
        decode(INTACT[frame](content), key=key)
    except MeterError as error:
        fault = error.fault
    assert fault in {None, *ABOUT_THE_CONTENT}


@pytest.mark.parametrize("fault", sorted(ABOUT_THE_CONTENT))
def test_a_message_about_the_content_leaves_the_line_alone(fault):
    assert [word for word in ("cable", "parity", "head") if word in str(MeterError(fault))] == []


@given(volts=st.tuples(HALF, HALF, HALF), amperes=st.tuples(HALF, HALF, HALF), watts=HALF)
def test_a_layout_that_fails_physics_is_not_published(volts, amperes, watts):
    """Any numbers in the types of a Slovenian list."""
    name = push.octets(b"ISK1030755512345"), push.octets(b"list")
    powers = map(push.number, (watts, 0, 0, 0))
    reading = decode(push.han_frame(push.notification(*name, *map(half, volts + amperes), *powers)))
    known = physics.figures(reading.values)
    if known:
        assert max(known[f"{n}2.7.0"] for n in (3, 5, 7)) <= 500
        assert known["1.7.0"] <= 3 * 500 * sum(known[f"{n}1.7.0"] for n in (3, 5, 7)) + 500
    else:
        assert list(numbers(reading).values())[:7] == [*volts, *amperes, watts]


@pytest.mark.parametrize("protocol", UNNAMED)
@given(count=st.integers(1, 10**6), exponent=st.integers(-3, 1))
def test_a_taught_voltage_is_published_only_in_range(protocol, count, exponent):
    raw, factor = UNNAMED[protocol]([count, 1, 1, 1, 1]), Decimal(1).scaleb(exponent)
    reading = decode(raw, meaning={decode(raw).values[0].key: f"32.7.0:{factor:f}"})
    volts = [value.value for value in reading.values if value.quantity is Quantity.VOLTAGE]
    assert volts == [count * factor] * (50 <= count * factor <= 500)


def test_no_checksum_is_taken_for_the_start_of_another_protocols_frame():
    readouts = (
        b"/SIM5X\r\n" + iec_meter(lines=["1.8.0(5*kWh)", f"C.9({a:c}{b:c})"]).readout()
        for a in b" 0@P`p"
        for b in range(0x40, 0x7F)
    )
    assert {numbers(decode(each))["1.8.0"] for each in readouts} == {5}
