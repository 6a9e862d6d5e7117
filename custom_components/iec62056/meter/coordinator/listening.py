"""The coordinator of a meter that pushes its readings, as on a P1, HAN or SML port."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.update_coordinator import UpdateFailed

from ...common.clock import monotonic, now
from ...const import CONF_EVERY_PUSH, DOMAIN, LOGGER
from ...metering import Fault, MeterError, Reading
from ...metering.model.errors import KEY_FAULTS
from ..data import MeterData, Moment
from .base import MeterCoordinator
from .port import START_UP_RETRY_SECONDS

_RECONNECT_SECONDS = 5


class ListeningCoordinator(MeterCoordinator):
    """Keeps the port open, and validates every push."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare. The port is not opened yet."""
        super().__init__(hass, entry)
        self.throttles_states = not entry.options.get(CONF_EVERY_PUSH, True)
        self.settings = replace(self.settings, calculates_power=False)  # Until a sensor needs it.
        self._published_at = float("-inf")
        self._flows_on_port = 0

    @asynccontextmanager
    @override
    async def async_port_released(self) -> AsyncIterator[None]:
        """Stop listening while a config flow needs the port."""
        self._flows_on_port += 1
        try:
            await self._async_release_port()
            yield
        finally:
            self._flows_on_port -= 1
            if not (self._flows_on_port or self.is_shut_down):
                self._async_begin()

    @override
    async def _async_update_data(self) -> MeterData:
        """Answer a request for a refresh with the latest push."""
        if self.data.is_current and not self.store.polls.fault:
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
                await self._proxy.async_check_unused()
                async with aclosing(self.meter.listen()) as readings:
                    async for reading in readings:
                        self._async_pushed(reading)
            except MeterError as error:
                if self._proxy.is_starting(error):
                    await asyncio.sleep(START_UP_RETRY_SECONDS)
                    continue
                self._async_push_failed(error)
            except Exception:  # noqa: BLE001
                if self.last_update_success:
                    LOGGER.exception("Unexpected error while listening to %s", self.name)
                self._async_push_failed(MeterError(Fault.UNREADABLE))
            await asyncio.sleep(_RECONNECT_SECONDS)

    @callback
    def _async_push_failed(self, error: MeterError) -> None:
        self._async_set_state(self.store.state.with_totals_only())
        self.async_set_update_error(self._async_failed(error))
        self._async_refresh_finished()
        if error.fault in KEY_FAULTS:
            self.config_entry.async_start_reauth(self.hass)

    @callback
    def _async_pushed(self, reading: Reading) -> None:
        was_down = not (self.last_update_success and self.data.is_current)
        self.exchange, time = self.meter.exchange, monotonic()
        data = self._async_accept(reading, Moment(now(), time))
        if not self.last_update_success:
            LOGGER.info("%s is sending again", self.name)
        is_due = time - self._published_at >= self.settings.interval
        if is_due or was_down or data.jumps or data.redefined:
            self._published_at = time
            self.async_set_updated_data(data)
