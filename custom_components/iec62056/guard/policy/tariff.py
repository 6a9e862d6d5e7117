"""Capacity tariffs, which bill the mean power of a clock hour or quarter-hour."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from enum import StrEnum, auto
from statistics import fmean
from typing import Any

from .model import STALE_SECONDS

# A window with more missing than this is not a peak: we do not know its mean.
_LEAST_COVERAGE = 0.9
_TAPER_SHARE = 0.1
_DAYS_KEPT = 62
_LEAST_BILLED_WATTS = 2500  # In Flanders.
# Keeping a window's limit needs at least this many readings.
_LEAST_READINGS = 15


class Tariff(StrEnum):
    """What is billed."""

    HOUR = auto()  # Norway: the mean of the highest hours of three different days.
    QUARTER = auto()  # Flanders: the month's highest quarter.


_SECONDS = {Tariff.HOUR: 3600, Tariff.QUARTER: 900}
_BILLED_DAYS = {Tariff.HOUR: 3, Tariff.QUARTER: 1}


def longest_interval(tariff: Tariff) -> float:
    """Return the most seconds between readings with which a tariff's limit can be kept."""
    return _SECONDS[tariff] / _LEAST_READINGS


@dataclass
class Window:
    """The running window, and the highest window of each recent day. Times are the wall clock's."""

    tariff: Tariff
    zone: tzinfo
    start: float = 0.0
    joules: float = 0.0
    covered: float = 0.0
    daily_peaks: dict[str, float] = field(default_factory=dict)
    stale_seconds: float = STALE_SECONDS
    _last: tuple[float, float] | None = None

    @property
    def seconds(self) -> int:
        """The length of a window."""
        return _SECONDS[self.tariff]

    def as_dict(self) -> dict[str, Any]:
        """Return the window as it is stored."""
        names = ("tariff", "start", "joules", "covered", "daily_peaks")
        return {name: getattr(self, name) for name in names}

    def report(self, watts: float | None, time: float) -> None:
        """Take a reading. The previous reading counts until now, unless it is stale."""
        if self._last and 0 <= time - self._last[0] <= self.stale_seconds:
            since, held = self._last
            while since < time:
                self._roll(since)
                until = min(time, self.start + self.seconds)
                self.joules += held * (until - since)
                self.covered += until - since
                since = until
        self._roll(time)
        self._last = None if watts is None else (time, max(watts, 0))

    def forecast(self, now: float) -> float | None:
        """Return this window's mean if the power stays as it is."""
        joules, covered, left = self._so_far(now)
        if self._last is None or now - self._last[0] > self.stale_seconds:
            return None
        return (joules + self._last[1] * left) / (covered + left)

    def allowed(self, limit: float, maximum: float, now: float) -> float:
        """Return the power that would bring this window's mean to the limit.

        Under a limit of 5000 W, half a window at 3000 W allows 7000 W for the other half.
        """
        joules, covered, left = self._so_far(now)
        # Time without data counts as spent at the limit, which neither earns nor costs.
        allowed = min(max((limit * (covered + left) - joules) / left, 0), maximum)
        # In the last tenth, return to the limit. Otherwise the next window would start too high.
        taper = min(left / (self.seconds * _TAPER_SHARE), 1)
        return limit + (allowed - limit) * taper if allowed > limit else allowed

    def saved(self, limit: float, now: float) -> float:
        """Return the joules by which this window is under a limit so far."""
        joules, covered, _ = self._so_far(now)
        return limit * covered - joules

    def seconds_left(self, now: float) -> float:
        """Return the time until this window ends."""
        return self._start_of(now) + self.seconds - now

    def paid_for(self, now: float, meters_peak: float | None = None) -> float:
        """Return the mean up to which this window adds nothing to the bill."""
        if self.tariff is Tariff.HOUR:
            return self.daily_peaks.get(self._day(now), 0)
        peak = self.billed_peak(now) if meters_peak is None else meters_peak
        return max(peak or 0, _LEAST_BILLED_WATTS)

    def peaks(self, now: float) -> dict[str, float]:
        """Return this month's billed days, the highest first."""
        month = self._day(now)[:7]
        days = [item for item in self.daily_peaks.items() if item[0].startswith(month)]
        return dict(sorted(days, key=lambda item: -item[1])[: _BILLED_DAYS[self.tariff]])

    def billed_peak(self, now: float) -> float | None:
        """Return the power that this month is billed for so far."""
        peaks = self.peaks(now)
        return fmean(peaks.values()) if peaks else None

    def _so_far(self, now: float) -> tuple[float, float, float]:
        start = self._start_of(now)
        joules, covered = (self.joules, self.covered) if start == self.start else (0.0, 0.0)
        if self._last and 0 <= now - self._last[0] <= self.stale_seconds:
            held = now - max(self._last[0], start)
            joules, covered = joules + self._last[1] * held, covered + held
        return joules, covered, start + self.seconds - now

    def _roll(self, time: float) -> None:
        if (start := self._start_of(time)) == self.start:
            return
        if self.covered >= _LEAST_COVERAGE * self.seconds:
            day = self._day(self.start)
            # Missing time counts as nothing used: 1000 W seen for 855 of 900 s is a peak of 950 W.
            # A peak that was guessed too high would raise the limit, and with it the bill.
            # A clock that steps back can make a window longer than its length.
            mean = self.joules / max(self.covered, self.seconds)
            peaks = self.daily_peaks | {day: max(mean, self.daily_peaks.get(day, 0))}
            # Days are dropped by count, and not by date, since the date may be wrong.
            self.daily_peaks = dict(list(peaks.items())[-_DAYS_KEPT:])
        self.start, self.joules, self.covered = start, 0.0, 0.0

    def _start_of(self, time: float) -> float:
        offset = datetime.fromtimestamp(int(time), self.zone).utcoffset()
        return int(time) - (int(time) + int(offset.total_seconds() if offset else 0)) % self.seconds

    def _day(self, time: float) -> str:
        return datetime.fromtimestamp(time, self.zone).date().isoformat()
