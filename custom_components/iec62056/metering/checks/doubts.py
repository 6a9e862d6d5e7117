"""Applies the rule of `beliefs.py` to the readings of a link with a weak checksum, or with none.

A reading has a layout (serial number, maker, model, and each value's address and unit) and values.
A doubted layout puts the whole reading in doubt, since a damaged address can be another's.

| Link                              | Values agree if      | While something is doubted    |
|-----------------------------------|----------------------|-------------------------------|
| Polled                            | `_is_usual`          | The poll reads again          |
| Polled, with a battery            | Always               | The doubted part is left out  |
| Pushed, with a one-byte checksum  | Always               | The believed value stays      |
| Pushed, without a checksum        | `_is_no_flipped_bit` | The believed value stays      |

Two readings in a row confirm a change. It takes three for a line that a push lacks, and for a new
layout without a checksum. In a poll, the second read settles the values, whatever the first had.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from decimal import Decimal
from typing import Any

from .. import moved
from ..model.quantities import Quantity
from ..model.reading import Reading, Role, Value
from .beliefs import Beliefs, Known

_REPEATS, _MORE_REPEATS = 2, 3
_STEADY_POLLS, _STEADY_PUSHES = 5, 3
_LONGEST_HOLD_PUSHES, _MOST_LINES = 2, 5000
_VOLTAGE_SHARE = Decimal("0.03")
# A smaller change of the last digit is ordinary noise.
_LEAST_FLIP = 4
_IDENTITY = ("serial", "manufacturer", "model")
_LENGTH = "(length)"  # Shows lost bytes, since most meters' pushes have a fixed length.


class DoubtCheck:
    """What is believed of one meter."""

    def __init__(self) -> None:
        """Start with nothing believed."""
        self._layout: Beliefs[str | None] = Beliefs()
        self._values: Beliefs[Value] = Beliefs()
        self._doubted_size = 0

    def expect(self, reading: Reading) -> None:
        """Believe the layout of a reading, such as the last reading before a restart."""
        self._layout.accept(_layout_of(reading))

    def learn(self, reading: Reading) -> None:
        """Believe a whole reading."""
        self.expect(reading)
        self._values.accept(_values_of(reading))

    def is_surprising(self, reading: Reading) -> bool:
        """Return whether a poll would read again, without counting the reading."""
        return not deepcopy(self).believes(reading)

    def believes(self, reading: Reading, *, is_reread: bool = False) -> bool:
        """Count a polled reading, and return whether nothing in it is doubted or missing.

        A reread settles the values, since some meters' values really surprise in every readout.
        """
        values, layout = _values_of(reading), _layout_of(reading)
        doubted = self._doubted_layout(reading, layout)
        if self._values.believed:
            self._values.end_doubts({})
            unusual = self._values.judge(values, _is_usual, _REPEATS)
            unusual |= set() if reading.partial else self._values.missing(values, _REPEATS)
        else:  # After a restart only the layout is known.
            unusual = set() if reading.partial else self._layout.believed.keys() - layout
        if doubted or (unusual and not is_reread):
            return False
        self._layout.accept(layout)
        self._values.accept(values)
        return True

    def believed_part(self, reading: Reading) -> Reading:
        """Count a reading that cannot be repeated now, and return it without what is doubted."""
        layout = _layout_of(reading)
        doubted = self._doubted_layout(reading, layout)
        self._layout.accept(layout, doubted)
        values = tuple(value for value in reading.values if _place(value) not in doubted)
        if doubted.isdisjoint(_IDENTITY):
            return replace(reading, values=values)
        known = self._layout.believed
        names: Any = {name: known[name].content or None for name in _IDENTITY if name in known}
        return replace(reading, values=tuple(v.with_content(None) for v in values), **names)

    def believed_push(self, reading: Reading) -> Reading | None:
        """Count a push, and return it with the believed value for each doubted or missing value."""
        beliefs, values, doubted = self._values, _values_of(reading), set()
        if reading.unchecked_bytes:
            values[_LENGTH] = Value(_LENGTH, "", str(reading.unchecked_bytes))
            beliefs.end_doubts(values)
            doubted = beliefs.judge(values, _is_no_flipped_bit, _REPEATS)
        missing = set() if reading.partial else beliefs.missing(values, _MORE_REPEATS)
        layout = _layout_of(reading)
        if self._doubted_layout(reading, layout) or _LENGTH in doubted:
            return None
        self._layout.accept(layout)
        beliefs.accept(values, doubted)
        for key in (kept := frozenset(doubted | missing)):
            known = beliefs.believed.get(key)
            values[key] = known.content if known else values[key].with_content(None)
        values.pop(_LENGTH, None)
        return replace(reading, values=tuple(values.values()), doubted_keys=kept)

    def note_interruption(self) -> None:
        """Forget the values, so that no value from before stands in for a doubted value."""
        self._values = Beliefs()

    def _doubted_layout(self, reading: Reading, layout: dict[str, str | None]) -> set[str]:
        if not (self._layout.believed or reading.unchecked_bytes):
            return set()  # With nothing to compare, a reading that has a checksum is believed.
        repeats = _MORE_REPEATS if reading.unchecked_bytes else _REPEATS
        doubted = self._layout.judge(layout, lambda _, unit: unit is None, repeats)
        # A short list says nothing about the lines of a longer list.
        if doubted or not reading.partial or len(layout) >= self._doubted_size - 1:
            self._layout.end_doubts(layout)
            self._doubted_size = len(layout)
        if len(self._layout.believed) > _MOST_LINES:
            self._layout.missing(layout, 1)
        return doubted


def _values_of(reading: Reading) -> dict[str, Value]:
    return {value.key: value for value in reading.values}


def _layout_of(reading: Reading) -> dict[str, str | None]:
    # The unit of an assumed value was not sent by the meter.
    shown = (value for value in reading.values if value.role is not Role.HIDDEN)
    names = {name: getattr(reading, name) or "" for name in _IDENTITY}
    return {
        **{name: text for name, text in names.items() if text or not reading.partial},
        **{_place(value): None if value.is_assumed else value.unit for value in shown},
    }


def _place(value: Value) -> str:
    # A damaged address can equal another. The second value's key then ends in #2.
    return (
        f"{value.address}#{value.key.partition('#')[2]}#{value.submeter and value.submeter.serial}"
    )


def _form(value: Value) -> object:
    """Return what changes with a damaged unit or decimal point."""
    content = value.value
    kind = content.as_tuple().exponent if isinstance(content, Decimal) else type(content)
    return value.address, value.unit, kind


def _is_usual(known: Known[Value], value: Value) -> bool:
    """Two equal errors pass an XOR, and nearly always one of them changes something constant."""
    old, new = known.content.value, value.value
    if _form(known.content) != _form(value):
        return False
    if isinstance(old, Decimal) and isinstance(new, Decimal):
        if value.quantity is Quantity.VOLTAGE and abs(new - old) > old * _VOLTAGE_SHARE:
            return False
        if value.is_total and new < old:
            return False
    return known.count < _STEADY_POLLS


def _is_no_flipped_bit(known: Known[Value], value: Value) -> bool:
    """Return whether a change is not what one flipped bit would make of the known value."""
    old, new, is_steady = known.content.value, value.value, known.count >= _STEADY_PUSHES
    if known.age >= _LONGEST_HOLD_PUSHES:
        return True  # The value really changes with every push.
    if known.key == _LENGTH:
        return not known.count  # Only while the length changes anyway.
    if _form(known.content) != _form(value):
        return False
    if not (isinstance(old, Decimal) and isinstance(new, Decimal)):
        return not is_steady
    digits = -int(new.as_tuple().exponent)
    before, after = int(old.scaleb(digits)), int(new.scaleb(digits))
    change = abs(after - before)
    if change < _LEAST_FLIP and not is_steady:
        return True
    return all(abs(each - before) > change / 4 for each in _with_one_bit_flipped(after))


def _with_one_bit_flipped(number: int) -> Iterator[int]:
    """Yield each number that differs in one bit of one ASCII digit, or in the sign."""
    yield -number
    sign, size = -1 if number < 0 else 1, abs(number)
    for place in (10**power for power in range(12)):
        digit = size // place % 10
        for other in (digit ^ bit for bit in (1, 2, 4, 8)):
            if other <= 9:
                yield sign * (size + (other - digit) * place)


__getattr__ = moved.old_names(__name__)
