"""Decodes the successive telegrams of one meter, which mostly differ in a few digits.

After a telegram was decoded whole, each line with one number or with the clock is noted as a
`_Place`. If the next telegram differs only in the digits of such lines, only those lines are
parsed, and all other values stay the same objects. Any other telegram is decoded whole.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from ..formats.text.datasets import parse_number, parse_unit
from ..formats.text.telegram import DIGITS_TO_ZERO, decode_telegram
from ..model.connection import Protocol
from ..model.quantities import Quantity
from ..model.reading import Content, Reading, Role, Value
from ..model.status import parse_time

_LINE = re.compile(rb"([\w.:*-]+)\((-?[\d.]+[WS]?)(?:\*([A-Za-z]+))?\)\r?")
_MOST_MISSES, _RETRY_TELEGRAMS = 3, 30
_CRC_LINE = re.compile(rb"[0-9A-Fa-f]{0,4}\s*")


class _Place(NamedTuple):
    start: bytes  # The line before its digits.
    digits: slice
    shape: bytes  # The line with every digit a zero.
    parsers: dict[int, Callable[[str], Content]]  # By the index of the value that each gives.
    sums: dict[int, list[int]]  # The indexes of the parts of each sum that the line is part of.


class TelegramSeries:
    """Gives the same readings as `decode_telegram`, in less than half the time."""

    def __init__(self) -> None:
        """Start without a telegram."""
        self._lines: list[bytes] = []
        self._places: dict[int, _Place] | None = None  # By line number. Noted when first needed.
        self._reading = Reading(Protocol.P1, ())
        self._misses = 0  # The telegrams in a row that were decoded whole.

    def decode(self, text: bytes) -> Reading:
        """Decode a validated telegram."""
        body, _, end = text.rpartition(b"!")
        lines = body.split(b"\n") if _CRC_LINE.fullmatch(end) else []
        # Noting the places costs time, in vain if another kind of line changes in every telegram.
        is_worth_a_try = self._misses < _MOST_MISSES or self._misses % _RETRY_TELEGRAMS == 0
        is_alike = is_worth_a_try and lines and len(lines) == len(self._lines)
        if is_alike and (values := self._changed_values(lines)):
            self._reading, self._misses = replace(self._reading, values=tuple(values)), 0
        else:
            self._misses += 1
            self._reading, self._places = decode_telegram(text, Protocol.P1), None
        self._lines = lines
        return self._reading

    def _changed_values(self, lines: list[bytes]) -> list[Value] | None:
        values = list(self._reading.values)
        if self._places is None:
            self._places = _places(self._lines, values)
        for number, (line, before) in enumerate(zip(lines, self._lines, strict=True)):
            if line == before:
                continue
            place = self._places.get(number)
            if not place or line.translate(DIGITS_TO_ZERO) != place.shape:
                return None
            if not line.startswith(place.start):
                return None
            for index, parse in place.parsers.items():
                if (content := parse(line[place.digits].decode())) is None:
                    return None
                values[index] = values[index].with_content(content)
            for index, parts in place.sums.items():
                total = sum((values[part].value for part in parts), Decimal())  # type: ignore[type-var]
                values[index] = values[index].with_content(total)
        return values


def _places(lines: list[bytes], values: list[Value]) -> dict[int, _Place]:
    indexes = defaultdict(list)
    for index, value in enumerate(values):
        indexes[value.address].append(index)
    sums = {
        index: [part for name in value.address.split("+") for part in indexes[name]]
        for index, value in enumerate(values)
        if "+" in value.address and isinstance(value.value, Decimal)
    }
    text, places = b"\n".join(lines), {}
    for number, line in enumerate(lines):
        # A repeated line gives one value only while its copies are equal.
        if not (match := _LINE.fullmatch(line)) or text.count(b"\n" + match[1] + b"(") != 1:
            continue
        own = indexes[match[1].decode()]
        parsers = _parsers([values[i] for i in own], match[2].decode(), (match[3] or b"").decode())
        own_sums = {index: parts for index, parts in sums.items() if set(own) <= set(parts)}
        if parsers and all(len(p) == values[i].address.count("+") + 1 for i, p in own_sums.items()):
            places[number] = _Place(
                line[: match.start(2)],
                slice(*match.span(2)),
                line.translate(DIGITS_TO_ZERO),
                dict(zip(own, parsers, strict=True)),
                own_sums,
            )
    return places


def _parsers(values: list[Value], digits: str, unit: str) -> list[Callable[[str], Content]]:
    """Return what makes a line's values from its digits, if nothing else went into those."""
    match values:
        case [Value(value=Decimal() as number, submeter=None) as value]:
            is_plain = number == parse_number(digits) and value.unit == (parse_unit(unit) or None)
            return [parse_number] * is_plain
        case [Value(role=Role.FORMER) as raw, Value(quantity=Quantity.CLOCK)]:
            return [str, parse_time] * (raw.value == digits)
    return []
