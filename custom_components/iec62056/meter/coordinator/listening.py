"""The coordinator of a meter that pushes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.update_coordinator import UpdateFailed

from ...common.clock import now
from ...const import CONF_EVERY_PUSH, DOMAIN, LOGGER
from ...metering import Fault, MeterError, Reading
from ...metering.model.errors import KEY_FAULTS
from .base import MeterCoordinator

_RECONNECT_SECONDS = 5


class ListeningCoordinator(MeterCoordinator):
    """Holds the port, and takes every push."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare; nothing is opened yet."""
        super().__init__(hass, entry)
        self.is_quiet = not entry.options.get(CONF_EVERY_PUSH, True)
        self._published_at = float("-inf")

    @asynccontextmanager
    @override
    async def async_paused(self) -> AsyncIterator[None]:
        """Let go of the port while a flow needs it."""
        try:
            await self._async_release_port()
            yield
        finally:
            if not self._shutdown_requested:
                self._async_begin()

    @override
    async def _async_update_data(self) -> Reading:
        """Answer a request for a refresh: the latest push is as fresh as it gets."""
        if self.has_current_values and not self.memory.notes.fault:
            return self.data
        fault = self.last_fault or Fault.NO_PUSH
        raise UpdateFailed(translation_domain=DOMAIN, translation_key=fault.value)

    @callback
    @override
    def _async_begin(self) -> None:
        self._task = self.config_entry.async_create_background_task(
            self.hass, self._async_listen(), "listening"
        )

    async def _async_listen(self) -> None:
        while True:
            try:
                await self._async_use_port(self._async_take_pushes)
            except MeterError as error:
                self._async_push_failed(error)
            except Exception:  # noqa: BLE001
                if self.last_update_success:
                    LOGGER.exception("Unexpected error while listening to %s", self.name)
                self._async_push_failed(MeterError(Fault.UNREADABLE))
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _async_take_pushes(self) -> None:
        async with aclosing(self.meter.listen()) as readings:
            async for reading in readings:
                self._async_pushed(reading)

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
