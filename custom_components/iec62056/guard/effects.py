"""Remembers what has been switched until the meter shows it. Pure."""

from dataclasses import dataclass, field

from .model import NEVER, Estimate

# A reading this long after a command includes its effect, or there was none.
_SETTLE_SECONDS = 15


@dataclass
class Effect:
    """The part of a command's effect that the meter has yet to show."""

    change: float
    since: float


@dataclass
class Gauge:
    """One measurement, and the changes that it has yet to show."""

    value: float | None = None
    reported_at: float = NEVER
    _effects: list[Effect] = field(default_factory=list)

    @property
    def estimate(self) -> Estimate | None:
        """The value as it is about to be."""
        if self.value is None:
            return None
        return Estimate(
            self.value + sum(min(effect.change, 0) for effect in self._effects),
            self.value + sum(max(effect.change, 0) for effect in self._effects),
        )

    def report(self, value: float | None, time: float) -> None:
        """Take a reading; None means that the sensor has no value."""
        if value is not None:
            change = 0 if self.value is None else value - self.value
            for effect in self._effects:
                if effect.change * change > 0:
                    shown = min(effect.change, change, key=abs)
                    effect.change -= shown
                    change -= shown
            self._effects = [e for e in self._effects if time - e.since < _SETTLE_SECONDS]
            self.reported_at = time
        self.value = value

    def expect(self, change: float, time: float) -> Effect:
        """Note a command that should change the measurement by this much."""
        self._effects.append(effect := Effect(change, time))
        return effect
