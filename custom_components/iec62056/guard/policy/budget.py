"""Turns the energy that is left in a tariff window into the power limits of this moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .model import NEVER, Budget, Limits, Load, Pauses, Readings
from .tariff import Window

_SWITCHING_SECONDS = 10
# A load that must be off when a window begins is paused this early.
_LEAD_SECONDS = 20
# An oven or a kettle. A house with a high limit has larger appliances.
_APPLIANCE_WATTS, _APPLIANCE_SHARE = 3000, 0.6
# Shares of the limit: what readings may miss, the largest margin, and noise.
_SAMPLING_SHARE, _LARGEST_MARGIN, _NOISE_SHARE = 0.004, 0.1, 0.025
_SHARE_OF_TIME_LEFT, _SHARE_OF_MARGIN = 0.6, 0.15
# The house is busy when uncontrolled load is this far above usual. The house stays busy for a
# minute after that load is surely gone, and for half an hour if that cannot be told.
_BUSY_WATTS, _CALM_SECONDS, _DOUBT_SECONDS = 1500, 60, 1800
_USUAL_SECONDS = 6 * 3600
_AT_LIMIT_SHARE = 0.05


def within_budget(limits: Limits, window: Window, interval: float, now: float) -> Limits:
    """Replace the preferred limit by the power that the rest of the window allows.

    If the tariff comes first, keep a margin for an appliance that starts too late to make up for.
    With a reading every 10 s, 3000 W run for 20 s before a pause works. That is 67 W over a
    quarter-hour. With 20 W for what readings miss, a limit of 5000 W starts at 4913 W.
    """
    limit, reaction_seconds = limits.preferred, interval + _SWITCHING_SECONDS
    budget = Budget(limit, window.seconds, window.seconds_left(now), window.saved(limit, now))
    margin = excess = 0.0
    if limits.is_budget_first:
        late_start = _appliance_watts(limit) * reaction_seconds / window.seconds
        margin = min(late_start + limit * _SAMPLING_SHARE, limit * _LARGEST_MARGIN)
    allowed = window.allowed(limit - margin, limits.maximum, now)
    if limits.is_budget_first:
        excess = max(_tolerated_watts(budget, margin, allowed, reaction_seconds) - allowed, 0)
    normal = max(limits.normal, allowed)
    return replace(limits, preferred=allowed, normal=normal, budget=budget, tolerated_excess=excess)


def _tolerated_watts(budget: Budget, margin: float, allowed: float, reaction: float) -> float:
    """Return the power up to which running loads stay on, since a pause costs a restore delay.

    Spend unused energy over 60 % of the remaining time, and always tolerate noise. After 300 s of
    that quarter-hour at 4000 W, 222 kJ are unused beyond the margin. Over 360 s they add 617 W.
    So a load starts only up to the allowed 5370 W, but stays on up to 5617 W.
    """
    noise, margin_joules = _NOISE_SHARE * budget.limit, margin * budget.seconds
    with_noise = allowed + noise + _SHARE_OF_MARGIN * margin_joules / budget.seconds_left
    if budget.seconds_left <= _LEAD_SECONDS:
        return min(with_noise, budget.limit + noise)  # The next window has saved nothing.
    seconds = max(_SHARE_OF_TIME_LEFT * budget.seconds_left, 2 * reaction)
    return max(with_noise, budget.limit + (budget.saved_joules - margin_joules) / seconds)


def _appliance_watts(limit: float) -> float:
    return max(_APPLIANCE_WATTS, _APPLIANCE_SHARE * limit)


@dataclass
class PeakReserve:
    """While the house is busy, lets loads draw only what the window's saved energy can cover.

    Another appliance may take the whole limit, and the loads then run on until they are paused.
    With a reading every 10 s that takes 30 s, so 30 kJ saved let the loads draw 1000 W.
    """

    _usual: float = 0  # The mean uncontrolled load.
    _seen_at: float = NEVER
    _busy_until: float = NEVER

    def applied(
        self, limits: Limits, readings: Readings, loads: Sequence[Load], pauses: Pauses, now: float
    ) -> Limits:
        """Learn from the readings, and return the limits with the reserve that is needed."""
        if not (limits.is_budget_first and limits.budget and readings.power):
            return limits
        limit, watts = limits.budget.limit, readings.power.low
        uncontrolled = max(watts - sum(load.used * load.power for load in loads), 0)
        # A plain switch hides its thermostat, so uncontrolled load may be as high as this.
        at_most = watts - sum(load.used * load.power for load in loads if load.surely_draws)
        kept = math.exp(-max(now - self._seen_at, 0) / _USUAL_SECONDS)
        self._usual, self._seen_at = uncontrolled + (self._usual - uncontrolled) * kept, now
        busy_above = max(self._usual + _BUSY_WATTS, limit - _appliance_watts(limit))
        if uncontrolled > busy_above:
            self._busy_until = now + _DOUBT_SECONDS
        elif at_most < busy_above:
            self._busy_until = min(self._busy_until, now + _CALM_SECONDS)
        wanted = sum(pauses.get(load.id, load).level * load.power for load in loads)
        # Where all loads fit together, nobody expects a pause.
        is_at_risk = now < self._busy_until and uncontrolled + wanted > limit
        is_at_limit = abs(uncontrolled - limit) < _AT_LIMIT_SHARE * limit
        if not is_at_risk and not is_at_limit:
            return limits
        saved = limits.budget.saved_joules if limits.budget.seconds_left > _LEAD_SECONDS else 0
        # What was saved is one reading old, and a pause needs the next reading.
        for_loads = max(saved, 0) / (2 * readings.interval + _SWITCHING_SECONDS)
        return replace(limits, reserve_limit=uncontrolled + for_loads, pauses_idle=is_at_limit)
