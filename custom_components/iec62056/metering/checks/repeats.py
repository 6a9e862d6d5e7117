"""On a weakly checked link, believes what is new in a reading only when it repeats.

A checksum of one byte passes some damage, and a push without a checksum passes all of it. Damage
hardly ever hits the same place twice in a row, and a real change stays.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from ..model.reading import Reading, Role, Value

# So many readings in a row confirm something new: with a weak checksum, and without any.
_REPEATS, _REPEATS_UNCHECKED = 2, 3
_MOST_ITEMS = 5000
_STEADY_PUSHES = 3
_LONGEST_HOLD_PUSHES = 2
# A smaller change of the last digit is ordinary noise.
_LEAST_FLIP = 4

_Item = tuple[object, ...]


class LayoutCheck:
    """Checks a meter's serial number, maker and model, and each value's address and unit."""

    def __init__(self) -> None:
        """Start with nothing believed."""
        self._believed: set[_Item] = set()
        self._counts: dict[_Item, int] = {}
        self._counted_size = 0
        self._last: Reading | None = None

    def expect(self, reading: Reading) -> None:
        """Believe everything in a reading, as in the last reading before a restart."""
        if len(self._believed) > _MOST_ITEMS:
            self._believed.clear()
        self._believed |= _items(reading) | {(*_place(v), None) for v in reading.values}
        if reading.serial or not reading.partial:
            self._last = reading

    def believes(self, reading: Reading) -> bool:
        """Count a reading, and return whether all that is new in it has now been confirmed."""
        new = _items(reading) - self._believed
        # A short list says nothing about the items of a longer list.
        if not reading.partial or new or len(reading.values) >= self._counted_size - 1:
            self._counts = {item: self._counts.get(item, 0) + 1 for item in new}
            self._counted_size = len(reading.values)
        needed = _REPEATS_UNCHECKED if reading.unchecked_bytes else _REPEATS
        # With nothing to compare, a reading that has a checksum is believed.
        is_first = not self._believed and not reading.unchecked_bytes
        if not is_first and any(self._counts[item] < needed for item in new):
            return False
        if new:
            self.expect(reading)
        return True

    def confirmed_part(self, reading: Reading) -> Reading:
        """Return a reading without what is unconfirmed. An unconfirmed meter has no values."""
        values = [v for v in reading.values if v.role is Role.HIDDEN or _item(v) in self._believed]
        if (last := self._last) and not _identity(reading) <= self._believed:
            values = [replace(value, value=None) for value in values]
            reading = replace(
                reading, serial=last.serial, manufacturer=last.manufacturer, model=last.model
            )
        return replace(reading, values=tuple(values))


class FlippedBitCheck:
    """In a push without a checksum, delays each change that one flipped bit would explain."""

    def __init__(self) -> None:
        """Start with nothing believed."""
        self._believed: dict[str, tuple[Value, int]] = {}  # With the pushes it has not changed for.
        self._doubted: dict[str, tuple[Value | None, int]] = {}  # With the pushes it was held for.
        self._outdated: set[str] = set()

    def note_interruption(self) -> None:
        """From now on, show no value from before the interruption in place of a doubtful value."""
        self._outdated = set(self._believed)

    def checked(self, reading: Reading) -> Reading | None:
        """Return a push with each doubtful value as it was before. The first push gives None."""
        sent = {value.key: value for value in reading.values}
        is_first = not (self._believed or self._doubted)
        values = [self._checked(key, sent.get(key)) for key in sent | self._believed]
        if is_first:
            return None
        doubted = frozenset(self._doubted)
        return replace(reading, values=tuple(filter(None, values)), doubted_keys=doubted)

    def _checked(self, key: str, value: Value | None) -> Value | None:
        """Return what to publish. `value` is None if the push lacks it."""
        believed, steady = self._believed.get(key, (None, 0))
        doubted, held = self._doubted.pop(key, (None, 0))
        is_steady = steady >= _STEADY_PUSHES
        is_confirmed = held and not _may_be_damaged(
            doubted, value, is_steady=is_steady or not believed
        )
        is_doubtful = _may_be_damaged(believed, value, is_steady=is_steady)
        if is_doubtful and not is_confirmed and held < _LONGEST_HOLD_PUSHES:
            self._doubted[key] = value, held + 1
            if believed and key not in self._outdated:
                return believed
            return value and replace(value, value=None)
        self._outdated.discard(key)
        if value is None:
            del self._believed[key]
        else:
            self._believed[key] = value, steady + 1 if value == believed else 0
        return value


def _may_be_damaged(old: Value | None, new: Value | None, *, is_steady: bool) -> bool:
    if old is None or new is None or _form(old) != _form(new):
        return old is not new
    if not (isinstance(old.value, Decimal) and isinstance(new.value, Decimal)):
        return is_steady and old.value != new.value
    digits = -int(new.value.as_tuple().exponent)
    if old.value.as_tuple().exponent != -digits:
        return True  # A damaged decimal point.
    before, after = int(old.value.scaleb(digits)), int(new.value.scaleb(digits))
    change = abs(after - before)
    if not change or (change < _LEAST_FLIP and not is_steady):
        return False
    return any(abs(each - before) <= change / 4 for each in _with_one_bit_flipped(after))


def _with_one_bit_flipped(number: int) -> Iterator[int]:
    """Yield each number that differs in one bit of one ASCII digit, or in the sign."""
    yield -number
    sign, size = -1 if number < 0 else 1, abs(number)
    for place in (10**power for power in range(12)):
        digit = size // place % 10
        for other in (digit ^ bit for bit in (1, 2, 4, 8)):
            if other <= 9:
                yield sign * (size + (other - digit) * place)


def _form(value: Value) -> object:
    return value.quantity, value.unit, type(value.value)


def _identity(reading: Reading) -> set[_Item]:
    names = {"serial": reading.serial, "maker": reading.manufacturer, "model": reading.model}
    return {(kind, name) for kind, name in names.items() if name or not reading.partial}


def _place(value: Value) -> _Item:
    # A damaged address can equal another. The second value's key then ends in #2.
    return value.address, value.key.partition("#")[2], value.submeter and value.submeter.serial


def _item(value: Value) -> _Item:
    # The unit of an assumed value was not sent by the meter.
    return *_place(value), None if value.is_assumed else value.unit


def _items(reading: Reading) -> set[_Item]:
    return _identity(reading) | {_item(v) for v in reading.values if v.role is not Role.HIDDEN}
