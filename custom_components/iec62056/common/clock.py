"""The time as a number that can be stored."""

from homeassistant.util import dt as dt_util


def now() -> float:
    """Return the seconds since the epoch, which keep their meaning across a restart."""
    return dt_util.utcnow().timestamp()
