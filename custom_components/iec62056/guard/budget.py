"""Turns what is left of a tariff's window into the limits of this moment. Pure."""

from dataclasses import replace

from .model import Limits
from .tariff import Window

# Kept back of a limit that must hold: for the time that a pause takes, and for a late surge.
_MARGIN_SECONDS, _MARGIN_SHARE = 15, 0.008


def within_budget(limits: Limits, window: Window, now: float) -> Limits:
    """Return the limits with what is left of the window in place of the preferred one."""
    margin = (_MARGIN_SECONDS / window.seconds + _MARGIN_SHARE) * limits.is_budget_first
    allowed = window.allowed(limits.preferred * (1 - margin), limits.maximum, now)
    return replace(
        limits,
        preferred=allowed,
        normal=max(limits.normal, allowed),
        budget_seconds=window.seconds_left(now),
    )
