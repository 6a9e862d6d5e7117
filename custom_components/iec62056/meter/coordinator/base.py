"""What the coordinators of polled meters and of push meters share."""

import asyncio
import logging
from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, override

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE, CONF_PASSWORD, EVENT_HOMEASSISTANT_STOP
from homeassistant.core import CALLBACK_TYPE, Event, HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed

from ...common.clock import monotonic, now
from ...common.issues import async_raise_issue
from ...const import DOMAIN, LOGGER
from ...metering import Connection, Fault, Meter, MeterError, Quantity, Reading, Role
from ...metering.base.battery import has_battery
from ...metering.healing import Healing
from ...metering.model.errors import PORT_FAULTS
from ...metering.model.exchange import Exchange, Turn
from ...metering.model.history import DAY, HOUR
from ...metering.pacing import retry_seconds
from ...metering.protocols import row_of
from ..data import MeterData, MeterState, Moment
from ..migration import stored_connection
from ..pulse import async_connector
from ..registry.devices import async_enable_sensor, async_register_devices, async_remove_sensor
from ..registry.replacement import async_take_over_registry
from ..registry.submeters import async_note_submeters
from ..report import async_report_of
from ..settings import MeterSettings
from ..store import MeterStore, PollLog
from ..validation.calculated_power import after_failure
from ..validation.settings_change import apply_settings
from ..validation.step import validate
from .handover import Handover
from .issues import async_clear_scale_issues, async_report_other_meter, async_update_issues
from .port import ProxyPort
from .status import Outage, Status, status_of

type MeterEntry = ConfigEntry[MeterCoordinator]

# The config flow's reading is shown if it is at most this old.
_FRESH_SECONDS = 10
# Enough to compare a month with the same month a year before. Older values are mostly estimates.
_USUAL_IMPORT_SECONDS = 400 * DAY


class History(Protocol):
    """What other code needs of the history importer, which is optional."""

    def async_import(self, since: int, *, with_cost: bool) -> None:
        """Start to import the meter's history, from a time in seconds since the epoch."""

    def async_start_work(self) -> None:
        """Go on with the jobs that are due."""

    def diagnostics(self) -> dict[str, Any]:
        """Return the waiting jobs and the last results."""


class Corrections(Protocol):
    """What other code needs of the corrections of statistics, which are optional."""

    def async_note(self, data: MeterData) -> None:
        """Note the totals that the sensors show."""

    def async_take_out(self, identity: str, time: float) -> bool:
        """Take out a jump that a repair has asked about. Return False if the jump is forgotten."""


class Offer(NamedTuple):
    """What the dashboard's dialog says, and its price fields, each with its tariff's name."""

    text: str
    fields: dict[str, str]


class Dashboard(Protocol):
    """What other code needs of the link to the Energy dashboard, which is optional."""

    async def async_add(self, *, by_tariff: bool) -> dict[str, Any]:
        """Add the meter's sensors, and return which were added."""

    async def async_offer(self) -> Offer | None:
        """Return what the dialog would add, or None if the meter has no total."""

    async def async_accept(self, prices: Mapping[str, float | str]) -> str:
        """Add the meter with the dialog's prices, and return what to tell the user."""


