import math
from itertools import product

import pytest

from custom_components.iec62056.metering.rate import Rate


def run(watts_at, count_kwh, poll, lag, seconds):
    """Return the power at each poll of a register that is brought up to date every `lag` s."""
    rate, kwh, shown, powers = Rate(), 1000.37, 1000.37, {}
    for second in range(seconds):
        kwh += watts_at(second) / 3_600_000
        if second % lag == 0:
            shown = kwh
        if second % poll == poll - 1:
            powers[second] = rate.add(math.floor(shown / count_kwh) * count_kwh, count_kwh, second)
    return powers


@pytest.mark.parametrize(
    ("count_kwh", "lag"), [*product([0.0001, 0.001, 0.01, 0.1, 1], [1, 15, 60]), (0.001, 900)]
)
@pytest.mark.parametrize("poll", [1, 10, 45, 62, 300])
@pytest.mark.parametrize("watts", [310, 3100])
def test_a_steady_load_shows_no_spike_and_no_dip(count_kwh, poll, lag, watts):
    seconds = round(3 * count_kwh * 3_600_000 / watts) + 8 * max(poll, lag, 60)
    *_, last = powers = run(lambda _: watts, count_kwh, poll, lag, seconds).values()
    assert last is not None
    assert [each for each in powers if each is not None and abs(each / watts - 1) > 0.3] == []


@pytest.mark.parametrize(
    ("count_kwh", "poll", "after", "at_most"),
    [(0.001, 60, 300, 25), (0.001, 1, 120, 65), (0.1, 60, 3600, 120)],
)
def test_it_falls_towards_zero_when_the_total_rests(count_kwh, poll, after, at_most):
    powers = run(lambda second: 2000 * (second < 3600), count_kwh, poll, 1, 3600 + after)
    resting = [watts for second, watts in powers.items() if second > 3600 + poll]
    assert (resting == sorted(resting, reverse=True), resting[-1] <= at_most) == (True, True)


@pytest.mark.parametrize(("poll", "within"), [(1, 35), (10, 60), (60, 300)])
def test_it_follows_a_step(poll, within):
    powers = run(lambda second: 500 if second < 900 else 3000, 0.001, poll, 1, 900 + within)
    assert list(powers.values())[-1] == pytest.approx(3000, rel=0.05)


def test_a_total_that_never_moves_is_zero_once_that_is_certain():
    assert list(run(lambda _: 0, 0.001, 600, 1, 2400).values()) == [None, None, None, 0]
    assert set(run(lambda _: 0, 1, 600, 1, 86_400).values()) == {None}
