"""Publishes a large change at once and a small change rarely. Each state is a database row."""

from decimal import Decimal

from ...metering import Quantity, Value
from ...metering.model.quantities import DIMENSIONS, UNIT_SIZE, Dimension

# A large change is at least this many V, A or W, and at least this share of the value.
_POWER_STEP = (50, 0.05)
_STEPS = {
    Dimension.VOLTAGE: (2, 0),
    Dimension.CURRENT: (0.5, 0),
    Dimension.POWER: _POWER_STEP,
    Dimension.REACTIVE_POWER: _POWER_STEP,
    Dimension.APPARENT_POWER: _POWER_STEP,
}
_POWERS = {quantity for quantity, kind in DIMENSIONS.items() if kind is Dimension.POWER}
# Less than a minute, because a value from a long HAN list is already some seconds old.
_LONGEST_HOLD_SECONDS = 50
# Totals are published just before each quarter-hour, where statistics and tariff windows end.
_QUARTER_SECONDS = 900
_LAST_PUSHES = 3
# The energy that a power sensor's states add up to may drift by this many seconds of that power.
_DRIFT_SECONDS = 5
_LEAST_WATTS = 20
_ROUNDING = 1e-9


class StateThrottle:
    """Decides for one sensor whether a push becomes its state."""

    def __init__(self) -> None:
        """Let the first value through."""
        self._shown: Value | None = None
        self._latest: Value | None = None
        self._shown_at = self._written_at = self._latest_at = 0.0
        self._drift_joules = 0.0

    def passes(self, value: Value | None, time: float, *, is_forced: bool = False) -> bool:
        """Return whether to write the state now. `value` is None while the sensor has no value."""
        gap = time - self._latest_at
        is_same = value is self._shown or value == self._shown
        if is_same and value and value.quantity not in _POWERS:
            # An equal state costs no row, and shows that the sensor is alive.
            passes = not 0 <= time + gap - self._written_at <= _LONGEST_HOLD_SECONDS
        else:
            # A helper that integrates a power must see that the power has stayed the same.
            passes = self._is_due(value, time, gap) or is_same or is_forced
        if passes and not is_same:
            self._shown, self._shown_at = value, time
        self._latest, self._latest_at = value, time
        self._written_at = time if passes else self._written_at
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
        if dimension is Dimension.POWER and self._corrects_drift(
            number, shown, (latest - shown) * gap
        ):
            return True
        if dimension not in _STEPS:
            return is_old
        least, share = _STEPS[dimension]
        return is_old or any(
            abs(number - before) + _ROUNDING >= max(least, share * min(abs(number), abs(before)))
            for before in (shown, latest)
        )

    def _corrects_drift(self, number: float, shown: float, missed: float) -> bool:
        """Publish early when skipped updates have biased the time-weighted mean."""
        allowed = max(abs(number), _LEAST_WATTS) * _DRIFT_SECONDS
        self._drift_joules = min(max(self._drift_joules + missed, -3 * allowed), 3 * allowed)
        return abs(self._drift_joules) > allowed and (number - shown) * self._drift_joules > 0


def _number(value: Value | None) -> float | None:
    if value is None or not isinstance(value.value, Decimal):
        return None
    return float(value.value * UNIT_SIZE.get(value.unit or "", 1))
