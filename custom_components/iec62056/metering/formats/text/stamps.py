"""The times in a meter's memory. They are on its wall clock, unless they say otherwise."""

import re
from datetime import UTC, datetime, tzinfo

from ...model.history import HOUR

_DIGITS = re.compile(r"([012]?)((?:\d\d){5,6})", re.ASCII)
_SPELT = re.compile(r"(\d\d)-(\d\d)-(\d\d)(?:[ ,](\d\d):(\d\d)(?::(\d\d))?)?", re.ASCII)
_UTC_SEASON = "2"


def parse_stamp(text: str, zone: tzinfo, after: int = 0) -> int | None:
    """Read [s]YYMMDDhhmm[ss] or YY-MM-DD hh:mm. Of a time that occurs twice, take the next."""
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
    """Convert a wall clock's count of seconds. Of a time that occurs twice, take the next."""
    wall = datetime.fromtimestamp(seconds, UTC)
    first, second = (int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    return second if first <= after < second else first


def season_stamp(time: int, zone: tzinfo) -> str:
    """Write sYYMMDDhhmm."""
    wall = datetime.fromtimestamp(time, zone)
    return f"{_offset(wall) > _winter_offset(zone, wall.year):d}{wall:%y%m%d%H%M}"


def _winter_offset(zone: tzinfo, year: int) -> int:
    return min(_offset(datetime(year, month, 1, tzinfo=zone)) for month in (1, 7))


def _offset(moment: datetime) -> int:
    offset = moment.utcoffset()
    return int(offset.total_seconds()) if offset else 0
