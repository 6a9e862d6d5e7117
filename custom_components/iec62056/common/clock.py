"""The two clocks. The wall clock may be wrong at start, and may jump either way.

Durations come from the monotonic clock. The wall clock is for calendars and for stored times.
"""

import asyncio

from homeassistant.util import dt as dt_util


def now() -> float:
    """Return the wall clock, in seconds since the epoch."""
    return dt_util.utcnow().timestamp()


def monotonic() -> float:
    """Return the event loop's clock, which never jumps, and starts anew with each restart."""
    return asyncio.get_running_loop().time()


def to_monotonic(past: float) -> float:
    """Convert a past time of the wall clock. A time in the future is taken to be now."""
    return monotonic() - max(now() - past, 0)


def to_wall(moment: float) -> float:
    """Convert a time of the monotonic clock, in order to store it."""
    return now() + moment - monotonic()
