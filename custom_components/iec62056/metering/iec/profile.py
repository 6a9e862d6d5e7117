"""Parses load profile responses. No I/O and no clock."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import NamedTuple

from ..formats.text.datasets import parse_address, parse_number, parse_unit
from ..formats.text.stamps import from_wall_clock, parse_stamp
from ..model.history import EXPORT, IMPORT, QUARTER, USUAL_POWER_STEP, Period
from ..model.quantities import UNIT_DIMENSION, UNIT_SIZE, Dimension

_BRACKET = re.compile(r"\(([^()\n]*)\)")
_HEADER = re.compile(r"(?:\d-\d:)?(?:P\.0?[12]|99\.[12]\.0)(?:\.0)?(?:\*255)?(?=\()")
_CHANNEL = re.compile(r"([12])\.(4|5|8|9|29)\.0")
_TURKISH_HEADER = re.compile(r"LPCH:?(\S+)")
_TURKISH_ROW = re.compile(r"\((\d\d-\d\d-\d\d,\d\d:\d\d)\)\(([^()\n]*)\)")
_POZYTON_ROW = re.compile(r"\((\d\d)([0-9A-F]{4});((?:[0-9A-F]{4,8};)+)([0-9A-F]{4})\)")
_POZYTON_MASK = re.compile(r"232\.0\(([01]{8})\)")
_POZYTON_STEP = re.compile(r"(?<![\d.])27\.\((\d+(?:\.\d)?);")
_MOST_LATE_SECONDS = 5
_FATAL, _NO_CLOCK, _DISTURBED, _CLOCK_SET, _POWER_BACK, _POWER_LOST = 1, 2, 4, 0x20, 0x40, 0x80
_POZYTON_CLOCK_SET = 0x08


class _Channel(NamedTuple):
    column: int
    key: str
    is_register: bool
    kwh: Decimal  # The multiplier from the column's value to kWh.


def parse_profile(text: str, zone: tzinfo, power_step: Decimal | None = None) -> list[Period]:
    """Parse a profile in any known layout into periods, in the meter's order.

    `power_step` is the watts per count, for a Pozyton response that does not state it.
    """
    if _TURKISH_HEADER.search(text):
        return list(_turkish(text, zone))
    if _HEADER.search(text):
        return list(_standard(text, zone))
    named = _POZYTON_STEP.search(text)
    step = Decimal(named[1]) if named else power_step or USUAL_POWER_STEP
    return list(_pozyton(text, zone, step))


def _channels(names: list[str], units: list[str], seconds: int) -> list[_Channel]:
    """Pick the columns of active energy. Only the first measuring channel is the meter's own."""
    found: dict[tuple[str, bool], tuple[int, _Channel]] = {}
    for column, (name, spelt) in enumerate(zip(names, units, strict=True)):
        address = parse_address(name)
        match = _CHANNEL.fullmatch(address.code)
        if not match or address.medium not in (None, 1) or (address.channel or 0) > 1:
            continue
        is_power = match[2] in ("4", "5")
        # Without a unit, a power may be W or kW.
        unit = parse_unit(spelt) or ("" if is_power else "kWh")
        if UNIT_DIMENSION.get(unit) is (Dimension.POWER if is_power else Dimension.ENERGY):
            size = UNIT_SIZE[unit] * seconds / 3_600_000 if is_power else UNIT_SIZE[unit]
            channel = _Channel(column, f"{match[1]}.8.0", match[2] == "8", size)
            # Prefer an energy column, because a mean power has a larger rounding error.
            place = channel.key, channel.is_register
            found[place] = min(found.get(place, (2, channel)), (is_power, channel))
    return [channel for _, channel in found.values()]


def _values(channels: list[_Channel], row: list[str]) -> tuple[dict[str, Decimal], ...]:
    """Return a row's energies and its registers."""
    both: tuple[dict[str, Decimal], ...] = ({}, {})
    for column, key, is_register, kwh in channels:
        if (number := parse_number(row[column])) is not None:
            both[is_register][key] = number * kwh
    return both


