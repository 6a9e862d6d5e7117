"""How often one poll may read the meter. No other code repeats a read of a poll.

A poll reads once. It reads again for these reasons, up to `MAX_READS` reads in all:

- Single registers could not be read. The next read is the full readout.
- The data was damaged. Two damaged reads in a row end the poll.
- The daily trial of the usual settings failed. The next read uses the fallback settings again.
- The checksum is weak and something in the reading is doubted or missing (`checks/doubts.py`).

With an interval of 15 minutes or more, only the first reason holds. A meter with a battery gets
no trial and no second read of an unusual reading. In both cases, what is new is left out until the
next poll repeats it. Within one read, M-Bus and programming mode ask for a damaged frame again, as
their standards require.
"""

from collections.abc import Collection

from .base.battery import has_battery, is_rationed
from .base.reader import Reader, RegistersFailedError
from .checks.doubts import DoubtCheck
from .fallback import FallbackSettings
from .model.errors import Fault, MeterError
from .model.reading import Reading

MAX_READS = 4


class Poller:
    """Polls one meter."""

    def __init__(self, reader: Reader, interval: float | None, doubts: DoubtCheck) -> None:
        """`interval` is the time between polls."""
        self.is_rationed = is_rationed(interval or 0)
        self.fallback: FallbackSettings | None = None
        self._reader, self._doubts = reader, doubts

    async def poll(self, keys: Collection[str] | None) -> Reading:
        """Return a reading, or raise the error of the last read."""
        if self.fallback:
            self.fallback.before_poll()
        may_retry, is_reread = not self.is_rationed, False
        for reads_left in reversed(range(MAX_READS)):
            try:
                reading = await self._reader.read_once(keys)
            except RegistersFailedError:
                keys = None
            except MeterError as error:
                if reads_left and may_retry and error.fault in self._reader.worth_a_retry:
                    may_retry = False
                elif not (self.fallback and self.fallback.failed(error.fault) and reads_left):
                    raise
            else:
                if accepted := self._accepted(reading, is_reread=is_reread):
                    if self.fallback:
                        self.fallback.succeeded()
                    return accepted
                may_retry = is_reread = True
        raise MeterError(Fault.BAD_CHECKSUM)

    def _accepted(self, reading: Reading, *, is_reread: bool) -> Reading | None:
        """Return the poll's result, or None if another read must confirm the reading."""
        if not self._reader.is_weakly_checked:
            return reading
        if self.is_rationed or has_battery(self._reader.connection, reading):
            return self._doubts.believed_part(reading)
        return reading if self._doubts.believes(reading, is_reread=is_reread) else None
