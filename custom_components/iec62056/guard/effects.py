"""Remembers what has been switched until the meter shows it. Pure."""

from dataclasses import dataclass

from .model import NEVER, Estimate

# A reading this long after a command includes its effect, or there was none.
_SETTLE_SECONDS = 15


@dataclass
class Gauge:
    """One measurement, and the changes that it has yet to show."""

    value: float | None = None
    reported_at: float = NEVER
    _unshown_fall: float = 0.0
    _unshown_rise: float = 0.0
    _switched_at: float = NEVER

    @property
    def estimate(self) -> Estimate | None:
        """The value as it is about to be."""
        if self.value is None:
            return None
        return Estimate(self.value - self._unshown_fall, self.value + self._unshown_rise)

    def report(self, value: float | None, time: float) -> None:
        """Take a reading; None means that the sensor has no value."""
        if value is not None:
            change = 0 if self.value is None else value - self.value
            self._unshown_fall = max(0, self._unshown_fall + min(change, 0))
            self._unshown_rise = max(0, self._unshown_rise - max(change, 0))
            if time - self._switched_at >= _SETTLE_SECONDS:
                self._unshown_fall = self._unshown_rise = 0
            self.reported_at = time
        self.value = value

    def expect(self, change: float, time: float) -> None:
        """Note a command that should change the measurement by this much."""
        self._unshown_fall -= min(change, 0)
        self._unshown_rise += max(change, 0)
        self._switched_at = time

    def withdraw(self, change: float) -> None:
        """Forget the expected change of a command that failed."""
        self._unshown_fall = max(0, self._unshown_fall + min(change, 0))
        self._unshown_rise = max(0, self._unshown_rise - max(change, 0))
