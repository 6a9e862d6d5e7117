"""How often a meter is read. Many ration their battery."""

from .base.found import Found
from .model.connection import Protocol, WakeUp
from .model.errors import PORT_FAULTS, Fault
from .model.reading import Medium

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_EARLY_RETRIES = 2


def default_interval(found: Found) -> int:
    """Return the seconds between polls, or for a pushing meter between publications."""
    connection, medium = found.connection, found.reading.medium
    if connection.pushes:
        return 0
    if connection.protocol is Protocol.MBUS:
        return 30 if medium is Medium.ELECTRICITY else _HOUR
    # One read costs an Ultraheat about half an hour of its battery.
    if medium is Medium.HEAT or connection.wake_up not in (None, WakeUp.NONE):
        return _DAY
    return _MINUTE if found.exchange.seconds < _MINUTE / 2 else 5 * _MINUTE


def is_rationed(interval: float) -> bool:
    """Tell whether a read must be taken to cost battery, so that none is spent lightly."""
    return interval >= 15 * _MINUTE


def retry_seconds(interval: float, fault: Fault, failures: int) -> float:
    """Return the time to the next poll after a number of failures in a row."""
    if fault is Fault.METER_BUSY:
        return max(2 * interval, 10 * _MINUTE)
    if fault in PORT_FAULTS and fault is not Fault.PORT_LOST:
        return min(interval, _MINUTE)  # The meter has not noticed.
    return min(interval, _HOUR) if failures <= _EARLY_RETRIES else interval
