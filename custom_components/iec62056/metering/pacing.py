"""How often a meter is read. Many ration their battery."""

from . import moved
from .base.found import Found
from .base.row import AskedRow
from .model.errors import PORT_FAULTS, Fault
from .protocols import pushes, row_of

_MINUTE, _HOUR = 60, 3600
_EARLY_RETRIES = 2


def default_interval(found: Found) -> int:
    """Return the seconds between polls, or for a pushing meter between publications."""
    row = row_of(found.connection)
    return row.interval(found) if isinstance(row, AskedRow) and not pushes(found.connection) else 0


def retry_seconds(interval: float, fault: Fault, failures: int) -> float:
    """Return the time to the next poll after a number of failures in a row."""
    if fault is Fault.METER_BUSY:
        return max(2 * interval, 10 * _MINUTE)
    if fault in PORT_FAULTS and fault is not Fault.PORT_LOST:
        return min(interval, _MINUTE)  # The meter has not noticed.
    return min(interval, _HOUR) if failures <= _EARLY_RETRIES else interval


__getattr__ = moved.old_names(__name__)
