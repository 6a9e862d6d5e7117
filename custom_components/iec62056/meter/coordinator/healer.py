"""Applies gentler settings to a meter whose polls keep failing."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from homeassistant.config_entries import ConfigEntry

from ...common.clock import now
from ...const import CONF_MANUAL, LOGGER
from ...metering import Meter, MeterError, Reading
from ...metering.checks.healing import Healing, Remedy
from ..store import Memory

# Who has chosen how the rate changes has also chosen that it does.
_ALSO_CHOSEN = {"rate_change": "option"}


class Healer:
    """Keeps what works in the meter's memory. The entry stays as it was set up."""

    def __init__(self, entry: ConfigEntry, memory: Memory, meter: Meter) -> None:
        """Take the meter's present settings for the usual ones."""
        self._title = entry.title
        self._memory = memory
        self._meter = meter
        self._usual = meter.connection
        manual = entry.data.get(CONF_MANUAL, ())
        self._chosen = {*manual, *(_ALSO_CHOSEN.get(name) for name in manual)}
        self._applied: Remedy = {}
        if not self._chosen.isdisjoint([*memory.healing.remedy, *(memory.healing.proven or ())]):
            memory.healing = Healing()

    async def async_read(self, read: Callable[[], Awaitable[Reading]]) -> Reading:
        """Poll with the settings in force. A failed trial of the usual ones costs no reading."""
        healing = self._memory.healing
        healing.review(now())
        self._apply(healing.remedy)
        try:
            reading = await read()
        except MeterError as error:
            remedies = [each for each in self._meter.remedies(error.fault) if self._is_open(each)]
            if not (remedies and healing.failed(remedies, now())):
                raise
            return await self.async_read(read)
        healing.succeeded()
        return reading

    def keep_what_works(self) -> None:
        """Apply the last remedy for good, where no read can be spent on a trial."""
        healing = self._memory.healing
        self._apply(healing.proven or healing.remedy)

    def _is_open(self, remedy: Remedy) -> bool:
        is_new = replace(self._usual, **remedy) != self._usual
        # A meter that stays at its first rate has no change of rate to mend.
        has_change = not (self._usual.option or "").startswith("00")
        return is_new and has_change and self._chosen.isdisjoint(remedy)

    def _apply(self, remedy: Remedy) -> None:
        if remedy == self._applied:
            return
        LOGGER.info("Reading %s with %s", self._title, remedy or "its usual settings")
        undone = {name: getattr(self._usual, name) for name in self._applied}
        self._meter.connection = replace(self._meter.connection, **undone | remedy)
        self._applied = remedy
        self._memory.async_changed(urgent=True)
