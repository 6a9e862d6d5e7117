from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from custom_components.iec62056.guard.policy.tariff import Tariff, Window

OSLO = ZoneInfo("Europe/Oslo")


def at(text, zone=OSLO):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


def draw(window, watts, start, minutes):
    for second in range(0, minutes * 60 + 1, 10):
        window.report(watts, start + second)
    return start + minutes * 60


@pytest.mark.parametrize(
    ("watts", "minutes", "allowed"),
    [
        (5000, 30, 5000),
        (7000, 30, 3000),
        (3000, 30, 7000),
        (0, 45, 9000),
        (0, 57, 7000),
        (12_000, 30, 0),
    ],
)
def test_allowed_power_is_what_is_left_over_the_time_left(watts, minutes, allowed):
    window = Window(Tariff.HOUR, OSLO)
    now = draw(window, watts, at("2026-12-01T08:00"), minutes)
    assert window.allowed(5000, 9000, now) == pytest.approx(allowed)
    assert window.forecast(now) == pytest.approx(watts)


@pytest.mark.parametrize(("tariff", "billed"), [(Tariff.HOUR, 6000), (Tariff.QUARTER, 8000)])
def test_what_a_month_is_billed_for(tariff, billed):
    window = Window(tariff, OSLO)
    for start, watts in (
        ("01T08", 8000),
        ("01T18", 7900),
        ("02T08", 6000),
        ("03T08", 1000),
        ("04T08", 4000),
    ):
        now = draw(window, watts, at(f"2026-12-{start}:00"), 60)
    assert window.billed_peak(now) == pytest.approx(billed)


def test_a_gap_never_makes_a_peak():
    window = Window(Tariff.HOUR, OSLO)
    draw(window, 20_000, at("2026-12-01T08:00"), 1)
    assert window.allowed(5000, 9000, at("2026-12-01T08:30")) == pytest.approx(4500)
    assert window.forecast(at("2026-12-01T08:30")) is None
    now = draw(window, 1000, at("2026-12-01T08:59"), 61)
    assert window.peaks(now) == {"2026-12-01": 1000}


def test_months_follow_local_time():
    window = Window(Tariff.HOUR, OSLO)
    now = draw(window, 9000, at("2026-11-30T23:00"), 60)
    assert window.billed_peak(now) is None
    assert window.peaks(draw(window, 2000, now, 60)) == {"2026-12-01": 2000}


def test_the_repeated_hour_of_autumn_is_two_windows():
    window = Window(Tariff.HOUR, OSLO)
    now = draw(window, 3000, at("2026-10-25T01:00"), 180)
    assert window.peaks(now) == {"2026-10-25": 3000}


def test_hours_are_those_of_the_local_clock():
    zone = ZoneInfo("Asia/Kolkata")
    window = Window(Tariff.HOUR, zone)
    assert window.billed_peak(draw(window, 3000, at("2026-12-01T08:00", zone), 60)) == 3000
