"""Reads the present values of a meter that keeps them in a second readout, as EMH's do."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace

from ..model.errors import PORT_FAULTS, MeterError
from ..model.quantities import MEASUREMENTS, Quantity
from ..model.reading import Reading, Role, Value

_FAILURES_TO_GIVE_UP, _RETRY_SECONDS = 3, 3600
_WANTED = {Quantity.VOLTAGE, Quantity.CURRENT}


class SecondTable:
    """A table that fails three times in a row is not asked for again for an hour."""

    def __init__(self) -> None:
        """Start without having asked."""
        self._values: tuple[Value, ...] = ()
        self._failures = 0
        self._resting_until = float("-inf")

    async def added_to(self, reading: Reading, read: Callable[[], Awaitable[Reading]]) -> Reading:
        """Return a reading with the table's present values. They are unknown if the table fails."""
        if {v.quantity for v in reading.values if v.role is not Role.HIDDEN} >= _WANTED:
            return reading
        now = asyncio.get_running_loop().time()
        present: tuple[Value, ...] = ()
        if now >= self._resting_until:
            try:
                present = _present_values(await read(), reading)
            except MeterError as error:
                if error.fault in PORT_FAULTS:
                    raise
            self._failures = 0 if present else self._failures + 1
            if self._failures >= _FAILURES_TO_GIVE_UP:
                self._resting_until = now + _RETRY_SECONDS
        self._values = present or tuple(replace(value, value=None) for value in self._values)
        keys = {value.key for value in reading.values}
        added = (value for value in self._values if value.key not in keys)
        return replace(reading, values=(*reading.values, *added))


def _present_values(table: Reading, main: Reading) -> tuple[Value, ...]:
    if table.serial not in (None, main.serial):
        return ()
    keys = {value.key for value in main.values}
    return tuple(
        value
        for value in table.values
        if value.quantity in MEASUREMENTS | {Quantity.POWER_FACTOR}
        and value.key.endswith(".7.0")
        and value.key not in keys
    )
