import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.metering.checks.totals import TotalsGuard
from custom_components.iec62056.metering.model.obis import measured


def total(number):
    return measured("1.8.0", "1.8.0", Decimal(str(number)), "kWh")


def run(series, seconds=60, ratio=1.0):
    """Return what is published and what is counted, with a restart after every reading."""
    guard, shown = TotalsGuard(ratio=ratio), []
    for index, number in enumerate(series):
        shown.append(number if guard.judge(total(number), index * seconds).publish else None)
        guard = TotalsGuard(json.loads(json.dumps(guard.as_dict())), ratio)
    return shown, round(guard.consumed(total(0)), 6)


@pytest.mark.parametrize(
    ("series", "shown", "consumed"),
    [
        pytest.param([500.0, 500.5, 501.0], [500.0, 500.5, 501.0], 1, id="steady"),
        pytest.param([500.0, 0.0, 500.1], [500.0, None, 500.1], 0.1, id="one zero"),
        pytest.param(
            [500.0, 900.0, 900.0, 500.1], [500.0, None, None, 500.1], 0.1, id="two spikes"
        ),
        pytest.param([500.0, -1.0, 500.0], [500.0, None, 500.0], 0, id="negative"),
        pytest.param(
            [500.0, 500.0, 0.1, 0.2, 0.3], [500.0, 500.0, None, None, 0.3], 0.3, id="reset"
        ),
        pytest.param(
            [9999.8, 9999.9, 0.1, 0.1, 0.2], [9999.8, 9999.9, None, None, 0.2], 0.3, id="rollover"
        ),
        pytest.param(
            [9500.0, 500.0, 500.1, 500.2], [9500.0, None, None, 500.2], 0.2, id="wrong first"
        ),
        pytest.param([0.0, 500.0, 500.1, 500.2], [0.0, None, None, 500.2], 0.2, id="zero first"),
        pytest.param(
            [500.0, 501.5, 500.1, 500.2, 500.3],
            [500.0, 501.5, None, None, 500.3],
            0.3,
            id="plausible but wrong",
        ),
        pytest.param(
            [500.0, 0.0, 0.0, 0.0, 500.4, 500.5, 500.6],
            [500.0, None, None, 0.0, None, None, 500.6],
            0.6,
            id="zeros for a while",
        ),
        pytest.param(
            [0.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0],
            [0.0, *[None] * 4, 50.0, 60.0],
            60,
            id="large meter",
        ),
    ],
)
def test_series(series, shown, consumed):
    assert run(series) == (shown, consumed)


@pytest.mark.parametrize(
    ("series", "seconds", "consumed"),
    [
        ([5000, 5020, 0, 0, 0, 5100, 5120, 5140], 3 * 86_400, 140),
        ([14_000, 4010, 4020, 4030], 3 * 86_400, 20),
        ([0, 4010, 4020, 4030], 3 * 86_400, 20),
        ([4000, 4010, 9020, 9030, 4040, 4050, 4060], 3 * 86_400, 60),
        ([4000, 4010, 6020, 6030, 4040, 4050, 4060], 3 * 86_400, 60),
        ([10, 20, 900, 910, 920], 3 * 86_400, 910),
        ([5000.0, 5000.1, 5001.0, 5002.0, 5000.2, 5000.3, 5000.4], 60, 0.4),
        ([4950.0, 5000.0, 5000.1, 5000.2], 60, 0.2),
        ([500.0, 500.0, 503.0, 503.0, 503.0], 60, 3),
        (
            [1000.0, 1000.1, *range(2000, 7000, 1000), 1000.2, 1000.3, 1000.4, 1900.5, 1000.5],
            60,
            0.5,
        ),
    ],
)
def test_what_is_counted_is_what_was_consumed(series, seconds, consumed):
    assert run(series, seconds)[1] == consumed


def test_a_whole_kwh_counter_may_tick_at_any_moment():
    assert run([7, 8, 9], seconds=1)[0] == [7, 8, 9]


def test_a_long_outage_allows_a_long_step():
    assert run([500.0, 900.0], seconds=86_400)[0] == [500.0, 900.0]


def test_the_ratio_raises_what_is_possible():
    assert run([500.0, 520.0], ratio=40)[0] == [500.0, 520.0]


def test_a_fast_pusher_needs_half_a_minute_to_confirm():
    assert run([500.0] + [0.0] * 40, seconds=1)[0].index(0.0) == 31


@given(st.lists(st.decimals(0, 10**6, places=1), max_size=12))
def test_no_wrong_value_sticks(wrong):
    truth = [Decimal(5000 + n) / 10 for n in range(4)]
    assert run([*wrong, *truth])[0][-1] == truth[-1]


@pytest.mark.parametrize(
    ("series", "consumed"),
    [
        pytest.param(["2043.9059", *["2043"] * 9, "2044"], 0.0941, id="cut off"),
        pytest.param(["2043.9059", "2044", *["2043.9500"] * 9, "2044.0100"], 0.1041, id="rounded"),
        pytest.param(["2043", "2043", "2043.9059", "2043.9100"], 0.91, id="finer"),
        pytest.param(["0.9059", *["0"] * 9, "1"], 0.0941, id="a new meter"),
    ],
)
def test_a_change_of_resolution_is_no_fall(series, consumed):
    shown, counted = run(series)
    published = [Decimal(each) for each in shown if each]
    assert (published == sorted(published), shown[-1], counted) == (True, series[-1], consumed)


@pytest.mark.parametrize(
    ("series", "causes"),
    [
        ([500.0, 500.1, 300.0, 300.1, 300.2], ["false_reset"]),
        ([500.0, 500.1, 0.0, 0.1, 0.2], ["fall"]),
        ([500.0, 500.1, 900.0, 900.1, 900.2], ["unexplained"]),
        ([500.0, 500.1, *[900.0] * 3, *[500.2] * 3], ["unexplained", "taken_back"]),
        ([500.0, 500.1, 520.0, 520.0, 520.0], []),
        ([10.0, 10.1, 9.5, 9.0, 8.5, 8.4], ["backwards"]),
    ],
)
def test_the_cause_of_a_jump(series, causes):
    guard, found = TotalsGuard(), []
    for minute, number in enumerate(series):
        guard.judge(total(number), 60 * minute)
        found += [jump.cause for jump in guard.jumps(total(0))]
    assert found == causes


def test_only_a_rise_is_taken_back_by_a_fall():
    guard = TotalsGuard()
    series = [900.0, 900.0, *[870.0] * 3, *[2670.0] * 3, *[1070.0] * 3]
    for index, number in enumerate(series):
        guard.judge(total(number), 60 * index + 6 * 3600 * (index > 1))
    assert [jump.cause for jump in guard.jumps(total(0))] == ["false_reset"]


def test_a_net_meter_is_followed_once_its_fall_is_confirmed():
    guard, series = TotalsGuard(), [101.0, 101.0, 99.0, 97.0, 95.0, 93.0, 91.0, 92.0]
    shown = [guard.judge(total(n), 3600 * hour).publish for hour, n in enumerate(series)]
    assert shown == [True, True, False, False, True, True, True, True]
    assert guard.consumed(total(0)) == -9