class MeterCoordinator(DataUpdateCoordinator[MeterData]):
    """Reads one meter, validates each reading, and stores the result."""

    config_entry: MeterEntry
    meter: Meter
    throttles_states = False
    history: History | None = None
    corrections: Corrections | None = None
    dashboard: Dashboard | None = None
    statistic_ids: Collection[str] = ()  # Those that existed at set-up.

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Prepare. The port is not opened yet."""
        super().__init__(hass, LOGGER, config_entry=entry, name=entry.title)
        self.settings = MeterSettings.from_entry(entry)
        self.store = MeterStore(hass, entry, float(self.settings.ratio))
        self.data = MeterData(state=self.store.state)
        self.exchange = Exchange()
        self.last_fault: Fault | None = None
        self.is_new_entry = False
        self._proxy = ProxyPort(hass, entry.data[CONF_DEVICE])
        self._outage = Outage(hass, entry)
        self._task: asyncio.Task[Any] | None = None
        self._subscribers: list[Callable[[MeterData], None]] = []
        self.is_shut_down = False

    @property
    def status(self) -> Status | None:
        """Whether the meter is read, or why not. None until the first reading has ended."""
        if self.last_update_success and self.data.is_current:
            return Status.OK
        return status_of(Fault(fault)) if (fault := self.store.polls.fault) else None

    @property
    def has_history(self) -> bool:
        """Whether the meter can be asked for past values."""
        return not self.meter.pushes and row_of(self.meter.connection).closings is not None

    @property
    def may_read_profile(self) -> bool:
        """Whether the meter could have a load profile, and has no battery that reading drains."""
        meter = self.meter
        return meter.may_have_profile and not has_battery(meter.connection, self.data.state.reading)

    async def async_load(self) -> None:
        """Restore the last reading, so that the entities exist before the meter answers."""
        hass, entry, store = self.hass, self.config_entry, self.store
        await store.async_restore()
        change = apply_settings(store.state, self.settings)
        if change.is_new_meter:
            store.polls, store.healing, store.unanswered_passwords = PollLog(), Healing(), {}
        if change.is_reading_outdated:
            store.polls.tried_at = None
            async_clear_scale_issues(hass, entry)
        async_take_over_registry(hass, entry)
        for code in change.reassigned_codes:
            is_assigned = code in self.settings.assigned_codes
            (async_enable_sensor if is_assigned else async_remove_sensor)(hass, entry, code)
        store.state = change.state
        self.data = MeterData(state=change.state, readout_seconds=store.polls.readout_seconds)
        self._async_register_devices()

        device = entry.data[CONF_DEVICE]
        connector = async_connector(hass, device)
        create = partial(Meter, device, self._connection(), self.settings.interval, None, connector)
        # Creating the meter imports its protocol.
        self.meter = await hass.async_add_import_executor_job(create)
        state = store.state
        if state.reading and not (state.aliases.is_new_meter or state.aliases.unmatched):
            self.meter.expect(state.reading)

    @callback
    def async_resume(self, handover: Handover | None) -> None:
        """Accept the config flow's reading, if there is one, and plan the first read."""
        polls = self.store.polls
        if handover:
            self.is_new_entry = self.store.state.reading is None
            self.meter.expect(handover.found.reading)
            self.exchange, polls.tried_at = handover.found.exchange, handover.moment.wall
            self._async_accept(handover.found.reading, handover.moment)
        age = now() - (polls.tried_at or float("-inf"))
        self._async_plan(
            monotonic() - handover.moment.monotonic if handover else age, was_found=bool(handover)
        )

    @callback
    def async_start(self) -> None:
        """Begin to read, in the background."""
        self.config_entry.async_on_unload(
            self.hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, self._async_stop)
        )
        if self.corrections and self.data.is_current:
            self.corrections.async_note(replace(self.data, jumps=()))  # Shown without a reading.
        self._async_begin()

    @callback
    def async_subscribe(self, subscriber: Callable[[MeterData], None]) -> CALLBACK_TYPE:
        """Call back with every validated reading, also those that entities skip."""
        self._subscribers.append(subscriber)
        return partial(self._subscribers.remove, subscriber)

    @property
    def is_password_refused(self) -> bool:
        """Whether the password is no longer sent, since repeating it could lock the meter."""
        password = self.config_entry.options.get(CONF_PASSWORD)
        return bool(password) and password == self.store.polls.refused_password

    @callback
    def async_allow_password(self, password: str) -> None:
        """Let a refused password that the user has entered again be sent once, after a reload."""
        self.store.polls.refused_password, self.store.unanswered_passwords = None, {password: 1}

    async def async_read_now(self) -> Reading:
        """Return a fresh reading, or raise the reason why there is none."""
        await self.async_refresh()
        reading = self.data.state.reading
        if self.is_shut_down:
            raise HomeAssistantError(translation_domain=DOMAIN, translation_key="reloading")
        if not (self.last_update_success and self.data.is_current and reading):
            fault = self.last_fault or Fault.SILENCE
            raise HomeAssistantError(translation_domain=DOMAIN, translation_key=fault.value)
        return reading

    @callback
    def async_import_history(self, since: int | None = None, *, with_cost: bool = False) -> None:
        """Start an import of the meter's history, or raise the reason why that is not possible."""
        if self.has_history and self.history:
            default = int(now()) // HOUR * HOUR - _USUAL_IMPORT_SECONDS
            self.history.async_import(default if since is None else since, with_cost=with_cost)
            return
        reason = "history_off" if "recorder" in self.hass.config.components else "no_recorder"
        raise ServiceValidationError(
            translation_domain=DOMAIN, translation_key=reason if self.has_history else "no_history"
        )

    @asynccontextmanager
    async def async_port_released(self) -> AsyncIterator[None]:
        """Release the port during a config flow. Polling locks it per read, so it need not."""
        yield

    @override
    async def async_shutdown(self) -> None:
        """Stop, also in the middle of a readout."""
        self.is_shut_down = True
        await super().async_shutdown()
        if hasattr(self, "meter"):  # Not if the set-up has failed.
            await self._async_release_port()
            await self.store.async_save()

    @abstractmethod
    def _async_begin(self) -> None:
        """Start the first poll, or the listening."""

    @callback
    def _async_plan(self, age: float, *, was_found: bool) -> None:
        """Decide whether the last reading may be shown. It was tried `age` seconds ago."""
        if not was_found or age > _FRESH_SECONDS:
            self._async_set_state(self.store.state.with_totals_only(), is_current=False)

    @callback
    @override
    def _async_refresh_finished(self) -> None:
        # The base class calls no listeners from the second failure on, but the count has changed.
        if not self.last_update_success:
            self.async_update_listeners()

    def _connection(self) -> Connection:
        return replace(
            stored_connection(self.config_entry.data),
            scales=dict(self.settings.scales) or None,
            meanings=dict(self.settings.meanings) or None,
        )

    @callback
    def _async_accept(self, reading: Reading, moment: Moment) -> MeterData:
        """Validate a reading and make it `self.data`. Raise if it is another meter's."""
        hass, entry, store, before = self.hass, self.config_entry, self.store, self.store.state
        data = validate(reading, before, self.settings, moment)
        was_reading = self.data.fresh and not store.polls.fault
        store.state = data.state
        if data.state.is_other_meter:
            store.async_changed(urgent=_first_totals(before) != _first_totals(data.state))
            async_report_other_meter(hass, entry, self.settings, reading)
            raise MeterError(Fault.OTHER_METER)
        seconds = round(self.exchange.seconds, 2)
        self.data = data = replace(data, failures=self.data.failures, readout_seconds=seconds)

        if not reading.partial:
            store.polls.readout_seconds = seconds
        store.polls.fault, store.polls.meter_failures = None, 0
        # After a kill, a total that was never stored would be published unchecked.
        has_new_total = data.state.totals.count > before.totals.count
        store.async_changed(urgent=bool(data.jumps or data.hourly_totals or has_new_total))
        self._log(data)
        if not was_reading or _warnings(before) != _warnings(data.state):
            self._outage.async_end()
            async_update_issues(hass, entry, self.settings, data.state)
        if before.layout != data.state.layout:
            self._async_register_devices()
        for old, new in data.redefined:
            if old.quantity is Quantity.REGISTER and new.role is Role.MAIN:
                async_enable_sensor(hass, entry, old.identity)
        for subscriber in self._subscribers:
            try:
                subscriber(data)
            except Exception:  # noqa: BLE001 (the sensors must not depend on a subscriber)
                LOGGER.exception("Passing on a reading of %s failed", self.name)
        return data

    @callback
    def _async_failed(self, error: MeterError) -> UpdateFailed:
        polls, fault = self.store.polls, error.fault
        self.exchange, self.last_fault, polls.fault = self.meter.exchange, fault, fault.value
        if LOGGER.isEnabledFor(logging.DEBUG):
            report = self._async_log_report(self.exchange, fault)
            self.config_entry.async_create_background_task(self.hass, report, "report")
        self._outage.async_failed(fault)
        polls.meter_failures += fault not in PORT_FAULTS
        if fault is Fault.PORT_UNSUPPORTED:
            async_raise_issue(self.hass, self.config_entry, fault.value)
        self._async_set_state(after_failure(self.store.state, self.settings, monotonic()))
        self.data = replace(self.data, failures=self.data.failures + 1)
        return UpdateFailed(
            translation_domain=DOMAIN,
            translation_key=fault.value,
            retry_after=retry_seconds(self.settings.interval, fault, polls.meter_failures),
        )

    @callback
    def _async_set_state(self, state: MeterState, *, is_current: bool | None = None) -> None:
        """Change the state without a new reading."""
        self.store.state = state
        self.data = MeterData(
            state=state,
            is_current=self.data.is_current if is_current is None else is_current,
            failures=self.data.failures,
            readout_seconds=self.data.readout_seconds,
        )

    @callback
    def _async_register_devices(self) -> None:
        async_register_devices(self.hass, self.config_entry, self.store.state.reading)
        if self.store.state.reading:
            async_note_submeters(self.hass, self.config_entry, self.store)

    def _log(self, data: MeterData) -> None:
        if data.state.held:
            LOGGER.debug("Holding back %s of %s", ", ".join(data.state.held), self.name)
        for value, jump in data.jumps:
            LOGGER.info("%s of %s has jumped: %s", value.name, self.name, jump)

    async def _async_log_report(self, exchange: Exchange, fault: Fault) -> None:
        connection, device = self.meter.connection, self.config_entry.data[CONF_DEVICE]
        turns = [Turn(first.start, "a poll", exchange) for first in exchange.transfers[:1]]
        reading = self.store.state.reading
        text, _ = await async_report_of(self.hass, turns, fault, device, connection, reading)
        LOGGER.debug("Reading %s has failed.\n%s", self.name, text)

    async def _async_release_port(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self.meter.close()

    async def _async_stop(self, _: Event) -> None:
        await self.async_shutdown()


def _first_totals(state: MeterState) -> dict[str, float]:
    return {key: seen[0] for key, seen in state.first_seen.items()}


def _warnings(state: MeterState) -> object:
    """Return all that decides about the repairs while readings come."""
    return state.is_locked, state.scale_check.is_misfit, state.scale_check.excess
