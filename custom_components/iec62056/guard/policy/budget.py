"""Turns the energy that is left in a tariff window into the power limits of this moment."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .model import NEVER, Budget, Limits, Load, Pause, Readings
from .tariff import Window

_SWITCHING_SECONDS = 10
# A load that is to be off when a window begins is paused this early.
_LEAD_SECONDS = 20
# An oven or a kettle. A house with a high limit has larger appliances.
_APPLIANCE_WATTS, _APPLIANCE_SHARE = 3000, 0.6
# A margin for what happens between readings. It is capped, so that loads still run.
_SAMPLING_SHARE, _LARGEST_MARGIN = 0.004, 0.1
# A running load may use the savings up in this share of the time left.
_SPENDING_SHARE = 0.6
_NOISE_SHARE, _FORGIVEN_SHARE = 0.025, 0.15
# The house is busy when uncontrolled load is this far above usual. It stays busy for a minute
# after that load is surely gone, and for half an hour if that cannot be told.
_BUSY_WATTS, _CALM_SECONDS, _DOUBT_SECONDS = 1500, 60, 1800
_USUAL_SECONDS = 6 * 3600
_AT_LIMIT_SHARE = 0.05


def within_budget(limits: Limits, window: Window, pace: float, now: float) -> Limits:
    """Return the limits with what is left of the window in place of the preferred limit."""
    limit, lag = limits.preferred, pace + _SWITCHING_SECONDS
    budget = Budget(limit, window.seconds, window.seconds_left(now), window.saved(limit, now))
    margin = leeway = 0.0
    if limits.is_budget_first:
        # If an appliance starts late, the window ends before a pause can make up for it.
        late = _appliance(limit) * lag / window.seconds
        margin = min(late + limit * _SAMPLING_SHARE, limit * _LARGEST_MARGIN)
    allowed = window.allowed(limit - margin, limits.maximum, now)
    if limits.is_budget_first:
        leeway = _tolerated(budget, margin * window.seconds, allowed, lag) - allowed
    normal = max(limits.normal, allowed)
    return replace(limits, preferred=allowed, normal=normal, budget=budget, leeway=max(leeway, 0))


def _tolerated(budget: Budget, margin_joules: float, allowed: float, lag: float) -> float:
    """Return the power up to which a running load is left alone."""
    noise = _NOISE_SHARE * budget.limit
    # A pause costs a whole restore delay, so a small part of the margin may be used instead.
    forgiven = allowed + noise + _FORGIVEN_SHARE * margin_joules / budget.left
    if budget.left <= _LEAD_SECONDS:
        return min(forgiven, budget.limit + noise)  # The next window has saved nothing.
    spare = budget.saved - margin_joules
    return max(forgiven, budget.limit + spare / max(_SPENDING_SHARE * budget.left, 2 * lag))


def _appliance(limit: float) -> float:
    return max(_APPLIANCE_WATTS, _APPLIANCE_SHARE * limit)


@dataclass
class PeakReserve:
    """While uncontrolled load is high, pauses loads early in the tariff window to build a reserve.

    If uncontrolled load then takes the whole limit, the reserve covers what the guarded loads draw
    until they are paused.
    """

    _usual: float = 0  # The mean uncontrolled load.
    _seen_at: float = NEVER
    _busy_until: float = NEVER

    def applied(
        self,
        limits: Limits,
        readings: Readings,
        loads: Sequence[Load],
        pauses: Mapping[str, Pause],
        now: float,
    ) -> Limits:
        """Learn from the readings, and return the limits with the reserve that they need."""
        if not (limits.is_budget_first and limits.budget and readings.power):
            return limits
        limit, watts = limits.budget.limit, readings.power.low
        own = max(watts - sum(load.used * load.power for load in loads), 0)
        # A plain switch hides its thermostat, so uncontrolled load may be as high as this.
        most = watts - sum(load.used * load.power for load in loads if load.surely_draws)
        busy = max(self._learn_usual(own, now) + _BUSY_WATTS, limit - _appliance(limit))
        if own > busy:
            self._busy_until = now + _DOUBT_SECONDS
        elif most < busy:
            self._busy_until = min(self._busy_until, now + _CALM_SECONDS)
        wanted = sum(pauses.get(load.id, load).level * load.power for load in loads)
        # Where all loads fit together, nobody expects a pause.
        is_at_risk = now < self._busy_until and own + wanted > limit
        is_at_limit = abs(own - limit) < _AT_LIMIT_SHARE * limit
        if not is_at_risk and not is_at_limit:
            return limits
        saved = limits.budget.saved if limits.budget.left > _LEAD_SECONDS else 0
        # What was saved is one reading old, and a pause needs the next reading.
        room = max(saved, 0) / (2 * readings.pace + _SWITCHING_SECONDS)
        return replace(limits, reserve_limit=own + room, counts_idle=is_at_limit)

    def _learn_usual(self, watts: float, now: float) -> float:
        kept = math.exp(-max(now - self._seen_at, 0) / _USUAL_SECONDS)
        self._usual, self._seen_at = watts + (self._usual - watts) * kept, now
        return self._usual
