"""Publishes a large change at once and a small change rarely. Each state is a database row."""

from ...metering import Quantity, Value
from ...metering.model.quantities import DIMENSIONS, Dimension

# A large change is at least this many V, A or W, and at least this share of the value.
_POWER_STEP = (50, 0.05)
_STEPS_BY_DIMENSION = {
    Dimension.VOLTAGE: (2, 0),
    Dimension.CURRENT: (0.5, 0),
    Dimension.POWER: _POWER_STEP,
    Dimension.REACTIVE_POWER: _POWER_STEP,
    Dimension.APPARENT_POWER: _POWER_STEP,
}
_STEPS = {quantity: _STEPS_BY_DIMENSION.get(kind) for quantity, kind in DIMENSIONS.items()}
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
        self._shown_number: float | None = None
        self._latest_number: float | None = None
        self._shown_at = self._written_at = self._latest_at = 0.0
        self._drift_joules = 0.0

    def passes(self, value: Value | None, time: float, *, is_forced: bool = False) -> bool:
        """Return whether to write the state now. `value` is None while the sensor has no value."""
        gap, self._latest_at = time - self._latest_at, time
        if value is None or not (value is self._latest is self._shown):
            latest = self._latest_number
            self._latest, self._latest_number = value, value.in_base_unit if value else None
            is_due = self._is_due(value, latest, time, gap) or is_forced
            if value and self._latest_number == self._shown_number and value == self._shown:
                self._shown = value
            elif is_due:
                self._shown, self._shown_number = value, self._latest_number
                self._shown_at = self._written_at = time
                return True
            else:
                return False
        # An equal state costs no row. It shows that the sensor is alive, and a helper that
        # integrates a power sees that the power has stayed the same.
        seconds = _DRIFT_SECONDS if value.quantity in _POWERS else _LONGEST_HOLD_SECONDS
        if 0 <= time + gap - self._written_at <= seconds:
            return False
        self._written_at = time
        return True

    def _is_due(self, value: Value | None, latest: float | None, time: float, gap: float) -> bool:
        if value is None or self._shown is None or not 0 <= gap < _LONGEST_HOLD_SECONDS:
            return True
        is_old = time + gap - self._shown_at > _LONGEST_HOLD_SECONDS
        number, shown = self._latest_number, self._shown_number
        if number is None or shown is None or latest is None:
            return is_old or value.quantity is not Quantity.CLOCK
        if value.is_total:
            return is_old or -time % _QUARTER_SECONDS <= _LAST_PUSHES * gap + 1
        if value.quantity in _POWERS and self._corrects_drift(
            number, shown, (latest - shown) * gap
        ):
            return True
        if is_old or not (step := _STEPS.get(value.quantity)):
            return is_old
        return _is_large(number, shown, *step) or _is_large(number, latest, *step)

    def _corrects_drift(self, number: float, shown: float, missed: float) -> bool:
        """Publish early when skipped updates have biased the time-weighted mean."""
        allowed = max(abs(number), _LEAST_WATTS) * _DRIFT_SECONDS
        self._drift_joules = min(max(self._drift_joules + missed, -3 * allowed), 3 * allowed)
        return abs(self._drift_joules) > allowed and (number - shown) * self._drift_joules > 0


def _is_large(number: float, before: float, least: float, share: float) -> bool:
    change = abs(number - before) + _ROUNDING
    return change >= least and change >= share * min(abs(number), abs(before))
