"""The guard's rules, as one pure function.

The examples have a limit of 5000 W, a heater and a boiler of 2000 W each, and a 230 V charger.

1. Without a recent reading nothing is paused. Loads are restored when the sensor stays silent.
   At 8000 W, a reading that is 151 s old pauses nothing. At 600 s, paused loads are restored.
2. Over a limit, loads are paused from the least important upward, until the excess is covered.
   At 6500 W the boiler is paused. At 7500 W the heater is paused too.
3. Otherwise the most important paused load that fits is restored, one load at a time.
   At 900 W both fit. The heater is restored, and the boiler waits for its turn.
4. A charger leaves power unused for the more important paused loads that would fit without it.
   At 4680 W with the charger at 16 A and the heater paused, the charger is lowered to 8 A.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .model import (
    LOW,
    USUAL_FLOORS,
    Command,
    Decision,
    Estimate,
    Kind,
    Limits,
    Load,
    Pause,
    Pauses,
    Readings,
    Reason,
)

_LONGEST_TURN_SECONDS = 30
_LAST_SWAP_SECONDS = 180
_SWAP_DEGREES = 0.5
_EPSILON = 1e-6
_UNPAUSABLE = (Reason.CANNOT_LOWER, Reason.NOT_RESPONDING, Reason.CANNOT_SAVE)
_SHARE_OF_NEXT_WINDOW = 0.98


def decide(
    readings: Readings, limits: Limits, loads: Sequence[Load], pauses: Pauses, now: float
) -> Decision:
    """Return the commands for this moment, and a reason for every load."""
    reasons = {load.id: load.blocked or _default_reason(load, limits) for load in loads}
    switchable = [load for load in loads if load.blocked is None]
    paused = sorted((load for load in switchable if load.id in pauses), key=_importance)
    is_turn = now - readings.last_return >= min(limits.restore_delay, _LONGEST_TURN_SECONDS)

    age = now - readings.reported_at
    if readings.power is None or age > readings.stale_seconds:
        reasons |= {load.id: Reason.SENSOR_SILENT for load in switchable}
        due = [
            load
            for load in paused
            if age >= readings.silent_seconds or _is_overdue(load, pauses[load.id], now)
        ]
        commands = [Command(load, pauses[load.id].level, Reason.SENSOR_SILENT) for load in due]
        return Decision(commands[:1] if is_turn else [], reasons)

    set_aside = {
        load.id: _set_aside_by(load, switchable, pauses, readings, limits) for load in switchable
    }
    pausing = _Pausing(readings, readings.power.low, limits, now)
    pausing.has_unpausable = any(
        load.draws_anyway or (load.used and load.blocked in _UNPAUSABLE) for load in loads
    )
    # When the tariff comes first, a load that recovers from its maximum off time is paused last.
    order = sorted(switchable, key=_importance, reverse=True)
    for load in sorted(order, key=lambda each: limits.is_budget_first and bool(each.protected)):
        if load.level > 0 and (reason := pausing.consider(load, set_aside[load.id])):
            reasons[load.id] = reason
    commands = pausing.commands
    just_paused = {command.load.id for command in commands}

    for load in (load for load in paused if load.id not in just_paused):
        swappable = _swappable_watts(load, pauses[load.id], switchable, limits, now)
        seen = set_aside[load.id].added_to(readings)
        level, reason = _restorable_level(load, pauses[load.id], seen, limits, now, swappable)
        if level > load.level + _EPSILON:
            if is_turn and not commands and not _waits_for_switch(load, paused):
                commands.append(Command(load, level, reason))
            else:
                reason = Reason.WAITING_FOR_TURN
        reasons[load.id] = reason
    return Decision(commands, reasons, pausing.is_overloaded)


def _importance(load: Load) -> tuple[int, bool, float, str, bool]:
    # A charger's current comes right after its switch: it is lowered first, and raised last.
    is_charger, group = load.kind is Kind.CHARGER, load.switch_id or load.id
    return load.priority, is_charger, -load.shortfall, group, bool(load.switch_id)


class _SetAside(NamedTuple):
    """The power and the currents of L1 to L3 that a charger must leave unused."""

    watts: float = 0
    amperes: tuple[float, ...] = (0, 0, 0)

    def plus(self, load: Load, share: float) -> _SetAside:
        amperes = (each + share * load.amperes(n) for n, each in enumerate(self.amperes))
        return _SetAside(self.watts + share * load.power, tuple(amperes))

    def added_to(self, readings: Readings) -> Readings:
        def raised(estimate: Estimate, amount: float) -> Estimate:
            return Estimate(estimate.low + amount, estimate.high + amount)

        if not (self.watts and readings.power):
            return readings
        currents = {n: raised(each, self.amperes[n]) for n, each in readings.currents.items()}
        return replace(readings, power=raised(readings.power, self.watts), currents=currents)


def _set_aside_by(
    charger: Load, loads: list[Load], pauses: Pauses, readings: Readings, limits: Limits
) -> _SetAside:
    """Return what a charger must leave unused, by rule 4."""
    aside = without_chargers = _SetAside()
    if charger.kind is not Kind.CHARGER or charger.protected:
        return aside
    for load in loads:
        if load.kind is Kind.CHARGER and not load.protected:
            # A charger's switch stands for the current at which the charger's number stops.
            floor = 0 if load.can_stop else load.least
            without_chargers = without_chargers.plus(load, -max(load.used - floor, 0))
    for load in sorted(loads, key=_importance):
        is_waiting = load.id in pauses and not (readings.is_expensive and load.priority >= LOW)
        if is_waiting and load.kind is not Kind.CHARGER and load.priority <= charger.priority:
            seen, limit = without_chargers.added_to(readings), _limit(load, limits)[0]
            share = _fitting_level(load, pauses[load.id], seen, limits, limit) - load.level
            aside, without_chargers = aside.plus(load, share), without_chargers.plus(load, share)
    return aside


def _is_overdue(load: Load, pause: Pause, now: float) -> bool:
    """Return whether a load's maximum off time is up."""
    return now - pause.since >= load.max_off and not (load.runs_throttled and load.level)


