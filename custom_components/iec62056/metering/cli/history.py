"""The `history` subcommand: hourly energy from a meter's load profile or billing history."""

import json
import os
import sys
from argparse import Namespace
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..base.battery import has_battery
from ..base.found import Found
from ..captures.decode import capture_text, decode_capture
from ..history import LONGEST_PROFILE_SECONDS, ProfileCursor, closings_of
from ..meter import Meter
from ..model.errors import MESSAGES, Fault, MeterError
from ..model.history import (
    DAY,
    EXPORT,
    HOUR,
    IMPORT,
    USUAL_POWER_STEP,
    Period,
    series_of,
    spread,
    spread_long_periods,
)
from ..model.reading import Reading
from ..protocols import TABLE
from .report import table

_BAR_WIDTH = 30
_ESTIMATED = (
    "These hours are estimates: each billing period is spread evenly. Only its sum is exact."
)
_SPREAD = "These hours are estimates: the profile has rows longer than an hour, spread evenly."


class Hours(NamedTuple):
    """Energy amounts by key and hour, with an optional notice for the user."""

    amounts: dict[str, dict[int, Decimal]]
    is_estimated: bool = False
    notice: str | None = None


def local_zone() -> tzinfo:
    """Return the computer's time zone with its daylight saving, where that can be found."""
    with suppress(KeyError, ValueError, OSError):
        if name := os.environ.get("TZ"):
            return ZoneInfo(name.lstrip(":"))
        with Path("/etc/localtime").open("rb") as file:
            return ZoneInfo.from_file(file)
    raise ValueError("The time zone is not known. Give it, as in --time-zone Europe/Berlin.")


def since_of(arguments: Namespace, zone: tzinfo) -> int:
    """Return `--since` as a Unix timestamp, or 0 if it was not given."""
    given: datetime | None = arguments.since
    return int((given if given.tzinfo else given.replace(tzinfo=zone)).timestamp()) if given else 0


def from_file(raw: bytes, zone: tzinfo, power_step: Decimal | None) -> Hours:
    """Take the hours from a saved profile, or else from a saved readout."""
    text = capture_text(raw)
    for row in TABLE.values():
        if row.parse_profile and (periods := row.parse_profile(text, zone, power_step)):
            is_assumed = not power_step and periods != row.parse_profile(text, zone, Decimal(1))
            notice = f"One count is taken to be {USUAL_POWER_STEP} W. Else give --power-step."
            hours = _from_periods(periods)
            return hours._replace(notice=notice) if is_assumed else hours
    return _from_billing(decode_capture(raw), zone, "It holds no load profile in a known layout.")


async def from_meter(meter: Meter, found: Found, zone: tzinfo, since: int) -> Hours:
    """Take the hours from the meter's profile, or else from its billing history."""
    now = int(datetime.now(UTC).timestamp())
    walk = ProfileCursor(max(since, now - LONGEST_PROFILE_SECONDS), now)
    try:
        if has_battery(found.connection, found.reading):
            raise MeterError(Fault.NO_PROFILE)  # noqa: TRY301
        while not walk.is_done:
            await meter.read_day(walk, zone, stays=True)
            _show_progress(now - walk.until, now - walk.since, is_done=walk.is_done)
    except MeterError as error:
        if error.fault is Fault.NO_PROFILE:
            return _from_billing(found.reading, zone, MESSAGES[error.fault])
        if not walk.days:
            raise
        return _from_periods(walk.periods)._replace(notice=f"Older days are missing. {error}")
    return _from_periods(walk.periods)


def format_hours(hours: Hours, since: int, arguments: Namespace) -> str:
    """Return JSON, CSV or a table."""
    keys = list(hours.amounts)
    rows = {
        datetime.fromtimestamp(start, UTC).isoformat(): {
            key: each[start] for key, each in hours.amounts.items() if start in each
        }
        for start in sorted({start for each in hours.amounts.values() for start in each})
        if start >= since
    }
    if not rows:
        raise ValueError("The meter's memory covers no whole hour of that time. Check --since.")
    if arguments.json:
        mark = {"estimated": True} if hours.is_estimated else {}
        listed = [{"start": start, "values": values, **mark} for start, values in rows.items()]
        return json.dumps(listed, default=lambda n: int(n) if n == int(n) else float(round(n, 9)))
    cells = [
        (
            start,
            *(f"{round(values[key], 9).normalize():f}" if key in values else "" for key in keys),
        )
        for start, values in rows.items()
    ]
    lines = [("start", *keys), *cells]
    return "\n".join(map(",".join, lines)) if arguments.csv else table(lines)


def _from_periods(periods: list[Period]) -> Hours:
    short = [period for period in periods if period.seconds <= HOUR]
    measured = {key: series_of(short, key).amounts for key in (IMPORT, EXPORT)}
    amounts = {key: spread_long_periods(periods, key) | each for key, each in measured.items()}
    if not any(amounts.values()):
        raise ValueError(
            "The load profile has no whole hour of active energy in a known form. Please report it."
        )
    is_estimated = amounts != measured
    found = {key: each for key, each in amounts.items() if each}
    return Hours(found, is_estimated, _SPREAD if is_estimated else None)


def _from_billing(reading: Reading, zone: tzinfo, reason: str) -> Hours:
    amounts = {
        key: {start: b - a for (start, a), (_, b) in pairwise(spread(closings).items())}
        for key, closings in closings_of(reading, zone).items()
    }
    if not any(amounts.values()):
        raise ValueError(f"{reason} Nor are there two dated billing values.")
    return Hours(amounts, is_estimated=True, notice=_ESTIMATED)


def _show_progress(done: int, whole: int, *, is_done: bool) -> None:
    filled = _BAR_WIDTH if is_done else _BAR_WIDTH * done // whole
    bar = f"[{'#' * filled:.<{_BAR_WIDTH}}] {round(done / DAY)} days"
    is_redrawn = sys.stderr.isatty() and not is_done
    print(bar, end="\r" if is_redrawn else "\n", file=sys.stderr, flush=True)
