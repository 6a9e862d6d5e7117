"""The guard's rules, as one pure function."""

import math
from collections.abc import Mapping, Sequence

from .model import LOW, Claim, Command, Decision, Limits, Load, Readings, Reason

# An older reading is not acted on.
STALE_SECONDS = 150
SILENT_SECONDS = 600
_LONGEST_TURN_SECONDS = 30
_EPSILON = 1e-6


def decide(
    readings: Readings,
    limits: Limits,
    loads: Sequence[Load],
    claims: Mapping[str, Claim],
    now: float,
) -> Decision:
    """Return the commands for this moment, and a reason for every load."""
    reasons = {load.id: load.blocked or _at_rest(load, limits) for load in loads}
    free = [load for load in loads if load.blocked is None]
    paused = sorted((load for load in free if load.id in claims), key=_importance)
    is_turn = now - readings.last_return >= min(limits.restore_delay, _LONGEST_TURN_SECONDS)

    age = now - readings.reported_at
    if readings.power is None or age > STALE_SECONDS:
        reasons |= {load.id: Reason.SENSOR_SILENT for load in free}
        due = [
            load for load in paused if age >= SILENT_SECONDS or _overdue(load, claims[load.id], now)
        ]
        commands = [Command(load, claims[load.id].level, Reason.SENSOR_SILENT) for load in due]
        return Decision(commands[:1] if is_turn else [], reasons)

    shedding = _Shedding(readings, readings.power.low, limits, now)
    for load in sorted(free, key=_importance, reverse=True):
        if load.level > 0 and (reason := shedding.consider(load)):
            reasons[load.id] = reason
    commands = shedding.commands
    shed = {command.load.id for command in commands}

    for load in (load for load in paused if load.id not in shed):
        level, reason = _return(load, claims[load.id], readings, limits, now)
        if level > load.level + _EPSILON:
            if is_turn and not commands:
                commands.append(Command(load, level, reason))
            else:
                reason = Reason.WAITING_FOR_TURN
        reasons[load.id] = reason
    return Decision(commands, reasons, shedding.is_overloaded)


def _importance(load: Load) -> tuple[int, float, str]:
    return load.priority, -load.shortfall, load.id


def _overdue(load: Load, claim: Claim, now: float) -> bool:
    return now - claim.since >= load.max_off


def _at_rest(load: Load, limits: Limits) -> Reason:
    if load.power * load.step > limits.maximum:
        return Reason.NEVER_FITS
    if load.level == 0 or load.is_idle:
        return Reason.NOT_RUNNING
    return load.protected or Reason.WITHIN_LIMITS


class _Shedding:
    """Walks from the least important load upward, until the excess is covered."""

    def __init__(self, readings: Readings, power: float, limits: Limits, now: float) -> None:
        self.commands: list[Command] = []
        self._power = power
        self._currents = {phase: each.low for phase, each in readings.currents.items()}
        self._is_expensive = readings.is_expensive
        self._limits = limits
        self._now = now

    @property
    def is_overloaded(self) -> bool:
        return self._power > self._limits.maximum + _EPSILON or any(self._excess_amperes().values())

    def consider(self, load: Load) -> Reason | None:
        """Pause as much of a load as is called for; return why, or why not."""
        limit, over = self._limits.for_priority(load.priority)
        # Each is the share of the load that would cover one excess.
        hard = {
            Reason.OVER_MAX_LIMIT: (self._power - self._limits.maximum) / load.power,
            Reason.OVER_PHASE_LIMIT: max(
                (a / load.amperes(n) for n, a in self._excess_amperes().items() if load.amperes(n)),
                default=0,
            ),
        }
        soft = {over: (self._power - limit) / load.power}
        if load.is_idle:
            hard, soft = {}, {}
        if self._is_expensive and load.priority >= LOW:
            soft[Reason.EXPENSIVE_HOUR] = 1

        shield = load.protected
        if self._now - load.on_since < load.min_on:
            shield = shield or Reason.MINIMUM_ON_TIME
        needs = [
            (r, n) for r, n in (*hard.items(), *({} if shield else soft).items()) if n > _EPSILON
        ]
        if not needs:
            return shield if any(need > _EPSILON for need in soft.values()) else None

        steps = math.ceil(max(need for _, need in needs) / load.step - _EPSILON)
        cut = min(load.level, steps * load.step)
        self.commands.append(Command(load, load.level - cut, needs[0][0]))
        if not load.is_idle:
            self._power -= cut * load.power
            for phase in self._currents:
                self._currents[phase] -= cut * load.amperes(phase)
        return needs[0][0]

    def _excess_amperes(self) -> dict[int, float]:
        limit = self._limits.amperes or math.inf
        return {n: a - limit if a > limit + _EPSILON else 0 for n, a in self._currents.items()}


def _return(
    load: Load, claim: Claim, readings: Readings, limits: Limits, now: float
) -> tuple[float, Reason]:
    """Return the level that a paused load may have now, and why."""
    if _overdue(load, claim, now):
        level = _fitting_level(load, claim, readings, limits, limits.maximum)
        if level > load.level:
            return level, Reason.MAXIMUM_OFF_TIME
    limit = limits.maximum if load.protected else limits.for_priority(load.priority)[0]
    is_expensive = readings.is_expensive and load.priority >= LOW and not load.protected
    level = _fitting_level(load, claim, readings, limits, limit)
    is_delayed = now - readings.last_pause < limits.restore_delay
    obstacles = (
        (Reason.EXPENSIVE_HOUR, is_expensive),
        (Reason.NEVER_FITS, level <= load.level and load.power * load.step > limit),
        (Reason.NO_ROOM, level <= load.level),
        (Reason.MINIMUM_OFF_TIME, now - claim.since < load.min_off),
        (Reason.WAITING_FOR_DELAY, is_delayed and load.priority >= claim.priority),
    )
    for reason, applies in obstacles:
        if applies:
            return load.level, reason
    return level, Reason.WITHIN_LIMITS


def _fitting_level(
    load: Load, claim: Claim, readings: Readings, limits: Limits, limit: float
) -> float:
    room = (limit - readings.power.high) / load.power if readings.power else 0
    for phase, current in readings.currents.items():
        if limits.amperes and load.amperes(phase):
            room = min(room, (limits.amperes - current.high) / load.amperes(phase))
    if load.draws_anyway or load.level + room >= claim.level - _EPSILON:
        return claim.level
    return load.level + max(0, math.floor(room / load.step + _EPSILON)) * load.step