def _standard(text: str, zone: tzinfo) -> Iterator[Period]:
    last = 0
    for block in _HEADER.split(text)[1:]:
        lines = [_BRACKET.findall(line) for line in block.splitlines()]
        fields = [field for line in lines for field in line]
        try:
            stamp, status = fields[0], int(fields[1], 16)
            seconds, count = 60 * int(fields[2]), int(fields[3])
        except (IndexError, ValueError):
            continue  # An error response, or a truncated header.
        size = 4 + 2 * count
        if not (0 < seconds <= 86_400 and count > 0 and len(fields) >= size):
            continue
        names, units = fields[4:size:2], fields[5:size:2]
        # LEM meters send neither a daylight saving flag nor units, and use UTC.
        end = parse_stamp(stamp, zone if any(units) else UTC, 0 if status & _CLOCK_SET else last)
        if end is None:
            continue
        grid = min(seconds, QUARTER)
        if end % grid <= _MOST_LATE_SECONDS and last != end - end % grid:
            end -= end % grid
        channels = _channels(names, units, seconds) if _is_sound(status, fields[1]) else []
        # A two-digit status flags every period of an outage; eight digits flag its start and end.
        back = _POWER_BACK | (_POWER_LOST if len(fields[1]) <= 2 else 0)
        flags = bool(status & back), bool(status & _POWER_LOST), bool(status & _CLOCK_SET)
        for row in _rows(lines, size, count):
            energies, registers = _values(channels, row)
            yield Period(end, seconds, energies, registers, *flags)
            last, end = end, end + seconds - (end % seconds if end % grid else 0)


def _is_sound(status: int, spelt: str) -> bool:
    """Return whether a status word marks valid data. `spelt` is the status as it was sent.

    With eight digits, bit 04 only means a short period. With two digits it means invalid data,
    unless a clock change or an outage is flagged too.
    """
    is_explained = len(spelt) > 2 or status & (_CLOCK_SET | _POWER_BACK | _POWER_LOST)
    return not status & (_FATAL | _NO_CLOCK) and bool(is_explained or not status & _DISTURBED)


def _rows(lines: list[list[str]], header_size: int, count: int) -> Iterator[list[str]]:
    """Yield the rows. Stop at an incomplete line, since later rows' times would be guesses."""
    for line in lines:
        values, header_size = line[header_size:], max(header_size - len(line), 0)
        if len(values) % count:
            return
        yield from (values[at : at + count] for at in range(0, len(values), count))


def _turkish(text: str, zone: tzinfo) -> Iterator[Period]:
    parts, last = _TURKISH_HEADER.split(text), 0
    for header, block in zip(parts[1::2], parts[2::2], strict=True):
        columns = [each.rpartition("*")[::2] for each in header.strip("()").split(",")]
        channels = _channels([name for name, _ in columns], [unit for _, unit in columns], QUARTER)
        registers = [channel for channel in channels if channel.is_register]
        for stamp, content in _TURKISH_ROW.findall(block):
            row, end = content.split(","), parse_stamp(stamp, zone, last)
            if end is not None and len(row) == len(columns):
                yield Period(last := end, QUARTER, {}, _values(registers, row)[1])


def _pozyton(text: str, zone: tzinfo, power_step: Decimal) -> Iterator[Period]:
    """Parse a Pozyton profile, calculating the energies from its power columns.

    The multiplier of the register columns is undocumented, so they only serve to detect outages.
    """
    masked = _POZYTON_MASK.search(text)
    columns = [n for n, is_on in enumerate(masked[1] if masked else "1" * 8) if is_on == "1"]
    last, before = 0, dict[int, int]()
    for year, quarter, content, status in _POZYTON_ROW.findall(text):
        if len(counts := content.split(";")[:-1]) != len(columns):
            continue
        row = {column: int(count, 16) for column, count in zip(columns, counts, strict=True)}
        is_clock_set = bool(int(status, 16) & _POZYTON_CLOCK_SET)
        new_year = int(datetime(2000 + int(year), 1, 1, tzinfo=UTC).timestamp())
        # Convert the start time: the first 02:45 period of autumn ends at 02:00, not 03:00.
        start = new_year + QUARTER * (int(quarter, 16) - 1)
        last = from_wall_clock(start, zone, last - QUARTER) + QUARTER
        energies = {
            key: row[n] * power_step / 4000 for n, key in enumerate((IMPORT, EXPORT)) if n in row
        }
        rises = [
            (row[n + 4] - before[n + 4], row[n]) for n in (0, 1) if {n, n + 4} <= before.keys()
        ]
        was_idle = bool(rises) and all(abs(rise - power / 4) <= 1 for rise, power in rises)
        yield Period(last, QUARTER, energies, {}, was_idle, is_clock_set=is_clock_set)
        before = row