def _waits_for_switch(load: Load, paused: list[Load]) -> bool:
    """Return whether a charger must stay at its minimum until its own switch is restored."""
    if load.switch_id:
        return any(other.id == load.switch_id for other in paused)
    # The switch may be a load of its own, of the kind Other.
    return not load.can_stop and any(
        other.kind is Kind.OTHER
        and other.priority < load.priority
        and math.isclose(other.smallest_power, load.smallest_power, rel_tol=0.25)
        for other in paused
    )


def _limit(load: Load, limits: Limits) -> tuple[float, Reason]:
    """Return the limit above which a load is paused."""
    if not limits.is_budget_first:
        return limits.for_priority(load.priority)
    if load.is_below_floor:
        return limits.maximum, Reason.OVER_MAX_LIMIT
    return limits.preferred, Reason.OVER_PREFERRED_LIMIT


def _is_budget_before_max_off(load: Load, limits: Limits) -> bool:
    """Return whether the budget outranks the maximum off time: the load cannot get cold unseen."""
    return limits.is_budget_first and (
        load.is_below_floor is False or load.kind not in USUAL_FLOORS
    )


def _swappable_watts(
    load: Load, pause: Pause, others: list[Load], limits: Limits, now: float
) -> float:
    """Return the power of the running loads that a paused load may replace, within a budget.

    At 4500 W, a cold heater is restored although it does not fit. Rule 2 then pauses the boiler.
    """
    # Both loads run for a moment, and a window that is nearly over cannot make up for that.
    if (
        not (limits.is_budget_first and limits.budget)
        or limits.budget.seconds_left < _LAST_SWAP_SECONDS
    ):
        return 0

    def may_be_replaced(other: Load) -> bool:
        is_protected = other.protected or _protection(other, limits, now)
        if other is load or is_protected or other.is_below_floor:
            return False
        is_warmer = other.kind is load.kind and load.shortfall - other.shortfall > _SWAP_DEGREES
        outranks = load.priority < other.priority and (load.priority < LOW or load.fixed_priority)
        is_equal = load.priority == other.priority
        return bool(outranks) or (is_equal and is_warmer) or _is_overdue(load, pause, now)

    return sum(
        max(other.used - (0 if other.can_stop else other.least), 0) * other.power
        for other in filter(may_be_replaced, others)
    )


def _protection(load: Load, limits: Limits, now: float) -> Reason | None:
    """Return why only the hard limits may pause a load."""
    is_outranked = load.protected is Reason.MAXIMUM_OFF_TIME and _is_budget_before_max_off(
        load, limits
    )
    if load.protected and not is_outranked:
        return load.protected
    return Reason.MINIMUM_ON_TIME if now - load.on_since < load.min_on else None


