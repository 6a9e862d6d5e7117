"""The policy's input and output. Times are seconds of a monotonic clock, and power is in watts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from math import inf
from typing import NamedTuple

NEVER = float("-inf")
LOW, NORMAL = 20, 10  # Priorities from 20 are low, and from 10 normal. Below that they are high.
DEFAULT_MAX_OFF_SECONDS = 7200
# An older reading is not acted on, unless the sensor is known to be slower.
STALE_SECONDS = 150
SILENT_SECONDS = 600
PHASE_VOLTS = 230
_VOLTS_BETWEEN_PHASES = 400
# Keeps a heater from switching on and off at the temperature that changes its priority.
HYSTERESIS_DEGREES = 0.5


class Kind(StrEnum):
    """What a load is, which decides how its priority follows its temperature."""

    HEATER = auto()
    BOILER = auto()
    CHARGER = auto()
    OTHER = auto()


class Phase(StrEnum):
    """Where a load is connected."""

    L1 = auto()
    L2 = auto()
    L3 = auto()
    L1_L2 = auto()
    L2_L3 = auto()
    L1_L3 = auto()
    ALL = auto()


class Reason(StrEnum):
    """Why a load is running or paused."""

    WITHIN_LIMITS = auto()
    NOT_RUNNING = auto()
    OVER_PREFERRED_LIMIT = auto()
    OVER_NORMAL_LIMIT = auto()
    OVER_MAX_LIMIT = auto()
    OVER_PHASE_LIMIT = auto()
    EXPENSIVE_HOUR = auto()
    KEEPING_RESERVE = auto()
    WAITING_FOR_DELAY = auto()
    WAITING_FOR_TURN = auto()
    NO_ROOM = auto()
    NEVER_FITS = auto()
    MINIMUM_ON_TIME = auto()
    MINIMUM_OFF_TIME = auto()
    MAXIMUM_OFF_TIME = auto()
    MANUAL_OVERRIDE = auto()
    CANNOT_LOWER = auto()
    SWITCHING = auto()
    NOT_RESPONDING = auto()
    CANNOT_SAVE = auto()
    OUT_OF_REACH = auto()
    SENSOR_SILENT = auto()
    GUARD_OFF = auto()


# For each kind: the priority while warm, and the priorities by degrees below the target.
_PRIORITIES: dict[Kind, tuple[int, dict[float, int]]] = {
    Kind.HEATER: (25, {2: 13}),
    Kind.BOILER: (28, {5: 15, 15: 8}),
    Kind.CHARGER: (30, {}),
    Kind.OTHER: (20, {}),
}
# When the tariff comes first, a cool room outranks the boiler sooner.
_PRIORITIES_IN_BUDGET = _PRIORITIES | {Kind.HEATER: (25, {1.5: 13})}
_THERMOSTAT_BANDS = {Kind.HEATER: 0.5, Kind.BOILER: 5}
# The default comfort floor, in degrees Celsius below the target. Below it, comfort comes first.
USUAL_FLOORS = {Kind.HEATER: 4, Kind.BOILER: 30}


@dataclass(frozen=True, kw_only=True)
class Load:
    """A load at this moment."""

    id: str
    power: float
    kind: Kind = Kind.OTHER
    level: float = 1.0  # The share of its power that it is set to; 0 is off.
    step: float = 1.0  # The smallest change of level.
    least: float = 0.0  # The lowest level at which it runs.
    can_stop: bool = True
    switch_id: str | None = None  # The load that stops this charger.
    longest_rise: float = 1.0  # The most by which one command may raise the level.
    draw: float | None = None  # From the load's own power sensor.
    is_idle: bool = False  # On, but its thermostat has cut out.
    tells_idle: bool = False  # The load reports when it is idle.
    draws_anyway: bool = False  # The setpoint is lowered, but the load heats all the same.
    fixed_priority: int | None = None
    previous_priority: int = 30
    shortfall: float = 0.0  # Degrees Celsius under its target.
    is_below_floor: bool | None = None  # None without a temperature.
    phase: Phase | None = None
    has_neutral: bool = True
    full_amperes: float | None = None  # Per phase. Otherwise calculated from `power`.
    shares_budget: bool = False  # The guard's tariff comes before the priorities.
    min_on: float = 0.0
    min_off: float = 0.0
    max_off: float = DEFAULT_MAX_OFF_SECONDS
    on_since: float = NEVER
    lowered_at: float = NEVER
    blocked: Reason | None = None  # Why the load cannot be switched now.
    protected: Reason | None = None  # Why only the hard limits may pause the load now.

    @property
    def priority(self) -> int:
        """From 0, the most important, to 30.

        A heater set to 21 °C has 25. Below 19 °C the heater gets 13, and keeps 13 until 19.5 °C.
        """
        if self.fixed_priority is not None:
            return self.fixed_priority
        warm, colder = (_PRIORITIES_IN_BUDGET if self.shares_budget else _PRIORITIES)[self.kind]
        reached = (
            priority
            for degrees, priority in colder.items()
            if self.shortfall > degrees - HYSTERESIS_DEGREES * (self.previous_priority <= priority)
        )
        return min([warm, *reached])

    @property
    def best_priority(self) -> int:
        """The most important priority that the load can reach by getting cold."""
        if self.fixed_priority is not None or (not self.shortfall and self.is_below_floor is None):
            return self.priority
        return min([self.priority, *_PRIORITIES[self.kind][1].values()])

    @property
    def smallest_power(self) -> float:
        """The least power with which the load runs."""
        return self.power * max(self.step, self.least)

    @property
    def runs_throttled(self) -> bool:
        """Whether the maximum off time counts only while the load is fully stopped."""
        may_get_cold_unseen = self.is_below_floor is None and self.kind in USUAL_FLOORS
        is_dimmed = self.shares_budget and self.step < 1 and not may_get_cold_unseen
        return bool(self.least) or is_dimmed

    @property
    def used(self) -> float:
        """The share of its rated power that the load draws."""
        if self.is_idle or self.draw is None:
            return 0 if self.is_idle else self.level
        return self.draw / self.power if self.step == 1 else min(self.draw / self.power, self.level)

    @property
    def surely_draws(self) -> bool:
        """Whether `used` is known, or the load is so cold that its thermostat must be on."""
        return self.tells_idle or self.shortfall > _THERMOSTAT_BANDS.get(self.kind, inf)

    def change_to(self, level: float) -> float:
        """Return the share of the load's rated power that a new level adds."""
        if level > self.level:
            return 0 if self.is_idle or self.draws_anyway else level - self.level
        return min(level - self.used, 0)

    def amperes(self, phase: int) -> float:
        """Return the full current on phase 0, 1 or 2. A load of unknown phase counts on all."""
        if self.phase is Phase.ALL:
            return self.full_amperes or self.power / three_phase_volts(has_neutral=self.has_neutral)
        names = self.phase.split("_") if self.phase else []
        # Without a neutral, the current of one phase returns by another.
        is_known = len(names) == 2 or (names and self.has_neutral)
        if is_known and f"l{phase + 1}" not in names:
            return 0
        is_across = len(names) == 2 and self.has_neutral
        volts = _VOLTS_BETWEEN_PHASES if is_across else PHASE_VOLTS
        return self.full_amperes or self.power / volts


