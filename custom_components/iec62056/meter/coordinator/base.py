"""What a meter that is polled and one that is listened to have in common."""

import asyncio
from abc import abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE, CONF_SCAN_INTERVAL, EVENT_HOMEASSISTANT_STOP
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed

from ...common.clock import now
from ...const import DOMAIN, LOGGER
from ...metering import Connection, Fault, Meter, MeterError, Reading
from ...metering.model.errors import PORT_FAULTS
from ...metering.model.exchange import Exchange
from ...metering.pacing import retry_seconds
from ..pulse import async_connector
from ..settings import stored_connection
from ..store import Memory
from ..validation.step import Publisher
from .handover import async_take_over
from .port import PortWatch

if TYPE_CHECKING:
    from ..statistics.history.importer import Historian

type MeterEntry = ConfigEntry[MeterCoordinator]

_FRESH_SECONDS = 10
_START_UP_RETRY_SECONDS = 1


class MeterCoordinator(DataUpdateCoordinator[Reading]):
    """Keeps what is known of one meter."""

    config_entry: MeterEntry
    meter: Meter
    # Whether its sensors leave small changes out.
    is_quiet = False
    historian: Historian | None = None

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare; nothing is opened yet."""
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title)
        self.memory = Memory(hass, entry)
        self.publisher = Publisher(hass, entry, self.memory)
        self.interval: float = entry.options[CONF_SCAN_INTERVAL]
        self.exchange = Exchange()
        self.is_new = False  # Its entry has only just been made.
        self.has_current_values = False
        self.duration: float | None = None
        self.failures = 0
        self.last_fault: Fault | None = None
        self._port = PortWatch(hass, entry.data[CONF_DEVICE])
        self._task: asyncio.Task[Any] | None = None

    async def async_load(self) -> None:
        """Take up what the flow has just read, or what was stored."""
        await self.publisher.async_load()
        device, notes = self.config_entry.data[CONF_DEVICE], self.memory.notes
        self.meter = Meter(
            device, self._connection(), self.interval, connector=async_connector(self.hass, device)
        )
        self.duration = notes.readout_seconds
        if handover := async_take_over(self.hass, device, self.meter.connection.address):
            self.is_new = self.memory.reading is None
            await self.publisher.async_continue_statistics(handover.found.reading)
            self.exchange, notes.tried_at = handover.found.exchange, handover.read_at
            self.data = self._accept(handover.found.reading, handover.read_at)
        self._async_resume(now() - (notes.tried_at or float("-inf")), was_found=bool(handover))

    @callback
    def async_start(self) -> None:
        """Begin to read, in the background."""
        self.config_entry.async_on_unload(
            self.hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, self._async_stop)
        )
        self._async_begin()

    @callback
    def async_apply_settings(self) -> bool:
        """Return False: any change of a meter's settings needs a reload."""
        return False

    async def async_read_now(self) -> Reading:
        """Return a fresh reading, or raise the reason why there is none."""
        await self.async_refresh()
        if not self.last_update_success or not self.has_current_values:
            fault = self.last_fault or Fault.SILENCE
            raise HomeAssistantError(translation_domain=DOMAIN, translation_key=fault.value)
        return self.data

    @asynccontextmanager
    async def async_paused(self) -> AsyncIterator[None]:
        """Lend the port to a flow. Whoever takes turns on it need not let go."""
        yield

    @override
    async def async_shutdown(self) -> None:
        """Stop, also in the middle of a readout."""
        await super().async_shutdown()
        await self._async_release_port()
        await self.memory.async_save()

    @abstractmethod
    def _async_begin(self) -> None:
        """Start the first poll, or the listening."""

    @callback
    def _async_resume(self, age: float, *, was_found: bool) -> None:
        """Decide what the last reading is still good for, `age` seconds after it was tried."""
        if not was_found or age > _FRESH_SECONDS:
            self.has_current_values = False
            self.publisher.async_forget_present_values()

    @callback
    @override
    def _async_refresh_finished(self) -> None:
        # The base class is silent from the second failure on, but the count has changed.
        if not self.last_update_success:
            self.async_update_listeners()

    async def _async_use_port[T](self, use: Callable[[], Awaitable[T]]) -> T:
        """Read or listen, once the port is there and unless it is someone else's."""
        while True:
            await self._port.async_check()
            try:
                return await use()
            except MeterError as error:
                if not self._port.is_starting(error):
                    raise
            await asyncio.sleep(_START_UP_RETRY_SECONDS)

    def _connection(self) -> Connection:
        return replace(
            stored_connection(self.config_entry.data),
            scales=self.publisher.scales or None,
            meanings=self.publisher.meanings or None,
        )

    def _accept(self, reading: Reading, time: float) -> Reading:
        known = self.publisher.async_accept(reading, time)
        self.duration = round(self.exchange.seconds, 2)
        if not reading.partial:
            self.memory.notes.readout_seconds = self.duration
        self.has_current_values = True
        self.memory.notes.fault, self.memory.notes.meter_failures = None, 0
        return known

    def _failed(self, error: MeterError) -> UpdateFailed:
        notes, fault = self.memory.notes, error.fault
        self.exchange, self.last_fault, notes.fault = self.meter.exchange, fault, fault.value
        self.failures += 1
        self.publisher.powers.note_failure(now())
        notes.meter_failures += fault not in PORT_FAULTS
        return UpdateFailed(
            translation_domain=DOMAIN,
            translation_key=fault.value,
            retry_after=retry_seconds(self.interval, fault, notes.meter_failures),
        )

    async def _async_release_port(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self.meter.close()

    async def _async_stop(self, _: Event) -> None:
        await self.async_shutdown()
