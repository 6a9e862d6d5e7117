"""Detects meters whose battery is drained by reading them."""

from ..model.connection import Connection
from ..model.reading import Medium, Reading

_RATIONED_SECONDS = 900


def has_battery(connection: Connection, reading: Reading | None) -> bool:
    """Return whether a meter is assumed to run on a battery.

    That is the case if it needs a wake-up sequence, or measures anything but electricity.
    """
    is_other_medium = reading is not None and reading.medium is not Medium.ELECTRICITY
    return connection.needs_waking or is_other_medium


def is_rationed(interval: float) -> bool:
    """Return whether the poll interval is so long that reads are assumed to drain a battery."""
    return interval >= _RATIONED_SECONDS
