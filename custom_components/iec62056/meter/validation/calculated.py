"""The powers that are worked out of a meter's totals."""

from decimal import Decimal

from ...metering import Quantity, Reading, Role, Value
from ...metering.checks.rate import Rate
from ...metering.model.quantities import UNIT_SIZE

# A total's key, and the power whose sum it is.
_POWERS = {
    "1.8.0": Quantity.POWER_IMPORT,
    "2.8.0": Quantity.POWER_EXPORT,
    "15.8.0": Quantity.POWER_ABSOLUTE,
}
_SENT = {Quantity.POWER, *_POWERS.values()}
_MISSED_READINGS = 2
_LEAST_OUTAGE_SECONDS = 60


class CalculatedPowers:
    """Follows each total. `values` are keyed as their totals are."""

    def __init__(self, ratio: float, interval: float) -> None:
        """`ratio` is the current transformer's, and `interval` the time between readings."""
        self.values: dict[str, Value] = {}
        self._rates = {key: Rate() for key in _POWERS}
        self._ratio = ratio
        self._longest_gap = _MISSED_READINGS * interval + _LEAST_OUTAGE_SECONDS
        self._read_at = 0.0

    def add(self, reading: Reading, time: float, held: set[str], broken: set[str]) -> None:
        """Take a reading as the meter sent it, and which of its totals are held or have broken."""
        self._read_at = time
        for total in reading.values:
            if not (total.is_total and (rate := self._rates.get(total.key))):
                continue
            if total.key in broken:
                rate.reset()
            watts = None
            if isinstance(total.value, Decimal) and total.key not in held:
                size = UNIT_SIZE[total.unit or ""]
                watts = rate.add(float(total.value * size), total.resolution, time)
            number = None if watts is None else Decimal(round(watts * self._ratio))
            self.values[total.key] = Value(
                total.key, total.address, number, "W", _POWERS[total.key]
            )

    def note_failure(self, time: float) -> None:
        """Start anew after an outage: the mean across it would pass for the present."""
        if time - self._read_at > self._longest_gap:
            for rate in self._rates.values():
                rate.reset()


def calculable(values: list[Value]) -> dict[str, Value]:
    """Return a power for each of these totals. It is a main one if the meter sends no power."""
    sends_power = any(v.quantity in _SENT and v.role is not Role.HIDDEN for v in values)
    return {
        total.key: Value(
            total.key,
            total.address,
            None,
            "W",
            _POWERS[total.key],
            role=Role.EXTRA if sends_power else total.role,
        )
        for total in values
        if total.is_total and total.key in _POWERS
    }
