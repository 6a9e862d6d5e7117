"""The history plans, called directly. The total is 100 kWh at hour 0, and rises 1 kWh an hour."""

import math
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from custom_components.iec62056.meter.data import Gap
from custom_components.iec62056.meter.statistics.history.plans import (
    MeterProfile,
    Outcome,
    Plan,
    fill,
    fits_scale,
    prepend,
)
from custom_components.iec62056.meter.statistics.rows import StatisticsRow
from custom_components.iec62056.metering.checks.totals import Point

HOUR = 3600
ZERO = 500_000 * HOUR


def at(hour):
    return int(ZERO + hour * HOUR)


def row(hour, total=None, offset=-110):
    """The row of an hour. The statistics began at hour 10."""
    total = 101 + hour if total is None else total
    return StatisticsRow(at(hour), total, total + offset)


def profile(hours=range(48), *, has_registers=True, factor=1, closings=()):
    registers = {at(h): (100 + h) * factor for h in hours} if has_registers else {}
    return MeterProfile({at(h): factor for h in hours}, registers, list(closings), 0.001)


def bars(rows):
    return [round(b.sum - a.sum, 6) for a, b in pairwise(rows)]


GAP = Gap(Point(120.5, at(20.5)), Point(124.5, at(24.5)), 0.001)
EARLIER = [row(19), row(20, 120.5)]
AFTER = row(24.5, 124.5)


@pytest.mark.parametrize("has_registers", [True, False])
def test_a_gap_gets_its_hours(has_registers):
    plan = fill(GAP, profile(has_registers=has_registers), EARLIER, [], AFTER)
    assert plan.outcome is Outcome.BOOKED
    assert plan.rows == [row(20), row(21), row(22), row(23)]


def test_filling_twice_changes_nothing():
    first = fill(GAP, profile(), EARLIER, [], AFTER)
    assert fill(GAP, profile(), [row(19), first.rows[0]], first.rows[1:], AFTER) == first


@pytest.mark.parametrize(
    ("meter", "earlier", "after", "outcome"),
    [
        (profile(factor=1.1), EARLIER, AFTER, Outcome.DISAGREES),
        (profile(factor=2, has_registers=False), EARLIER, AFTER, Outcome.DISAGREES),
        (profile([20, 21, 23], has_registers=False), EARLIER, AFTER, Outcome.INCOMPLETE),
        (profile(), EARLIER, row(24.5, 124.5, offset=-114), Outcome.ADJUSTED),
        (profile(), [row(19, 60), row(20, 60)], AFTER, Outcome.ADJUSTED),
        (profile(), [], AFTER, Outcome.NO_STATISTICS),
    ],
)
def test_a_gap_that_is_refused_gets_no_rows(meter, earlier, after, outcome):
    assert fill(GAP, meter, earlier, [], after) == Plan(outcome)


@pytest.mark.parametrize("imported", [row(22, 122), row(22)._replace(state=math.nan)])
def test_an_hour_that_someone_else_has_written_is_not_filled(imported):
    assert fill(GAP, profile(), EARLIER, [imported], AFTER) == Plan(Outcome.ADJUSTED)


def test_an_hour_without_a_register_leaves_its_energy_after_the_gap():
    plan = fill(GAP, profile([20, 21, 23, 24]), EARLIER, [], AFTER)
    assert (bars([row(19), *plan.rows]), plan.unknown_hours) == ([1, 0, 0, 1], 1)


@given(st.lists(st.integers(0, 9000), min_size=4, max_size=30), st.floats(0.5, 1.5), st.booleans())
def test_any_filled_gap_keeps_the_invariants(watt_hours, error, has_registers):
    totals = list(accumulate((wh / 1000 for wh in watt_hours), initial=100))
    last = len(watt_hours) - 1
    gap = Gap(Point(totals[1], at(1) + 1), Point(totals[last], at(last) + 1), 0.001)
    meter = MeterProfile(
        {at(h): wh / 1000 * error for h, wh in enumerate(watt_hours)},
        {at(h): 100 + (t - 100) * error for h, t in enumerate(totals)} if has_registers else {},
    )
    before, after = row(0, totals[1]), row(last, totals[last])
    plan = fill(gap, meter, [before, row(1, totals[1])], [], after)
    assert [each.start for each in plan.rows] in ([], [at(h) for h in range(1, last)])
    assert min(bars([before, *plan.rows, after])) >= 0
    assert all(each.offset == pytest.approx(before.offset) for each in plan.rows)


@pytest.mark.parametrize("has_registers", [True, False])
def test_the_time_before_the_first_row_begins_with_an_empty_row(has_registers):
    plan = prepend(profile(has_registers=has_registers), 112, 0, [row(10), row(11)])
    assert (plan.rows[0], bars(plan.rows)) == (StatisticsRow(at(-1), 100, -10), [1] * 10)


def test_an_import_ends_before_a_row_that_has_only_a_sum():
    plan = prepend(profile(), 111, 0, [StatisticsRow(at(4), math.nan, 7), row(10)])
    assert (plan.rows[-1], bars(plan.rows)) == (StatisticsRow(at(3), 104, 0), [1] * 4)


def test_since_limits_an_import():
    assert bars(prepend(profile(), 111, at(7), [row(10)]).rows) == [1, 1, 1]


def test_billing_values_are_spread_and_counted_as_estimates():
    plan = prepend(profile([], closings=[Point(90, at(0))]), 111, 0, [row(10)])
    assert (bars(plan.rows), plan.estimated_hours) == ([2] * 10, 10)


@pytest.mark.parametrize(
    ("meter", "first", "present", "outcome"),
    [
        (profile([]), row(10), 111, Outcome.NO_HISTORY),
        (profile(range(10, 48)), row(10), 111, Outcome.NOTHING_OLDER),
        (profile(factor=40), row(10), 111, Outcome.DISAGREES),
        (profile(), row(10, offset=-115), 111, Outcome.ADJUSTED),
        (profile([], closings=[Point(90, at(0))]), row(10), 4440, Outcome.DISAGREES),
        (profile([], closings=[Point(900, at(0))]), row(10), 111, Outcome.DISAGREES),
    ],
)
def test_an_import_that_is_refused_gets_no_rows(meter, first, present, outcome):
    assert prepend(meter, present, 0, [first]) == Plan(outcome)


@pytest.mark.parametrize(
    ("factor", "rows", "fits"), [(1, 2, True), (4, 2, False), (0.25, 2, False), (4, 1, None)]
)
def test_the_scale_of_a_profile(factor, rows, fits):
    first_rows = [row(10 + n) for n in range(rows)]
    assert fits_scale(profile(factor=factor, has_registers=False), first_rows) is fits
