"""Which reads cost a meter some of its life."""

from ..model.connection import Connection, WakeUp
from ..model.reading import Medium, Reading

_RATIONED_SECONDS = 900


def has_battery(connection: Connection, reading: Reading | None) -> bool:
    """Tell from what a meter counts, or from its need to be woken, that it is not on the mains."""
    needs_waking = connection.wake_up not in (None, WakeUp.NONE)
    return needs_waking or (reading is not None and reading.medium is not Medium.ELECTRICITY)


def is_rationed(interval: float) -> bool:
    """Tell whether a read must be taken to cost battery, so that none is spent lightly."""
    return interval >= _RATIONED_SECONDS
