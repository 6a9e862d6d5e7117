"""Lets real changes through at once and noise rarely: each new state is a database row. Pure."""

from decimal import Decimal

from ...metering import Quantity, Value
from ...metering.model.quantities import DIMENSIONS, UNIT_SIZE, Dimension

# What is a real change: so much in V, A or W, and so large a share.
_POWER_STEP = (50, 0.05)
_STEPS = {
    Dimension.VOLTAGE: (2, 0),
    Dimension.CURRENT: (0.5, 0),
    Dimension.POWER: _POWER_STEP,
    Dimension.REACTIVE_POWER: _POWER_STEP,
    Dimension.APPARENT_POWER: _POWER_STEP,
}
# Under a minute, since a value of a long list is already some seconds old.
_LONGEST_HOLD_SECONDS = 50
# Statistics close on the hour, and tariffs on the quarter.
_QUARTER_SECONDS = 900
_LAST_PUSHES = 3
# The states of a power may be ahead of the truth, or behind, by its energy in this time.
_DEBT_SECONDS = 5
_LEAST_WATTS = 20
_ROUNDING = 1e-9


class Sieve:
    """Decides for one sensor whether a push becomes its state."""

    def __init__(self) -> None:
        """Let the first value through."""
        self._shown: Value | None = None
        self._latest: Value | None = None
        self._shown_at = self._latest_at = 0.0
        self._debt = 0.0

    def passes(self, value: Value | None, time: float, *, is_forced: bool = False) -> bool:
        """Take the sensor's value, which is None while it has none."""
        gap = time - self._latest_at
        # An equal state costs no row, and shows that the sensor is alive.
        is_same = value == self._shown
        passes = self._is_due(value, time, gap) or is_same or is_forced
        self._latest, self._latest_at = value, time
        if passes and not is_same:
            self._shown, self._shown_at = value, time
        return passes

    def _is_due(self, value: Value | None, time: float, gap: float) -> bool:
        if value is None or self._shown is None or not 0 <= gap < _LONGEST_HOLD_SECONDS:
            return True
        is_old = time + gap - self._shown_at > _LONGEST_HOLD_SECONDS
        number, shown, latest = _number(value), _number(self._shown), _number(self._latest)
        if number is None or shown is None or latest is None:
            return is_old or value.quantity is not Quantity.CLOCK
        if value.is_total:
            return is_old or -time % _QUARTER_SECONDS <= _LAST_PUSHES * gap + 1
        dimension = DIMENSIONS.get(value.quantity)
        if dimension is Dimension.POWER and self._repays(number, shown, (latest - shown) * gap):
            return True
        if dimension not in _STEPS:
            return is_old
        least, share = _STEPS[dimension]
        return is_old or any(
            abs(number - before) + _ROUNDING >= max(least, share * min(abs(number), abs(before)))
            for before in (shown, latest)
        )

    def _repays(self, number: float, shown: float, missed: float) -> bool:
        """Keep the mean of the states true, by passing a value that makes up for their error."""
        allowed = max(abs(number), _LEAST_WATTS) * _DEBT_SECONDS
        self._debt = min(max(self._debt + missed, -3 * allowed), 3 * allowed)
        return abs(self._debt) > allowed and (number - shown) * self._debt > 0


def _number(value: Value | None) -> float | None:
    if value is None or not isinstance(value.value, Decimal):
        return None
    return float(value.value * UNIT_SIZE.get(value.unit or "", 1))
