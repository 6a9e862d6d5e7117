"""How often one poll may read the meter. No other code repeats a read of a poll.

A poll reads once. It reads again for these reasons, up to `MAX_READS` reads in all:

- Single registers could not be read. The next read is the full readout.
- The data was damaged. Two damaged reads in a row end the poll.
- The daily trial of the usual settings failed. The next read uses the fallback settings again.
- The link has a weak checksum and the reading is unusual, so a second read must confirm it.

With an interval of 15 minutes or more, only the first reason holds. A meter with a battery gets
no trial and no second read of an unusual reading. Within one read, M-Bus and programming mode ask
for a damaged frame again, as their standards require.
"""

from collections.abc import Collection

from .base.battery import has_battery, is_rationed
from .base.reader import Reader, RegistersFailedError
from .checks.anomaly import AnomalyCheck
from .fallback import FallbackSettings
from .model.errors import Fault, MeterError
from .model.reading import Reading

MAX_READS = 4


class Poller:
    """Polls one meter."""

    def __init__(self, reader: Reader, interval: float | None, last: Reading | None) -> None:
        """`interval` is the time between polls. New readings are compared with `last`."""
        self.is_rationed = is_rationed(interval or 0)
        self.fallback: FallbackSettings | None = None
        self._reader = reader
        self._anomalies = AnomalyCheck()
        if last:
            self._anomalies.learn(last)

    async def poll(self, keys: Collection[str] | None) -> Reading:
        """Return a reading, or raise the error of the last read."""
        if self.fallback:
            self.fallback.before_poll()
        may_retry, is_confirming = not self.is_rationed, False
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
                if is_confirming or not self._needs_confirmation(reading):
                    return self._accept(reading)
                may_retry = is_confirming = True
        raise MeterError(Fault.BAD_CHECKSUM)

    def _needs_confirmation(self, reading: Reading) -> bool:
        return (
            self._checks_anomalies
            and not has_battery(self._reader.connection, reading)
            and self._anomalies.is_surprising(reading)
        )

    def _accept(self, reading: Reading) -> Reading:
        if self._checks_anomalies:
            self._anomalies.learn(reading)
        if self.fallback:
            self.fallback.succeeded()
        return reading

    @property
    def _checks_anomalies(self) -> bool:
        return self._reader.is_weakly_checked and not self.is_rationed
