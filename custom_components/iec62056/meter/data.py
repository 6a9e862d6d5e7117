"""What validation remembers of a meter, and what it produces. Everything here is frozen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, Self

from ..metering import Reading, Value
from ..metering.checks.freshness import Freshness
from ..metering.checks.scale import ScaleCheck
from ..metering.checks.totals import Jump, Point, TotalsGuard
from ..metering.model.net import NetValues, is_one_phase
from ..metering.rate import Rate

_NAMES = attrgetter("manufacturer", "model", "serial", "firmware")
_KIND = attrgetter("identity", "quantity", "role")


class Moment(NamedTuple):
    """The time of a reading on both clocks, in seconds."""

    wall: float
    monotonic: float


class Aliases(NamedTuple):
    """Keeps entities with their values when a value's identity or a submeter's serial changes."""

    # The identity that an entity has, by the identity under which its value now arrives.
    identities: Mapping[str, str] = {}
    # The serial number that a submeter's device has, by the serial number that now arrives.
    serials: Mapping[str, str] = {}
    # Values that an older version stored, and that have not arrived since the upgrade.
    unmatched: tuple[str, ...] = ()
    # The meter was replaced, and its first reading has not arrived.
    is_new_meter: bool = False


@dataclass(frozen=True, kw_only=True)
class MeterState:
    """The input and output of validation. A step copies a check before it changes the check."""

    # Stored across restarts.
    reading: Reading | None = None  # The latest of every value, as published.
    read_at: float | None = None  # Seconds since the epoch.
    totals: TotalsGuard = field(default_factory=TotalsGuard)
    # Of each total of a meter that the user has yet to accept: the first and the last, with times.
    first_seen: Mapping[str, Sequence[float]] = field(default_factory=dict)
    net_powers: frozenset[str] = frozenset()  # The identities that have ever been net power.
    aliases: Aliases = field(default_factory=Aliases)
    # The settings with which `reading` was made. Also stored.
    scaling: Mapping[str, float | None] | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)
    replacements: int | None = None
    # In memory only.
    read_at_monotonic: float | None = None
    held: frozenset[str] = frozenset()  # The identities of the totals that are held back.
    is_other_meter: bool = False
    is_locked: bool = False  # The meter withholds values until its PIN is entered.
    last_sent: Reading | None = None
    scale_check: ScaleCheck = field(default_factory=ScaleCheck)
    freshness: Freshness = field(default_factory=Freshness)
    rates: Mapping[str, Rate] = field(default_factory=dict)  # By the identity of their total.
    powers: Mapping[str, Value] = field(default_factory=dict)  # Calculated. By the same identity.

    @cached_property
    def values(self) -> Mapping[str, Value]:
        """The published values, by identity."""
        return {value.identity: value for value in self.reading.values} if self.reading else {}

    @cached_property
    def layout(self) -> object:
        """All that decides which devices and entities exist. It is equal in most readings."""
        return self.reading and (_NAMES(self.reading), [*map(_KIND, self.reading.values)])

    @cached_property
    def net(self) -> NetValues:
        """The net power and currents of the published values, whatever their age."""
        values = self.values.values()
        return NetValues(values, is_one_phase=is_one_phase(values))

    def with_totals_only(self) -> Self:
        """Return the state with every value but the totals blanked. An old total is still true."""
        if self.reading is None:
            return self
        values = (v if v.is_total else replace(v, value=None) for v in self.reading.values)
        return replace(self, reading=replace(self.reading, values=tuple(values)))


class Gap(NamedTuple):
    """Two successive readings of a total, with no jump between them."""

    before: Point
    after: Point
    resolution: float


class Redefinition(NamedTuple):
    """A value that now measures something else, so that its entity must be created again."""

    old: Value
    new: Value


@dataclass(frozen=True, kw_only=True)
class MeterData:
    """The result of validating one reading. This is `coordinator.data`."""

    state: MeterState
    is_current: bool = False  # The values are recent enough to be shown.
    # What this reading has changed.
    fresh: tuple[Value, ...] = ()  # Without those kept from an earlier reading.
    jumps: tuple[tuple[Value, Jump], ...] = ()
    gaps: Mapping[str, Gap] = field(default_factory=dict)  # By the key of their total.
    hourly_totals: tuple[Value, ...] = ()  # The totals at the full hour that has just passed.
    redefined: tuple[Redefinition, ...] = ()
    # Added by the coordinator, for the diagnostic sensors.
    failures: int = 0
    readout_seconds: float | None = None

    @property
    def values(self) -> Mapping[str, Value]:
        """The published values, by identity."""
        return self.state.values

    @cached_property
    def fresh_net(self) -> NetValues:
        """The net power and currents of this reading alone."""
        return NetValues(self.fresh, is_one_phase=is_one_phase(self.values.values()))
