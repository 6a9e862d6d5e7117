"""Detects a reading that is unlike earlier readings, as after damage that a checksum missed.

Without parity, two equal errors pass an XOR. Most of a readout never changes, so nearly always
one of the two errors changes something that was constant.
"""

from decimal import Decimal

from .. import moved
from ..model.quantities import Quantity
from ..model.reading import Reading, Value

_STEADY_READINGS, _MOST_DOUBTED = 5, 3
_VOLTAGE_SHARE = Decimal("0.03")


class AnomalyCheck:
    """Remembers each register's last value, and for how many readings it has not changed."""

    def __init__(self) -> None:
        """Start with nothing to compare."""
        self._known: dict[str, tuple[Value, int]] = {}
        self._title: str | None = None

    def is_surprising(self, reading: Reading) -> bool:
        """Return whether a second read must confirm this reading."""
        if self._title is None:
            return False
        if not reading.partial and len(reading.values) != len(self._known):
            return True
        return reading.title != self._title or any(map(self._is_surprising, reading.values))

    def learn(self, reading: Reading) -> None:
        """Remember an accepted reading."""
        known = dict(self._known) if reading.partial else {}
        for value in reading.values:
            before, count = self._known.get(value.key, (None, _STEADY_READINGS))
            # A new register counts as constant until it changes.
            is_steady = before is None or before.value == value.value
            known[value.key] = (value, count + 1 if is_steady else 0)
        self._known, self._title = known, reading.title

    def _is_surprising(self, value: Value) -> bool:
        before, count = self._known.get(value.key, (None, 0))
        if before is None or _shape(before) != _shape(value):
            return True
        if before.value == value.value:
            return False
        if isinstance(value.value, Decimal) and isinstance(before.value, Decimal):
            change = value.value - before.value
            if value.quantity is Quantity.VOLTAGE and abs(change) > before.value * _VOLTAGE_SHARE:
                return True
            if value.is_total and change < 0:
                return True
        return count >= _STEADY_READINGS


class LengthCheck:
    """Detects lost bytes in a push without a checksum. Most meters' pushes have a fixed length."""

    def __init__(self) -> None:
        """Start with nothing to compare."""
        self._length, self._is_steady = 0, False
        self._doubted: list[int] = []

    def believes(self, reading: Reading) -> bool:
        """Return whether to accept a push. A new length is accepted when it repeats."""
        if not (length := reading.unchecked_bytes):
            return True
        is_new = length != self._length and length not in self._doubted
        if is_new and self._is_steady and len(self._doubted) < _MOST_DOUBTED:
            self._doubted.append(length)
            return False
        self._length, self._is_steady, self._doubted = length, not is_new, []
        return True


def _shape(value: Value) -> object:
    content = value.value
    form = content.as_tuple().exponent if isinstance(content, Decimal) else type(content)
    return value.address, value.unit, form


__getattr__ = moved.old_names(__name__)