def _default_reason(load: Load, limits: Limits) -> Reason:
    if load.smallest_power > limits.maximum:
        return Reason.NEVER_FITS
    if load.level == 0 or load.is_idle:
        return Reason.NOT_RUNNING
    return load.protected or Reason.WITHIN_LIMITS


class _Pausing:
    """Rule 2: keeps the power and the currents that remain as loads are paused."""

    def __init__(self, readings: Readings, power: float, limits: Limits, now: float) -> None:
        self.commands: list[Command] = []
        self._power = power
        self._currents = {phase: each.low for phase, each in readings.currents.items()}
        self._is_expensive, self._limits, self._now = readings.is_expensive, limits, now
        self.has_unpausable = False  # A running load cannot be paused for the budget.

    @property
    def is_overloaded(self) -> bool:
        limits, budget = self._limits, self._limits.budget
        highest = budget.limit + budget.saved_joules / budget.seconds_left if budget else math.inf
        # A kettle at the start of a window does not exceed the tariff yet.
        breaks_budget = self._power > highest and (self.has_unpausable or highest <= 0)
        return (
            self._power > limits.maximum + _EPSILON
            or any(self._excess_amperes().values())
            or (limits.is_budget_first and breaks_budget)
        )

    def consider(self, load: Load, aside: _SetAside) -> Reason | None:
        """Pause as much of a load as is needed. Return why the load is paused, or is not."""
        limit, over = _limit(load, self._limits)
        # For each limit, the share of the load that covers the excess: 500 W of 2000 W is 0.25.
        # Hard limits hold for every load, and soft limits only for a load without protection.
        hard = {
            Reason.OVER_MAX_LIMIT: (self._power - self._limits.maximum) / load.power,
            Reason.OVER_PHASE_LIMIT: max(
                (a / load.amperes(n) for n, a in self._excess_amperes().items() if load.amperes(n)),
                default=0,
            ),
        }
        soft = {
            over: (self._power + aside.watts - limit - self._limits.tolerated_excess) / load.power
        }
        if aside.watts and (most := self._limits.amperes):
            shares = (
                (amperes + aside.amperes[n] - most) / load.amperes(n)
                for n, amperes in self._currents.items()
                if load.amperes(n)
            )
            soft[Reason.OVER_PHASE_LIMIT] = max(shares, default=0)
        if not load.is_below_floor:
            need = (self._power - self._limits.reserve_limit) / load.power
            # A charger is only lowered for the reserve: cars dislike frequent stops.
            soft[Reason.KEEPING_RESERVE] = min(need, load.used - load.least) if load.least else need
        if load.is_idle:
            fits = self._power + load.level * load.power <= min(limit, self._limits.reserve_limit)
            must_pause = self._limits.pauses_idle and not fits and not load.is_below_floor
            hard, soft = {}, {Reason.KEEPING_RESERVE: 1} if must_pause else {}
        if self._is_expensive and load.priority >= LOW and not load.protected:
            soft[Reason.EXPENSIVE_HOUR] = 1

        protection = _protection(load, self._limits, self._now)
        in_force = {} if protection else soft
        if protection is Reason.MINIMUM_ON_TIME and load.shares_budget and load.step < 1:
            # The load must go on running, but its lowest level will do.
            most = load.used - max(load.least, load.step)
            in_force = {reason: min(need, most) for reason, need in soft.items()}
        needs = [(r, n) for r, n in (*hard.items(), *in_force.items()) if n > _EPSILON]
        if not needs:
            self.has_unpausable |= bool(load.used and (load.is_below_floor or protection))
            return protection if any(need > _EPSILON for need in soft.values()) else None

        # Lowering a setting saves nothing until it is below what the load draws.
        unused = load.level - load.used if load.step < 1 and not load.is_idle else 0
        steps = math.ceil((max(need for _, need in needs) + unused) / load.step - _EPSILON)
        if (level := max(load.level - steps * load.step, 0)) < load.least - _EPSILON:
            level = 0 if load.can_stop else load.least
        if level >= load.level - _EPSILON:
            self.has_unpausable = True
            return Reason.CANNOT_LOWER
        self.commands.append(Command(load, level, needs[0][0]))
        self._power += load.change_to(level) * load.power
        for phase in self._currents:
            self._currents[phase] += load.change_to(level) * load.amperes(phase)
        return needs[0][0]

    def _excess_amperes(self) -> dict[int, float]:
        limit = self._limits.amperes or math.inf
        return {n: a - limit if a > limit + _EPSILON else 0 for n, a in self._currents.items()}


