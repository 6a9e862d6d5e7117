"""Estimates a measurement while the meter does not show the last commands yet."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median_low

from .model import NEVER, SILENT_SECONDS, STALE_SECONDS, Estimate

# A reading this long after a command includes its effect, or there was none.
SETTLE_SECONDS = 15
_GAPS_KEPT, _GAPS_NEEDED = 5, 2
_LONGEST_INTERVAL = 900


@dataclass
class Effect:
    """The part of a command's effect that the meter has yet to show."""

    change: float
    since: float


@dataclass
class EffectEstimator:
    """One measurement, and the changes that the meter has yet to show.

    After a reading of 6000 W and a pause of 2000 W, the estimate is 4000 to 6000 W. Pausing goes by
    the low end and restoring by the high end, so no excess or headroom is acted on twice.
    """

    value: float | None = None
    reported_at: float = NEVER
    known_interval: float | None = None  # The seconds between reports, where the sensor tells them.
    _effects: list[Effect] = field(default_factory=list)
    _gaps: deque[float] = field(default_factory=lambda: deque(maxlen=_GAPS_KEPT))

    @property
    def interval(self) -> float:
        """The usual seconds between reports. A single outage does not change this."""
        learnt = median_low(self._gaps) if len(self._gaps) >= _GAPS_NEEDED else 0
        return min(self.known_interval or learnt, _LONGEST_INTERVAL)

    @property
    def stale_seconds(self) -> float:
        """The age at which a reading is no longer acted on."""
        return max(STALE_SECONDS, 1.5 * self.interval)

    @property
    def silent_seconds(self) -> float:
        """The age at which the sensor counts as dead, and the loads are restored."""
        return max(SILENT_SECONDS, 3 * self.interval)

    @property
    def estimate(self) -> Estimate | None:
        """The value once the last commands have taken effect."""
        if self.value is None:
            return None
        return Estimate(
            self.value + sum(min(effect.change, 0) for effect in self._effects),
            self.value + sum(max(effect.change, 0) for effect in self._effects),
        )

    def fresh_value(self, now: float) -> float | None:
        """Return the last reading, unless that is stale."""
        return self.value if now - self.reported_at <= self.stale_seconds else None

    def report(self, value: float | None, time: float) -> None:
        """Take a reading; None means that the sensor has no value."""
        if value is not None:
            change = 0 if self.value is None else value - self.value
            for effect in self._effects:
                if effect.change * change > 0:
                    shown = min(effect.change, change, key=abs)
                    effect.change -= shown
                    change -= shown
            self._effects = [e for e in self._effects if time - e.since < SETTLE_SECONDS]
            if self.value and time > self.reported_at:
                self._gaps.append(time - self.reported_at)
            self.reported_at = max(time, self.reported_at)
        self.value = value

    def expect(self, change: float, time: float) -> Effect:
        """Note a command that should change the measurement by this much."""
        self._effects.append(effect := Effect(change, time))
        return effect