def three_phase_volts(*, has_neutral: bool) -> float:
    """Return the watts of one ampere on each of three phases."""
    return PHASE_VOLTS * (3 if has_neutral else 3**0.5)


@dataclass(frozen=True, kw_only=True)
class Pause:
    """The guard's pause of a load. Turning a load down is a pause too."""

    since: float
    priority: int  # The load's priority when it was paused.
    level: float = 1.0  # The level to restore.


type Pauses = Mapping[str, Pause]  # By the load's id.


class Estimate(NamedTuple):
    """A reading, minus the pauses that it does not show yet, and plus the restores."""

    low: float
    high: float


class Budget(NamedTuple):
    """The running window of a capacity tariff."""

    limit: float  # For the window's mean power.
    seconds: float
    seconds_left: float
    saved_joules: float  # How far the window is under the limit so far.


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits in force."""

    preferred: float
    normal: float
    maximum: float
    amperes: float | None = None
    restore_delay: float = 300.0
    budget: Budget | None = None  # If the preferred limit is what is left of a window.
    is_budget_first: bool = False  # The budget holds for every priority, down to a comfort floor.
    tolerated_excess: float = 0  # Running loads stay on up to this far above their limit.
    reserve_limit: float = inf  # Above this, one more appliance would exceed the tariff.
    pauses_idle: bool = False  # Idle loads are paused too, since their thermostat may start.

    def for_priority(self, priority: int) -> tuple[float, Reason]:
        """Return the limit above which a priority is paused."""
        if priority >= LOW:
            return self.preferred, Reason.OVER_PREFERRED_LIMIT
        if priority >= NORMAL:
            return self.normal, Reason.OVER_NORMAL_LIMIT
        return self.maximum, Reason.OVER_MAX_LIMIT


@dataclass(frozen=True, kw_only=True)
class Readings:
    """The house's power and currents."""

    power: Estimate | None = None
    reported_at: float = NEVER
    currents: dict[int, Estimate] = field(default_factory=dict)
    may_export: tuple[int, ...] = ()  # Phases whose direction cannot be told.
    interval: float = 0  # The seconds between readings.
    stale_seconds: float = STALE_SECONDS
    silent_seconds: float = SILENT_SECONDS
    is_expensive: bool = False
    last_pause: float = NEVER
    last_return: float = NEVER


class Command(NamedTuple):
    """Set a load to a level."""

    load: Load
    level: float
    reason: Reason


@dataclass(frozen=True)
class Decision:
    """What to do, and why each load is running or paused."""

    commands: list[Command] = field(default_factory=list)
    reasons: dict[str, Reason] = field(default_factory=dict)
    is_overloaded: bool = False
