"""Load profiles and billing history. Times are Unix timestamps, and energies are in kWh."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

QUARTER, HOUR, DAY = 900, 3600, 86_400
IMPORT, EXPORT = "1.8.0", "2.8.0"
# The default watts per count for a profile of raw counts, as on a Pozyton without transformers.
USUAL_POWER_STEP = Decimal(10)
# A longer gap between periods means that the meter's clock has lost its date.
_LONGEST_HOLE = 400 * DAY


def hour_of(time: float) -> int:
    """Return the start of the hour that contains `time`."""
    return int(time - time % HOUR)


class Period(NamedTuple):
    """One row of a load profile."""

    end: int
    seconds: int  # The nominal length. An outage or a clock change shortens the period.
    energies: dict[str, Decimal]  # The energy in this period, by the key of its total.
    registers: dict[str, Decimal]  # The totals at the end of the period.
    follows_outage: bool = False
    precedes_outage: bool = False
    is_clock_set: bool = False

    def repeats(self, other: "Period") -> bool:
        """Return whether `other` is the same row.

        `follows_outage` is ignored, because only some responses include that flag.
        """
        return self._replace(follows_outage=other.follows_outage) == other

    @property
    def start(self) -> int:
        """The earliest time at which the period can have started."""
        is_on_grid = self.end % min(self.seconds, QUARTER) == 0
        return self.end - (self.seconds if is_on_grid else self.end % self.seconds)


class Closing(NamedTuple):
    """The value of a total at a given time, such as the end of a billing period."""

    time: int
    total: Decimal


class Series(NamedTuple):
    """The hourly history of one total."""

    amounts: dict[int, Decimal]  # The energy in each complete hour, by the hour's start.
    registers: dict[int, Decimal]  # The total's value on the hour, by timestamp.


def series_of(periods: Iterable[Period], key: str) -> Series:
    """Aggregate periods, given in the meter's order, into hours for the total `key`.

    An hour gets no amount if it is incomplete or its data is inconsistent.
    """
    hours, registers = _Hours(), dict[int, Decimal]()
    seen: dict[int, list[Period]] = defaultdict(list)
    last: Period | None = None
    newest, is_rewound = 0, False
    for period in periods:
        if any(map(period.repeats, seen[period.end])) or key not in (
            *period.energies,
            *period.registers,
        ):
            continue  # Responses overlap, so rows can repeat.
        seen[period.end].append(period)
        # After the clock is set back, timestamps repeat, but their energy is new and must count.
        is_rewound = period.end <= newest and (is_rewound or period.is_clock_set)
        if period.end <= newest and not is_rewound:
            hours.spoil(period.start, period.end)
            continue
        start, amount = _span(last, period, key)
        if last and start > last.end and _was_idle(last, period):
            hours.add(last.end, start, Decimal())
        if amount is not None:
            hours.add(start, period.end, amount)
        registers.update(_registers(last, period, key, start))
        last, newest = period, max(newest, period.end)
    return Series(hours.whole(), registers)


def _was_idle(last: Period, period: Period) -> bool:
    """Return whether an outage or a clock change explains a gap, so that no energy was used."""
    is_skipped = period.is_clock_set and period.start - last.end < HOUR
    return last.precedes_outage or period.follows_outage or is_skipped


def _span(last: Period | None, period: Period, key: str) -> tuple[int, Decimal | None]:
    """Return the start and the amount of a period's energy.

    The difference between two register values is preferred to the period's own energy value.
    """
    is_next = last is not None and last.end < period.end
    start = max(period.start, last.end) if last and is_next else period.start
    if not (last and key in last.registers and key in period.registers):
        return start, period.energies.get(key)
    amount = period.registers[key] - last.registers[key]
    if not is_next or (amount and _was_idle(last, period)):
        return start, amount
    if amount and last.end // HOUR != (period.end - 1) // HOUR and key in period.energies:
        return start, period.energies[key]  # Rows are missing, so use this row's own energy.
    return last.end, amount


def _registers(
    last: Period | None, period: Period, key: str, start: int
) -> Iterator[tuple[int, Decimal]]:
    if key not in period.registers:
        return
    if last and key in last.registers:
        is_flat = last.registers[key] == period.registers[key]
        until = period.end if is_flat else start if _was_idle(last, period) else last.end
        for moment in range(
            hour_of(last.end) + HOUR, min(until, last.end + _LONGEST_HOLE) + 1, HOUR
        ):
            yield moment, last.registers[key]
    if period.end % HOUR == 0:
        yield period.end, period.registers[key]


class _Hours:
    def __init__(self) -> None:
        self._amounts: dict[int, Decimal] = defaultdict(Decimal)
        self._covered: dict[int, int] = defaultdict(int)
        self._spoilt: set[int] = set()
        self._until = 0

    def add(self, start: int, end: int, amount: Decimal) -> None:
        if end - start > _LONGEST_HOLE:
            return
        touched = range(hour_of(start), end, HOUR)
        if amount < 0 or (amount and len(touched) > 1):
            self._spoilt.update(touched)
        for hour in touched:
            self._amounts[hour] += amount
            self._covered[hour] += max(min(end, hour + HOUR) - max(start, hour, self._until), 0)
        self._until = max(self._until, end)

    def spoil(self, start: int, end: int) -> None:
        self._spoilt.update(range(hour_of(start), end, HOUR))

    def whole(self) -> dict[int, Decimal]:
        return {
            hour: amount
            for hour, amount in sorted(self._amounts.items())
            if self._covered[hour] >= HOUR and hour not in self._spoilt
        }


def spread(closings: list[Closing]) -> dict[int, Decimal]:
    """Interpolate the total at each full hour between closings.

    If the total ever decreases, the closings before the decrease are ignored.
    """
    by_hour = {hour_of(each.time): each.total for each in sorted(closings)}
    registers: dict[int, Decimal] = {}
    for (end, last), (start, first) in pairwise(reversed(by_hour.items())):
        if first > last:
            break
        step = (last - first) / (end - start)
        registers |= {at: first + round(step * (at - start), 6) for at in range(start, end, HOUR)}
        registers[end] = last
    return dict(sorted(registers.items()))


def spread_long_periods(periods: list[Period], key: str) -> dict[int, Decimal]:
    """Return estimates for the hours of periods longer than an hour, such as days."""
    amounts: dict[int, Decimal] = {}
    rows = [each for each in periods if each.seconds > HOUR]
    for last, period in zip([None, *rows], rows, strict=False):
        start, amount = period.start, period.energies.get(key)
        # A day with a change of the clock has an hour more or less.
        if last and abs(last.end - start) <= HOUR:
            start = last.end
        if last and last.end < period.end and key in last.registers and key in period.registers:
            start, amount = last.end, period.registers[key] - last.registers[key]
        hours = range(hour_of(start), hour_of(period.end), HOUR)
        if amount is not None and amount >= 0 and 0 < len(hours) <= _LONGEST_HOLE // HOUR:
            amounts |= dict.fromkeys(hours, amount / len(hours))
    return amounts
