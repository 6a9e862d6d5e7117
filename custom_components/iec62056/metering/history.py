"""Reads a meter's load profile one day at a time, newest first, and its billing history."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import Any

from . import moved
from .base.reader import Reader
from .model.history import DAY, Closing, Period, hour_of
from .model.reading import Reading
from .protocols import TABLE

# Longer than the 15-minute profile of any known meter.
LONGEST_PROFILE_SECONDS = 400 * DAY
_LONGEST_BILLING_SECONDS = 5 * 366 * DAY
# After this many empty days in a row, assume that the meter has no older data.
_EMPTY_DAYS = 14


@dataclass
class ProfileCursor:
    """The progress of a load profile download. It can be stored and resumed."""

    since: int
    until: int  # Everything after this time has been read.
    empty_days: int = 0
    days: list[list[Period]] = field(default_factory=list)

    @property
    def is_done(self) -> bool:
        """Whether the download has reached `since`, or the end of the meter's stored data."""
        return self.until <= self.since or self.empty_days >= _EMPTY_DAYS

    @property
    def periods(self) -> list[Period]:
        """All periods read so far, oldest first."""
        return [period for day in reversed(self.days) for period in day]

    async def step(self, reader: Reader, zone: tzinfo, *, stays: bool = False) -> None:
        """Read the next older day. With `stays`, the session stays open for the next request."""
        if reader.counts_from_now and not (self.days or self.empty_days):
            self.until = int(datetime.now(UTC).timestamp())
        start = max(hour_of(self.until) - DAY, self.since)
        periods = await reader.read_profile(start, self.until, zone, stays=stays)
        # Responses overlap, and some meters return the same rows for any requested range.
        known = self.days[-1] if self.days else []
        same = (n for n, each in enumerate(periods, 1) if known and each.repeats(known[0]))
        new = periods[: next(same, None)]
        if new and (not known or new[0].end < known[0].end):
            self.days.append(new)
            self.empty_days = 0
        else:
            self.empty_days += 1
        self.until = start

    def as_dict(self) -> dict[str, Any]:
        """Return the cursor as JSON-serialisable data."""
        days = [
            [[p.end, p.seconds, _texts(p.energies), _texts(p.registers), *p[4:]] for p in day]
            for day in self.days
        ]
        return vars(self) | {"days": days}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "ProfileCursor":
        """Restore a cursor from the output of `as_dict`."""
        days = [
            [
                Period(int(p[0]), int(p[1]), _numbers(p[2]), _numbers(p[3]), *map(bool, p[4:]))
                for p in day
            ]
            for day in data["days"]
        ]
        return cls(int(data["since"]), int(data["until"]), int(data["empty_days"]), days)


def closings_of(reading: Reading, zone: tzinfo) -> dict[str, list[Closing]]:
    """Return the billing history of each total, oldest first.

    Entries dated in the future, or over five years before the newest, are dropped as empty slots.
    """
    find, now = TABLE[reading.protocol].closings, datetime.now(UTC).timestamp()
    found = {
        key: sorted(each for each in closings if each.time <= now + DAY)
        for key, closings in (find(reading, zone) if find else {}).items()
    }
    return {
        key: [each for each in closings if closings[-1].time - each.time < _LONGEST_BILLING_SECONDS]
        for key, closings in found.items()
        if closings
    }


def _texts(numbers: dict[str, Decimal]) -> dict[str, str]:
    return {key: str(number) for key, number in numbers.items()}


def _numbers(texts: dict[str, str]) -> dict[str, Decimal]:
    return {key: Decimal(text) for key, text in texts.items()}


__getattr__ = moved.old_names(__name__)