def _restorable_level(
    load: Load, pause: Pause, readings: Readings, limits: Limits, now: float, swappable: float
) -> tuple[float, Reason]:
    """Return the level that a paused load may have now, and why."""
    if load.level >= pause.level - _EPSILON:
        return load.level, Reason.WITHIN_LIMITS  # A charger's range has shrunk.
    if _is_overdue(load, pause, now):
        # If that phase does import after all, the next reading pauses the load again.
        known = {n: each for n, each in readings.currents.items() if n not in readings.may_export}
        limit = limits.maximum
        if _is_budget_before_max_off(load, limits):
            budget = min(limits.preferred, _start_limit(load, limits)) + swappable
            limit = min(budget, limits.reserve_limit, limit)
        level = _fitting_level(load, pause, replace(readings, currents=known), limits, limit)
        if level > load.level:
            return level, Reason.MAXIMUM_OFF_TIME
    is_protected = load.protected and _protection(load, limits, now) is load.protected
    limit = (
        limits.maximum if is_protected else min(_limit(load, limits)[0] + swappable, limits.maximum)
    )
    reserve_limit = math.inf
    if not is_protected and not load.is_below_floor:
        limit = min(limit, _start_limit(load, limits) + swappable)
        reserve_limit = limits.reserve_limit
    is_expensive = readings.is_expensive and load.priority >= LOW and not load.protected
    fits = _fitting_level(load, pause, readings, limits, limit) > load.level
    level = _fitting_level(load, pause, readings, limits, min(limit, reserve_limit))
    # Within a budget some load is always being paused, so each load has its own restore delay.
    paused_at = max(pause.since, load.lowered_at) if limits.is_budget_first else readings.last_pause
    stopped_at = pause.since if load.level else max(pause.since, load.lowered_at)
    is_delayed = now - paused_at < limits.restore_delay
    is_urgent = load.priority < pause.priority or (limits.is_budget_first and load.is_below_floor)
    # What is left of a budget changes by the minute, and says nothing of what can ever fit.
    ceiling = limits.maximum if limits.budget else limits.for_priority(load.best_priority)[0]
    obstacles = (
        (Reason.EXPENSIVE_HOUR, is_expensive),
        (Reason.NEVER_FITS, not fits and load.smallest_power > ceiling),
        (Reason.NO_ROOM, not fits),
        (Reason.KEEPING_RESERVE, level <= load.level),
        (Reason.MINIMUM_OFF_TIME, now - stopped_at < load.min_off),
        (Reason.WAITING_FOR_DELAY, is_delayed and not is_urgent),
    )
    obstacle = next((reason for reason, applies in obstacles if applies), None)
    return (load.level, obstacle) if obstacle else (level, Reason.WITHIN_LIMITS)


def _start_limit(load: Load, limits: Limits) -> float:
    """Do not start a load whose minimum run would break the next window's limit.

    Return the most that the house may draw with the load. A heater that must run for 600 s, started
    150 s before a quarter-hour ends, adds 1000 W to the next mean. That mean may be 98 % of the
    limit, so the rest of the house may draw 3900 W, and the whole house 5900 W.
    """
    budget = limits.budget
    if not (limits.is_budget_first and budget) or load.level or load.min_on <= budget.seconds_left:
        return math.inf
    share = min((load.min_on - budget.seconds_left) / budget.seconds, 1)
    return budget.limit * _SHARE_OF_NEXT_WINDOW + load.smallest_power * (1 - share)


def _fitting_level(
    load: Load, pause: Pause, readings: Readings, limits: Limits, limit: float
) -> float:
    """Return the highest level, in the load's steps, that fits under `limit` and on each phase."""
    rise = (limit - readings.power.high) / load.power if readings.power else 0
    for phase, current in readings.currents.items():
        if limits.amperes and load.amperes(phase):
            rise = min(rise, (limits.amperes - current.high) / load.amperes(phase))
    rise = min(rise, max(load.longest_rise, load.least - load.level))
    if load.draws_anyway or load.level + rise >= pause.level - _EPSILON:
        return pause.level
    level = load.level + max(0, math.floor(rise / load.step + _EPSILON)) * load.step
    return level if level >= load.least - _EPSILON else load.level
