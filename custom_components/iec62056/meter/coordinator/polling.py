"""The coordinator of a meter that is asked."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import timedelta
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ...common.clock import now
from ...const import CONF_MANUAL, CONF_REGISTER_READS
from ...metering import Connection, Fault, MeterError, Reading
from ...metering.base.battery import is_rationed
from ...metering.checks.healing import Healing
from ...metering.pacing import retry_seconds
from ..statistics.history.importer import Historian
from .base import MeterCoordinator
from .password import Password


class PollingCoordinator(MeterCoordinator):
    """Reads at an interval, and spends no read of a battery meter on a restart."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare; nothing is opened yet."""
        super().__init__(hass, entry)
        self._password = Password(hass, entry, self.memory)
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
        notes, remedy = self.memory.notes, self.memory.healing.remedy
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
            if is_rationed(self.interval) or remedy != self.memory.healing.remedy:
                self.memory.async_changed(urgent=True)

    @callback
    @override
    def _async_resume(self, age: float, *, was_found: bool) -> None:
        if was_found:
            self.memory.healing = Healing()  # The search has just chosen anew.
        manual = self.config_entry.data.get(CONF_MANUAL, ())
        self.meter.use_fallback_settings(self.memory.healing, manual, self.memory.reading)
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
        return await self.meter.read(self._wanted_keys())

    def _wanted_keys(self) -> set[str] | None:
        if not self.config_entry.options.get(CONF_REGISTER_READS) or self._password.was_refused:
            return None
        return set(self.async_contexts())
