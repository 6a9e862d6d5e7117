"""Parses and formats the timestamps of stored data. They are local time unless marked as UTC."""

import re
from datetime import UTC, datetime, tzinfo

from ...model.history import HOUR

_DIGITS = re.compile(r"([012]?)((?:\d\d){5,6})", re.ASCII)
_SPELT = re.compile(r"(\d\d)-(\d\d)-(\d\d)(?:[ ,](\d\d):(\d\d)(?::(\d\d))?)?", re.ASCII)
_UTC_SEASON = "2"


def parse_stamp(text: str, zone: tzinfo, after: int = 0) -> int | None:
    """Parse [s]YYMMDDhhmm[ss] or YY-MM-DD hh:mm into a Unix timestamp; None if it is invalid.

    The season digit s is 0 for winter time, 1 for summer time and 2 for UTC. For `after`, see
    `from_wall_clock`.
    """
    if digits := _DIGITS.fullmatch(text):
        season, parts = digits[1], re.findall("..", digits[2])
    elif spelt := _SPELT.fullmatch(text):
        season, parts = "", list(spelt.groups("0"))
    else:
        return None
    year, month, day, hour, minute, second = map(int, [*parts, "0"][:6])
    is_midnight = (hour, minute, second) == (24, 0, 0)
    try:
        wall = datetime(2000 + year, month, day, 0 if is_midnight else hour, minute, second, 0, UTC)
    except ValueError:
        return None
    seconds = int(wall.timestamp()) + 24 * HOUR * is_midnight
    if season == _UTC_SEASON:
        return seconds
    if season:
        return seconds - _winter_offset(zone, wall.year) - HOUR * int(season)
    return from_wall_clock(seconds, zone, after)


def from_wall_clock(seconds: int, zone: tzinfo, after: int = 0) -> int:
    """Convert a local time, given in seconds as if it were UTC, to a Unix timestamp.

    In the repeated hour of autumn, return the first occurrence that is later than `after`.
    """
    wall = datetime.fromtimestamp(seconds, UTC)
    first, second = (int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    return second if first <= after < second else first


def season_stamp(time: int, zone: tzinfo) -> str:
    """Format a timestamp as sYYMMDDhhmm in local time, where s is 1 in summer time, else 0."""
    wall = datetime.fromtimestamp(time, zone)
    return f"{_offset(wall) > _winter_offset(zone, wall.year):d}{wall:%y%m%d%H%M}"


def _winter_offset(zone: tzinfo, year: int) -> int:
    return min(_offset(datetime(year, month, 1, tzinfo=zone)) for month in (1, 7))


def _offset(moment: datetime) -> int:
    offset = moment.utcoffset()
    return int(offset.total_seconds()) if offset else 0
