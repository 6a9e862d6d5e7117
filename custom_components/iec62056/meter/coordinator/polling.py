"""The coordinator of a meter that is polled, as in IEC 62056-21 mode C or on M-Bus."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_PASSWORD
from homeassistant.core import HomeAssistant, callback

from ...common.clock import monotonic, now
from ...common.issues import async_clear_issue, async_raise_issue
from ...const import CONF_MANUAL, CONF_MEANINGS, CONF_REGISTER_READS
from ...metering import Connection, Fault, MeterError, Reading
from ...metering.assignments import former_guesses, interpreted
from ...metering.base.battery import is_rationed
from ...metering.pacing import retry_seconds
from ..data import MeterData, Moment
from .base import MeterCoordinator
from .issues import async_report_guesses
from .port import START_UP_RETRY_SECONDS


class PollingCoordinator(MeterCoordinator):
    """Polls at an interval. A restart costs a battery meter no extra read."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare. The port is not opened yet."""
        super().__init__(hass, entry)
        self._password: str | None = entry.options.get(CONF_PASSWORD) or None
        self._unanswered_passwords = 0
        self._has_reported_refusal = False
        self._meter_lock = asyncio.Lock()
        self._reads_at_start = True

    async def async_between_polls[T](self, use: Callable[[], Awaitable[T]]) -> T:
        """Use the meter for something other than a poll. A poll that falls due waits."""
        async with self._meter_lock:
            try:
                await self._proxy.async_check_unused()
                return await use()
            finally:
                self._async_check_password()

    @override
    async def _async_update_data(self) -> MeterData:
        async with self._meter_lock:
            remedy = self.store.healing.remedy
            try:
                return await self._async_poll()
            finally:
                self._async_check_password()
                if is_rationed(self.settings.interval) or remedy != self.store.healing.remedy:
                    self.store.async_changed(urgent=True)

    async def _async_poll(self) -> MeterData:
        self.update_interval = timedelta(seconds=self.settings.interval)
        polls = self.store.polls
        # In a task of its own, so that unloading can cancel the read whoever requested it.
        self._task = self.config_entry.async_create_background_task(
            self.hass, self._async_read(), "readout"
        )
        try:
            reading = await self._task
            self.exchange, polls.tried_at = self.meter.exchange, now()
            return self._async_accept(reading, Moment(polls.tried_at, monotonic()))
        except MeterError as error:
            if self._proxy.is_starting(error):
                self.update_interval = timedelta(seconds=START_UP_RETRY_SECONDS)
                self.last_fault = error.fault
                return self.data
            polls.tried_at = now()
            raise self._async_failed(error) from error

    @callback
    @override
    def _async_accept(self, reading: Reading, moment: Moment) -> MeterData:
        """Keep a sensor whose meaning has turned out to be a guess, and ask the user about it."""
        entry, state = self.config_entry, self.store.state
        earlier = state.reading if state.reading and not state.aliases.is_new_meter else reading
        if earlier.serial == reading.serial and (kept := former_guesses(earlier, reading)):
            meanings, reading = {**self.settings.meanings, **kept}, interpreted(reading, kept)
            self.store.state = replace(state, meanings=meanings)  # The totals do not jump.
            async_report_guesses(self.hass, entry, kept)
            options = entry.options | {CONF_MEANINGS: meanings}
            self.hass.loop.call_soon(
                partial(self.hass.config_entries.async_update_entry, entry, options=options)
            )
        return super()._async_accept(reading, moment)

    async def _async_read(self) -> Reading:
        await self._proxy.async_check_unused()
        reads_registers = self.config_entry.options.get(CONF_REGISTER_READS)
        # Each enabled measurement sensor has its key as its context.
        keys = (
            set(self.async_contexts()) if reads_registers and not self.is_password_refused else None
        )
        return await self.meter.read(keys)

    @callback
    @override
    def _async_plan(self, age: float, *, was_found: bool) -> None:
        store, interval = self.store, self.settings.interval
        if was_found:
            store.healing.reset()  # The search has just chosen working settings.
        manual = self.config_entry.data.get(CONF_MANUAL, ())
        self.meter.use_fallback_settings(store.healing, manual, store.state.reading)
        if self.is_password_refused:
            async_raise_issue(self.hass, self.config_entry, Fault.WRONG_PASSWORD.value)
        else:
            store.polls.refused_password = None  # The user has changed or removed the password.
            async_clear_issue(self.hass, self.config_entry, Fault.WRONG_PASSWORD)
        self._unanswered_passwords = store.unanswered_passwords.get(self._password or "", 0)
        self.meter.unanswered_passwords = self._unanswered_passwords

        polls, wait = store.polls, interval
        if polls.fault:
            wait = retry_seconds(interval, Fault(polls.fault), polls.meter_failures)
        if (was_found or is_rationed(max(interval, wait))) and 0 <= age < wait:
            self._async_set_state(store.state, is_current=not polls.fault)
            self.update_interval, self._reads_at_start = timedelta(seconds=wait - age), False
        else:
            super()._async_plan(age, was_found=was_found)

    @callback
    @override
    def _async_begin(self) -> None:
        if self._reads_at_start:
            self.config_entry.async_create_background_task(
                self.hass, self.async_refresh(), "first readout"
            )
        elif self.history:
            self.history.async_start_work()

    @override
    def _connection(self) -> Connection:
        return replace(
            super()._connection(), password=None if self.is_password_refused else self._password
        )

    @callback
    def _async_check_password(self) -> None:
        store, password = self.store, self.meter.connection.password
        if password is None:
            return
        count = self.meter.unanswered_passwords
        if count != self._unanswered_passwords:
            self._unanswered_passwords = count
            store.unanswered_passwords = {password: count} if count else {}
            store.async_changed(urgent=True)
        if self.meter.password_refused and not self._has_reported_refusal:
            store.polls.refused_password, self._has_reported_refusal = password, True
            store.async_changed(urgent=True)
            async_raise_issue(self.hass, self.config_entry, Fault.WRONG_PASSWORD.value)
