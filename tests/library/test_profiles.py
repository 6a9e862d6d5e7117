"""Load profiles with made-up figures. The fixtures' right values are model-labelled."""

import json
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering.iec.profile import parse_profile
from custom_components.iec62056.metering.model.history import (
    EXPORT,
    HOUR,
    IMPORT,
    Closing,
    series_of,
    spread,
)
from tests.support.meters import FIXTURES

CASES = json.loads((FIXTURES / "profiles/expected.json").read_text())
BERLIN = ZoneInfo("Europe/Berlin")


def hours(text, zone=BERLIN, key=IMPORT, form="%H"):
    amounts = series_of(parse_profile(text, zone), key).amounts
    return {datetime.fromtimestamp(t, UTC).strftime(form): float(n) for t, n in amounts.items()}


def block(stamp, *rows, status="00000000", channel="(1.29)(kWh)", minutes=15):
    return f"P.01({stamp})({status})({minutes})(1){channel}\n" + "".join(f"({n})\n" for n in rows)


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    text, zone = (FIXTURES / "profiles" / name).read_text(), ZoneInfo(CASES[name]["time_zone"])
    assert hours(text, zone, form="%FT%TZ") == pytest.approx(CASES[name]["import_kwh"], abs=1e-9)
    assert hours(text, zone, EXPORT).keys() == hours(text, zone).keys()


@pytest.mark.parametrize("name", CASES)
@given(data=st.data())
def test_a_cut_answer_has_fewer_hours_and_no_other_ones(name, data):
    text, zone = (FIXTURES / "profiles" / name).read_text(), ZoneInfo(CASES[name]["time_zone"])
    cut = text[: data.draw(st.integers(0, len(text)))]
    assert hours(cut, zone).items() <= hours(text, zone).items()


FIRST = block("0260210121500", 1, 1, 1, 1)
REGISTER = {"channel": "(1-0:1.8.0)(Wh)", "status": "00"}


@pytest.mark.parametrize(
    ("text", "right"),
    [
        pytest.param(FIRST + FIRST, {"11": 4}, id="answers that overlap"),
        pytest.param(FIRST + block("0260210124500", 9), {}, id="a stamp twice, unexplained"),
        pytest.param(
            FIRST + block("0260210151500", 2, 2, 2, 2), {"11": 4, "14": 8}, id="an unexplained hole"
        ),
        pytest.param(
            FIRST + block("0260210124500", 5, status="00000020") + block("0260210130000", *[5] * 5),
            {"11": 14, "12": 20},
            id="the clock put back",
        ),
        pytest.param(
            FIRST
            + block("0260210130710", 1, status="00000024")
            + block("0260210134500", 2, 3, status="00000024"),
            {"11": 4, "12": 6},
            id="the clock put forward",
        ),
        pytest.param(block("0260210121500", 1, 1, 1, 1, status="00000001"), {}, id="fatal error"),
        pytest.param(block("0260210121500", 1, 1, 1, 1, status="04"), {}, id="invalid data"),
        pytest.param(block("0260210121500", 1, "", 1, 1, 2, 2, 2, 2), {"12": 8}, id="no value"),
        pytest.param(block("2260210121502", 1, 1, 1, 1), {"12": 4}, id="UTC, two seconds late"),
        pytest.param(block("260210121500", *[1.5] * 4, channel="(1.9.0)()"), {"12": 6}, id="LEM"),
        pytest.param(block("0260210121500", *[1] * 4, channel="(1.5)()"), {}, id="no unit"),
        pytest.param(
            block("02602101230", 1000, 3000, channel="(1.5)(W)", minutes=30), {"11": 2}, id="watts"
        ),
        pytest.param(block("0260211000000", 9, 9, minutes=1440), {}, id="days"),
        pytest.param(
            block("2610250215", 1, 1, 1, 1) + block("2610250215", 2, 2, 2, 2),
            {"00": 4, "01": 8},
            id="autumn without a season",
        ),
        pytest.param(
            block("0260210120000", 1000, 1100, 1200, 5, 105, 205, 305, 405, 505, **REGISTER),
            {"12": 0.4},
            id="a reset",
        ),
        pytest.param(
            block("0260210120000", 1000, 1100, **REGISTER)
            + block("0260210130000", 1700, **REGISTER)
            + block("0260210150000", 2900, **REGISTER),
            {"11": 0.7},
            id="registers with holes",
        ),
        pytest.param("P.01(ERROR)", {}, id="an error"),
    ],
)
def test_what_is_known_of_an_hour(text, right):
    assert hours(text) == right


def test_a_billing_period_is_spread_evenly_and_ends_exactly():
    closings = [
        Closing(HOUR * n, Decimal(kwh)) for n, kwh in ((3, 11), (0, 10), (-5, 900), (5, 15))
    ]
    registers = [float(each) for each in spread(closings).values()]
    assert registers == [10, 10.333333, 10.666667, 11, 13, 15]
