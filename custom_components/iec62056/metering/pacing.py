"""Poll intervals and retry delays. Many meters limit reads to save their battery."""

from . import moved
from .base.found import Found
from .base.row import AskedRow
from .model.errors import PORT_FAULTS, Fault
from .protocols import pushes, row_of

_MINUTE, _HOUR = 60, 3600
_EARLY_RETRIES = 2


def default_interval(found: Found) -> int:
    """Return the default poll interval in seconds, or 0 (publish every push) for a push meter."""
    row = row_of(found.connection)
    return row.interval(found) if isinstance(row, AskedRow) and not pushes(found.connection) else 0


def retry_seconds(interval: float, fault: Fault, failures: int) -> float:
    """Return the delay before the next poll, after `failures` consecutive failures."""
    if fault is Fault.METER_BUSY:
        return max(2 * interval, 10 * _MINUTE)
    if fault in PORT_FAULTS and fault is not Fault.PORT_LOST:
        return min(interval, _MINUTE)  # No request reached the meter, so a retry is free.
    if fault is Fault.ASLEEP:
        # Each wake-up costs battery. The first retry comes before an idle port closes.
        longer = min(interval * 4.0 ** min(failures - 2, 9), max(interval, 24 * _HOUR))
        return longer if failures > 1 else min(interval, 10 * _MINUTE)
    return min(interval, _HOUR) if failures <= _EARLY_RETRIES else interval


__getattr__ = moved.old_names(__name__)
