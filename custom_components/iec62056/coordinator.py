"""Polls a meter, or listens to one that pushes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from datetime import timedelta
from typing import Any, override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import (
    CONF_DEVICE,
    CONF_SCAN_INTERVAL,
    EVENT_HOMEASSISTANT_STOP,
)
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed

from .common.clock import now
from .const import CONF_REGISTER_READS, DOMAIN, LOGGER
from .meter.handover import async_take_over
from .meter.memory import Memory
from .meter.password import Password
from .meter.publisher import Publisher
from .metering.meter import Meter
from .metering.model.connection import Connection
from .metering.model.errors import KEY_FAULTS, PORT_FAULTS, Fault, MeterError
from .metering.model.exchange import Exchange
from .metering.model.reading import Reading
from .metering.pacing import is_rationed, retry_seconds

type MeterEntry = ConfigEntry[MeterCoordinator]

_RECONNECT_SECONDS = 5
_FRESH_SECONDS = 10


class MeterCoordinator(DataUpdateCoordinator[Reading]):
    """Keeps what is known of one meter."""

    config_entry: MeterEntry
    meter: Meter

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare; nothing is opened yet."""
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title)
        self.memory = Memory(hass, entry)
        self.publisher = Publisher(hass, entry, self.memory)
        self.interval: float = entry.options[CONF_SCAN_INTERVAL]
        self.exchange = Exchange()
        self.has_current_values = False
        self.duration: float | None = None
        self.failures = 0
        self.last_fault: Fault | None = None
        self._password = Password(hass, entry, self.memory)
        self._published_at = float("-inf")
        self._task: asyncio.Task[Any] | None = None

    @property
    def is_slow(self) -> bool:
        """Whether reading single registers would be worth while."""
        return self.meter.reads_registers and (self.memory.notes.readout_seconds or 0) >= 4

    async def async_load(self) -> None:
        """Take up what the flow has just read, or what was stored."""
        entry = self.config_entry
        await self.publisher.async_load()
        notes = self.memory.notes
        connection, self.duration = self._connection(), notes.readout_seconds
        handover = async_take_over(self.hass, entry.data[CONF_DEVICE], connection.address)
        found, read_at = handover or (None, 0.0)
        self.meter = Meter(entry.data[CONF_DEVICE], connection, self.interval)
        if found:
            await self.publisher.async_continue_statistics(found.reading)
            self.exchange, notes.tried_at = found.exchange, read_at
            self.data = self._accept(found.reading, read_at)

        age = now() - (notes.tried_at or float("-inf"))
        wait = self.interval
        if notes.fault:
            wait = retry_seconds(wait, Fault(notes.fault), notes.meter_failures)
        if not self.meter.pushes and (found or is_rationed(self.interval)) and 0 <= age < wait:
            self.has_current_values = not notes.fault
            self.update_interval = timedelta(seconds=wait - age)
        elif not found or age > _FRESH_SECONDS:
            self.has_current_values = False
            self.publisher.async_forget_present_values()

    @callback
    def async_start(self) -> None:
        """Begin to read, in the background."""
        entry = self.config_entry
        entry.async_on_unload(
            self.hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, self._async_stop)
        )
        if self.meter.pushes:
            self._async_start_listening()
        elif self.update_interval is None:
            entry.async_create_background_task(self.hass, self.async_refresh(), "first readout")

    async def async_read_now(self) -> Reading:
        """Return a fresh reading, or raise the reason why there is none."""
        await self.async_refresh()
        if not self.last_update_success or not self.has_current_values:
            fault = self.last_fault or Fault.SILENCE
            raise HomeAssistantError(translation_domain=DOMAIN, translation_key=fault.value)
        return self.data

    @asynccontextmanager
    async def async_paused(self) -> AsyncIterator[None]:
        """Lend the port to a flow. Only a listener needs to let go of it."""
        if not self.meter.pushes:
            yield
            return
        try:
            await self._async_release_port()
            yield
        finally:
            if not self._shutdown_requested:
                self._async_start_listening()

    @override
    async def async_shutdown(self) -> None:
        """Stop, also in the middle of a readout."""
        await super().async_shutdown()
        await self._async_release_port()
        await self.memory.async_save()

    @override
    async def _async_update_data(self) -> Reading:
        if self.meter.pushes:
            return self._latest_push()
        self.update_interval = timedelta(seconds=self.interval)
        notes = self.memory.notes
        # A task of its own, so that unloading can end it whoever asked for it.
        self._task = self.config_entry.async_create_background_task(
            self.hass, self.meter.read(self._wanted_keys()), "readout"
        )
        try:
            reading = await self._task
            self.exchange, notes.tried_at = self.meter.exchange, now()
            return self._accept(reading, notes.tried_at)
        except MeterError as error:
            notes.tried_at = now()
            raise self._failed(error) from error
        finally:
            self._password.async_check(self.meter)
            if is_rationed(self.interval):
                self.memory.async_changed(urgent=True)

    @callback
    @override
    def _async_refresh_finished(self) -> None:
        # The base class is silent from the second failure on, but the count has changed.
        if not self.last_update_success:
            self.async_update_listeners()

    def _connection(self) -> Connection:
        entry = self.config_entry
        connection = Connection.from_dict(entry.data)
        password = self._password.async_load()
        return replace(connection, scales=self.publisher.scales or None, password=password)

    def _wanted_keys(self) -> set[str] | None:
        if not self.config_entry.options.get(CONF_REGISTER_READS) or self._password.was_refused:
            return None
        return set(self.async_contexts())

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
        notes.meter_failures += fault not in PORT_FAULTS
        return UpdateFailed(
            translation_domain=DOMAIN,
            translation_key=fault.value,
            retry_after=retry_seconds(self.interval, fault, notes.meter_failures),
        )

    @callback
    def _async_start_listening(self) -> None:
        self._task = self.config_entry.async_create_background_task(
            self.hass, self._async_listen(), "listening"
        )

    async def _async_listen(self) -> None:
        while True:
            try:
                async with aclosing(self.meter.listen()) as readings:
                    async for reading in readings:
                        self._async_pushed(reading)
            except MeterError as error:
                self._async_push_failed(error)
            except Exception:  # noqa: BLE001
                if self.last_update_success:
                    LOGGER.exception("Unexpected error while listening to %s", self.name)
                self._async_push_failed(MeterError(Fault.UNREADABLE))
            await asyncio.sleep(_RECONNECT_SECONDS)

    @callback
    def _async_push_failed(self, error: MeterError) -> None:
        self.publisher.async_forget_present_values()
        self.async_set_update_error(self._failed(error))
        self._async_refresh_finished()
        if error.fault in KEY_FAULTS:
            self.config_entry.async_start_reauth(self.hass)

    @callback
    def _async_pushed(self, reading: Reading) -> None:
        was_down = not (self.last_update_success and self.has_current_values)
        self.exchange, time = self.meter.exchange, now()
        self.data = self._accept(reading, time)
        if not self.last_update_success:
            LOGGER.info("%s is sending again", self.name)
        is_due = not 0 <= time - self._published_at < self.interval
        if is_due or was_down or self.publisher.has_break:
            self._published_at = time
            self.async_set_updated_data(self.data)

    def _latest_push(self) -> Reading:
        """Answer a request for a refresh: the latest push is as fresh as it gets."""
        if self.has_current_values and not self.memory.notes.fault:
            return self.data
        fault = self.last_fault or Fault.NO_PUSH
        raise UpdateFailed(translation_domain=DOMAIN, translation_key=fault.value)

    async def _async_release_port(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self.meter.close()

    async def _async_stop(self, _: Event) -> None:
        await self.async_shutdown()
