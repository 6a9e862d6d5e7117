"""A series of telegrams gives the same readings as each telegram decoded alone."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from custom_components.iec62056.metering import MeterError, Protocol
from custom_components.iec62056.metering.formats.text.telegram import decode_telegram
from custom_components.iec62056.metering.p1.series import TelegramSeries
from scripts.benchmarks.telegrams import telegrams
from tests.support.meters import FIXTURES

ODD = (
    b"/XYZ5\r\n\r\n0-0:1.0.0(261221120000W)\r\n1-0:1.8.1(001.0*kWh)\r\n1-0:1.8.1(001.0*kWh)\r\n"
    b"1-0:2.8.1(001.0*kWh)\r\n1-0:2.8.2(002*Wh)\r\n1-0:31.7.0(0.000*kA)\r\n1-0:16.7.0(-001*W)\r\n"
    b"1-0:3.8.1(01*kvarh)\r\n1-0:13.7.0(0.98)\r\n1-0:32.7.0(230)\r\n(231)\r\n0-0:96.1.0(123)\r\n!\r\n"
)
TEXTS = [path.read_bytes() for path in sorted(FIXTURES.rglob("*.txt"))]
SAMPLES = [next(telegrams()), ODD, *(t for t in TEXTS if t[:1] == b"/" and t.isascii())]


def outcome(decode, *arguments):
    try:
        return repr(decode(*arguments))
    except MeterError as error:
        return error.fault


@settings(max_examples=150, deadline=None)
@given(st.sampled_from(SAMPLES[:2]) | st.sampled_from(SAMPLES), st.randoms(use_true_random=True))
def test_any_changed_digits(sample, chance):
    series, text = TelegramSeries(), bytearray(sample)
    digits = [match.start() for match in re.finditer(rb"\d", sample)]
    for _ in range(12):
        alone = outcome(decode_telegram, bytes(text), Protocol.P1)
        assert outcome(series.decode, bytes(text)) == alone
        text[chance.choice(digits)] = chance.choice(b"0123456789.")


@pytest.mark.parametrize("key", ["1.8.1", "2.8.0", "24.2.1", "tariff"])
def test_an_unchanged_value_is_not_made_again(key):
    series, house = TelegramSeries(), telegrams()
    first, second = (series.decode(next(house)) for _ in range(2))
    assert first[key] is second[key]
    assert first["clock"].value < second["clock"].value
