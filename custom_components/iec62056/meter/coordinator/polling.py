"""The coordinator of a meter that is asked."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ...common.clock import now
from ...const import CONF_REGISTER_READS
from ...metering import Connection, Fault, MeterError, Reading
from ...metering.base.battery import has_battery, is_rationed
from ...metering.checks.healing import Healing
from ...metering.pacing import retry_seconds
from ..statistics.history.importer import Historian
from .base import MeterCoordinator
from .healer import Healer
from .password import Password


class PollingCoordinator(MeterCoordinator):
    """Reads at an interval, and spends no read of a battery meter on a restart."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare; nothing is opened yet."""
        super().__init__(hass, entry)
        self._password = Password(hass, entry, self.memory)
        self._healer: Healer | None = None
        self._turn = asyncio.Lock()
        self.historian: Historian = Historian(self)

    @override
    async def async_load(self) -> None:
        """Also take up the history that was being read."""
        await super().async_load()
        await self.historian.agenda.async_load()

    @override
    async def async_shutdown(self) -> None:
        """Also stop reading history."""
        await self.historian.async_stop()
        await super().async_shutdown()

    async def async_between_polls[T](self, use: Callable[[], Awaitable[T]]) -> T:
        """Use the meter for something else. A poll that falls due is next."""
        async with self._turn:
            try:
                return await self._async_use_port(use)
            finally:
                self._password.async_check(self.meter)

    @override
    async def _async_update_data(self) -> Reading:
        async with self._turn:
            reading = await self._async_poll()
        self.historian.async_go_on(self.publisher.spans)
        return reading

    async def _async_poll(self) -> Reading:
        self.update_interval = timedelta(seconds=self.interval)
        notes = self.memory.notes
        # A task of its own, so that unloading can end it whoever asked for it.
        self._task = self.config_entry.async_create_background_task(
            self.hass, self._async_use_port(self._async_read), "readout"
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
    def _async_resume(self, age: float, *, was_found: bool) -> None:
        if was_found:
            self.memory.healing = Healing()  # The search has just chosen anew.
        healer = Healer(self.config_entry, self.memory, self.meter)
        if is_rationed(self.interval) or has_battery(self.meter.connection, self.memory.reading):
            healer.keep_what_works()
        else:
            self._healer = healer
        notes, wait = self.memory.notes, self.interval
        if notes.fault:
            wait = retry_seconds(wait, Fault(notes.fault), notes.meter_failures)
        if (was_found or is_rationed(self.interval)) and 0 <= age < wait:
            self.has_current_values = not notes.fault
            self.update_interval = timedelta(seconds=wait - age)
        else:
            super()._async_resume(age, was_found=was_found)

    @callback
    @override
    def _async_begin(self) -> None:
        if self.update_interval:
            self.historian.async_go_on(self.publisher.spans)
        else:
            self.config_entry.async_create_background_task(
                self.hass, self.async_refresh(), "first readout"
            )

    @override
    def _connection(self) -> Connection:
        return replace(super()._connection(), password=self._password.async_load())

    async def _async_read(self) -> Reading:
        read = partial(self.meter.read, self._wanted_keys())
        return await (self._healer.async_read(read) if self._healer else read())

    def _wanted_keys(self) -> set[str] | None:
        if not self.config_entry.options.get(CONF_REGISTER_READS) or self._password.was_refused:
            return None
        return set(self.async_contexts())
