"""Adds a meter or a guard. An entry for a meter is made only after a good readout."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any, override

import voluptuous as vol
from homeassistant.config_entries import (
    SOURCE_INTEGRATION_DISCOVERY,
    SOURCE_REAUTH,
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigEntryState,
    ConfigFlow,
    ConfigFlowResult,
    ConfigSubentryFlow,
    OptionsFlow,
)
from homeassistant.const import (
    CONF_ADDRESS,
    CONF_DEVICE,
    CONF_HOST,
    CONF_MAC,
    CONF_PASSWORD,
    CONF_SCAN_INTERVAL,
)
from homeassistant.core import callback
from homeassistant.data_entry_flow import AbortFlow
from homeassistant.helpers import discovery_flow
from homeassistant.helpers.device_registry import format_mac
from homeassistant.helpers.service_info.dhcp import DhcpServiceInfo

from .common import fields
from .common.clock import now
from .common.issues import plain_text
from .const import (
    CONF_ADVANCED,
    CONF_FORMER_IDS,
    CONF_LISTEN_LONGER,
    CONF_MANUAL,
    CONF_MEANINGS,
    CONF_SERIAL,
    CONF_TRANSFORMER_RATIO,
    DOMAIN,
    LOGGER,
)
from .guard.flows import GuardOptionsFlow, LoadFlow, async_guard_step
from .guard.settings import SUBENTRY_LOAD, is_guard
from .meter.forms import KEYS_FORM, METER_FORM, PATIENT_METER_FORM, PULSE_FORM, RECONFIGURE_FORM
from .meter.handover import Handover, async_hand_over
from .meter.options_flow import MeterOptionsFlow
from .meter.port import async_check_unused
from .meter.pulse import async_connector, async_follow, device_of, host_of, is_pulse
from .meter.replacement import async_replace_meter
from .meter.settings import first_options, stored_connection
from .meter.teaching import Lesson
from .meter.teaching_steps import TeachingSteps
from .metering.base.found import Found
from .metering.links.port import Port, canonical_name
from .metering.model.connection import Connection
from .metering.model.errors import Fault, MeterError, PortBusyError
from .metering.protocols import pushes
from .metering.search.detect import detect, listen
from .metering.search.listening import KeyNeededError


class MeterConfigFlow(TeachingSteps, ConfigFlow, domain=DOMAIN):
    """Finds a meter from nothing but its port."""

    VERSION = 1

    def __init__(self) -> None:
        """Start with nothing known."""
        self._input: dict[str, Any] = {}
        self._wish = Connection()
        self._manual: list[str] = []
        self._search: asyncio.Task[list[Found]] | None = None
        self._fault: Fault | None = None
        self._holder: str | None = None
        self._offers_to_listen = self._only_listens = False
        self._meters: list[Found] = []
        self._found_at = 0.0

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> OptionsFlow:
        """Return the options of a meter or of a guard."""
        return GuardOptionsFlow() if is_guard(config_entry) else MeterOptionsFlow()

    @classmethod
    @callback
    @override
    def async_get_supported_subentry_types(
        cls, config_entry: ConfigEntry
    ) -> dict[str, type[ConfigSubentryFlow]]:
        """Let a guard have loads."""
        return {SUBENTRY_LOAD: LoadFlow} if is_guard(config_entry) else {}

    @override
    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask what to add."""
        return self.async_show_menu(step_id="user", menu_options=["meter", "pulse", "guard"])

    async def async_step_guard(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Add a peak guard."""
        return await async_guard_step(self, user_input)

    async def async_step_meter(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the port."""
        if self._existing_entry:
            self._input = {CONF_DEVICE: ""}
            return await self.async_step_reconfigure()
        self._offers_to_listen |= self._fault is Fault.NOTHING_FOUND
        form = PATIENT_METER_FORM if self._offers_to_listen else METER_FORM
        return await self._async_port_step("meter", form, user_input)

    async def async_step_pulse(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for a Tibber bridge."""
        if user_input is not None and self._fault is None:
            self._input = {CONF_DEVICE: device_of(user_input[CONF_HOST])}
            entry = self._existing_entry
            node = entry.data[CONF_ADDRESS] if entry and is_pulse(entry.data[CONF_DEVICE]) else None
            try:
                self._wish = Connection(password=user_input[CONF_PASSWORD].strip(), address=node)
            except MeterError:
                self._fault = Fault.PULSE_PASSWORD
            else:
                self._use_own_settings()
                return await self.async_step_search()
        known = {CONF_HOST: host_of(self._input.get(CONF_DEVICE, ""))}
        if self._fault is not Fault.PULSE_PASSWORD:
            known[CONF_PASSWORD] = self._wish.password or ""
        return self._form("pulse", PULSE_FORM, known)

    @override
    async def async_step_dhcp(self, discovery_info: DhcpServiceInfo) -> ConfigFlowResult:
        """Follow a Tibber bridge to a new address, or offer it."""
        mac, address = format_mac(discovery_info.macaddress), discovery_info.ip
        if async_follow(self.hass, mac, address, discovery_info.hostname):
            return self.async_abort(reason="already_configured")
        await self.async_set_unique_id(mac)
        self._abort_if_unique_id_configured()
        self._input = {CONF_DEVICE: device_of(address)}
        self.context["title_placeholders"] = {
            "name": "Tibber Pulse",
            CONF_HOST: address,
            CONF_MAC: mac,
        }
        return await self.async_step_pulse()

    async def async_step_reconfigure(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Move a meter to another port, or change how it is reached."""
        entry = self._get_reconfigure_entry()
        if is_guard(entry):
            return self.async_abort(reason="use_options")
        if is_pulse(entry.data[CONF_DEVICE]) and not self._input:
            self._input = {CONF_DEVICE: entry.data[CONF_DEVICE]}
            return self.async_show_menu(
                step_id="reconfigure_pulse", menu_options=["pulse", "meter"]
            )
        if not self._input:
            # What a search found is searched for again; what was set by hand is kept.
            kept = ("protocol", CONF_ADDRESS, *_line_settings(entry.data[CONF_MANUAL]))
            advanced = {name: entry.data[name] for name in kept if name in entry.data}
            self._input = {CONF_DEVICE: entry.data[CONF_DEVICE], CONF_ADVANCED: advanced}
        return await self._async_port_step("reconfigure", RECONFIGURE_FORM, user_input)

    async def async_step_reconfigure_pulse(
        self, _input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask whether the meter stays on a Tibber Pulse."""
        self._input = {}
        return await self.async_step_reconfigure()

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        """Ask for new keys, or a bridge's password."""
        self._input = {CONF_DEVICE: entry_data[CONF_DEVICE]}
        if is_pulse(entry_data[CONF_DEVICE]):
            self._fault = Fault.PULSE_PASSWORD
            return await self.async_step_pulse()
        self._wish = stored_connection(entry_data)
        self._manual = _line_settings(entry_data[CONF_MANUAL])
        self._fault = Fault.WRONG_KEY if self._wish.key else None
        return await self.async_step_keys()

    async def async_step_keys(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask for the keys of a meter that encrypts."""
        if user_input is not None and self._fault is None:
            try:
                keys = Connection.from_dict(user_input)
            except MeterError as error:
                self._fault = error.fault
            else:
                self._wish = replace(self._wish, key=keys.key, auth_key=keys.auth_key)
                return await self.async_step_search()
        known = user_input or {"key": self._wish.key, "auth_key": self._wish.auth_key}
        return self._form("keys", KEYS_FORM, {} if self.source == SOURCE_REAUTH else known)

    async def async_step_search(self, _input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Show progress while the meter is found and read."""
        if self._search is None:
            self._search = self.hass.async_create_task(self._async_search(), eager_start=False)
        if not self._search.done():
            return self.async_show_progress(
                step_id="search", progress_action="search", progress_task=self._search
            )
        search, self._search = self._search, None
        try:
            self._meters, self._found_at = search.result(), now()
        except KeyNeededError as error:
            # Which protocol it is shows only in the decrypted content.
            self._wish = replace(error.connection, protocol=self._wish.protocol)
            self._only_listens = True
            self._fault = None if error.fault is Fault.KEY_NEEDED else error.fault
            return self.async_show_progress_done(next_step_id="keys")
        except PortBusyError as error:
            self._fault, self._holder = error.fault, error.holder
        except MeterError as error:
            self._fault = error.fault
        except Exception:  # noqa: BLE001
            LOGGER.exception("Unexpected error while searching")
            self._fault = Fault.UNREADABLE
        forms = {SOURCE_REAUTH: "keys", SOURCE_RECONFIGURE: "reconfigure"}
        form = (
            "pulse" if is_pulse(self._input[CONF_DEVICE]) else forms.get(self.source or "", "meter")
        )
        return self.async_show_progress_done(next_step_id=form if self._fault else "pick")

    async def async_step_pick(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Take the meter that was found, or ask which of several."""
        if entry := self._existing_entry:
            return await self._async_update(entry)
        taken = self._async_current_ids(include_ignore=False)
        new = [f for f in self._meters if not f.reading.meter_id or f.reading.meter_id not in taken]
        if not new:
            self._move_to_this_bridge()
            return self.async_abort(reason="already_configured")
        by_address = {found.connection.address or "": found for found in new}
        if len(new) > 1 and not user_input:
            labels = {address: _label(found) for address, found in by_address.items()}
            form = vol.Schema({vol.Required(CONF_ADDRESS): fields.labelled(labels)})
            return self._form("pick", form, {})
        picked = by_address.get((user_input or {}).get(CONF_ADDRESS, ""), new[0])
        for found in new:
            if found is not picked and found.reading.meter_id:
                info = {CONF_DEVICE: self._input[CONF_DEVICE], "found": (found, self._found_at)}
                context = {"source": SOURCE_INTEGRATION_DISCOVERY}
                discovery_flow.async_create_flow(self.hass, DOMAIN, context, info)  # type: ignore[arg-type]
        await self.async_set_unique_id(picked.reading.meter_id, raise_on_progress=False)
        return self._add(picked)

    @override
    async def async_step_integration_discovery(
        self, discovery_info: dict[str, Any]
    ) -> ConfigFlowResult:
        """Offer another meter that a search of a bus has found."""
        found, self._found_at = discovery_info["found"]
        self._input, self._meters = {CONF_DEVICE: discovery_info[CONF_DEVICE]}, [found]
        await self.async_set_unique_id(found.reading.meter_id)
        self._abort_if_unique_id_configured()
        self.context["title_placeholders"] = {"name": plain_text(_label(found))}
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Add a discovered meter."""
        if user_input is not None:
            return self._add(self._meters[0])
        self._set_confirm_only()
        return self.async_show_form(
            step_id="confirm", description_placeholders=self.context["title_placeholders"]
        )

    async def async_step_not_understood(
        self, _input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Say that the data is intact but means nothing to us, and offer what can be done."""
        return self._add(self._meters[0])

    async def async_step_raw(self, _input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Add a meter that is not understood, so that its diagnostics can be reported."""
        return self._create(self._meters[0])

    @override
    def _async_taught(self) -> ConfigFlowResult:
        return self._create(
            replace(self._meters[0], reading=self._lesson.reading), self._lesson.meanings
        )

    def _add(self, found: Found) -> ConfigFlowResult:
        if found.reading.is_understood:
            return self._create(found)
        self._abort_if_known(found)
        self._meters, self._lesson = [found], Lesson(found.reading, {})
        options = ["teach", "raw"] if self._lesson.counts else ["raw"]
        return self.async_show_menu(step_id="not_understood", menu_options=options)

    def _abort_if_known(self, found: Found) -> None:
        self._abort_if_unique_id_configured()
        place = (self._input[CONF_DEVICE], found.connection.address)
        for entry in self._async_current_entries(include_ignore=False):
            if (entry.data.get(CONF_DEVICE), entry.data.get(CONF_ADDRESS)) != place:
                continue
            # Without a serial number, only its place tells a meter from its twin.
            if self.unique_id is None or (not entry.disabled_by and _is_meter_of(entry, found)):
                raise AbortFlow("already_configured")

    @property
    def _existing_entry(self) -> ConfigEntry | None:
        if self.source == SOURCE_REAUTH:
            return self._get_reauth_entry()
        return self._get_reconfigure_entry() if self.source == SOURCE_RECONFIGURE else None

    async def _async_port_step(
        self, step_id: str, form: vol.Schema, user_input: dict[str, Any] | None
    ) -> ConfigFlowResult:
        # A search that fails at once comes back here with the same input.
        if user_input is not None and self._fault is None:
            self._input = user_input | {CONF_DEVICE: user_input[CONF_DEVICE].strip()}
            self._only_listens = user_input.get(CONF_LISTEN_LONGER, False)
            try:
                keys = {"key": self._wish.key, "auth_key": self._wish.auth_key}
                self._wish = Connection.from_dict(keys | user_input.get(CONF_ADVANCED, {}))
            except MeterError as error:
                self._fault = error.fault
            else:
                self._manual = _line_settings(self._wish.as_dict())
                await self._async_use_what_is_known()
                return await self.async_step_search()
        return self._form(step_id, form, self._input)

    def _move_to_this_bridge(self) -> None:
        """Let entries follow a bridge whose new address the user has vouched for."""
        if not is_pulse(self._input[CONF_DEVICE]):
            return
        by_id = {found.reading.meter_id: found for found in self._meters}
        for entry in self._async_current_entries(include_ignore=False):
            if (found := by_id.get(entry.unique_id)) and is_pulse(entry.data.get(CONF_DEVICE, "")):
                self.hass.config_entries.async_update_entry(entry, data=self._data(found, entry))

    def _use_own_settings(self) -> None:
        if own := self._existing_entry:
            old = stored_connection(own.data)
            self._wish = replace(
                self._wish,
                key=old.key,
                auth_key=old.auth_key,
                scales=old.scales,
                first_list=old.first_list,
                meanings=own.options.get(CONF_MEANINGS),
            )

    async def _async_use_what_is_known(self) -> None:
        self._use_own_settings()
        own, port = self._existing_entry, await canonical_name(self._input[CONF_DEVICE])
        for entry in self._async_current_entries(include_ignore=False):
            if entry is own or is_guard(entry) or entry.disabled_by:
                continue
            if await canonical_name(entry.data[CONF_DEVICE]) == port:
                # Searching other rates and protocols would only hold the neighbour up.
                neighbour = Connection.from_dict(entry.data)
                if pushes(neighbour):
                    self._async_abort_entries_match({CONF_DEVICE: entry.data[CONF_DEVICE]})
                self._wish = replace(self._wish, protocol=self._wish.protocol or neighbour.protocol)

    async def _async_search(self) -> list[Found]:
        await async_check_unused(self.hass, self._input[CONF_DEVICE])
        async with AsyncExitStack() as stack:
            entry = self._existing_entry
            if entry and entry.state is ConfigEntryState.LOADED:
                await stack.enter_async_context(entry.runtime_data.async_paused())
            device = self._input[CONF_DEVICE]
            port = await stack.enter_async_context(Port(device, async_connector(self.hass, device)))
            return await (listen if self._only_listens else detect)(
                port, self._wish, lambda _, share: self.async_update_progress(share)
            )

    def _form(self, step_id: str, form: vol.Schema, known: dict[str, Any]) -> ConfigFlowResult:
        fault, self._fault = self._fault, None
        holder, self._holder = self._holder, None
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(form, known),
            errors={"base": fault.value} if fault else None,
            description_placeholders={"holder": f" ({plain_text(holder)})" if holder else ""},
        )

    def _data(self, found: Found, entry: ConfigEntry | None = None) -> dict[str, Any]:
        former = entry.data.get(CONF_FORMER_IDS) if entry else None
        return {
            **({CONF_FORMER_IDS: former} if former else {}),
            CONF_DEVICE: self._input[CONF_DEVICE],
            CONF_SERIAL: found.reading.serial,
            CONF_MANUAL: self._manual,
            **replace(found.connection, meanings=None).as_dict(),
            **({CONF_MAC: mac} if (mac := self._discovered_mac()) else {}),
        }

    def _discovered_mac(self) -> str | None:
        """Return the MAC address of the bridge, also if it was typed in beside its discovery."""
        contexts = [self.context, *(flow["context"] for flow in self._async_in_progress())]
        for seen in (context.get("title_placeholders", {}) for context in contexts):
            if CONF_MAC in seen and device_of(seen[CONF_HOST]) == self._input[CONF_DEVICE]:
                return seen[CONF_MAC]
        entry = self._existing_entry
        is_same = entry and entry.data[CONF_DEVICE] == self._input[CONF_DEVICE]
        return entry.data.get(CONF_MAC) if entry and is_same else None

    def _hand_over(self, found: Found) -> None:
        async_hand_over(self.hass, self._input[CONF_DEVICE], Handover(found, self._found_at))

    def _create(self, found: Found, meanings: dict[str, str] | None = None) -> ConfigFlowResult:
        data, advanced = self._data(found), self._input.get(CONF_ADVANCED, {})
        self._abort_if_known(found)
        options = first_options(found)
        options[CONF_SCAN_INTERVAL] = advanced.get(CONF_SCAN_INTERVAL, options[CONF_SCAN_INTERVAL])
        if meanings:
            options[CONF_MEANINGS] = meanings
        if CONF_TRANSFORMER_RATIO in advanced:
            options[CONF_TRANSFORMER_RATIO] = advanced[CONF_TRANSFORMER_RATIO]
        self._hand_over(found)
        for flow in self._async_in_progress():
            if CONF_MAC in data and flow["context"].get("unique_id") == data[CONF_MAC]:
                self.hass.config_entries.flow.async_abort(flow["flow_id"])
        title = found.reading.title if found.reading.model else _label(found)
        return self.async_create_entry(title=title, data=data, options=options)

    async def _async_update(self, entry: ConfigEntry) -> ConfigFlowResult:
        for found in self._meters:
            if _is_meter_of(entry, found):
                data = self._data(found, entry)
                if not pushes(found.connection):
                    self._hand_over(found)
                    if data == entry.data:  # No change, so the listener will not reload.
                        self.hass.config_entries.async_schedule_reload(entry.entry_id)
                return self.async_update_and_abort(entry, data=data)
        taken = self._async_current_ids(include_ignore=False)
        self._meters = [f for f in self._meters if f.reading.meter_id not in taken - {None}]
        if len(self._meters) != 1:
            return self.async_abort(reason="other_meter")
        return await self.async_step_replaced()

    async def async_step_replaced(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        """Ask whether the meter that answers has taken the place of the entry's."""
        entry, found = self._existing_entry, self._meters[0]
        if entry is None:
            return self.async_abort(reason="other_meter")
        if user_input is None:
            serials = {"expected": entry.data[CONF_SERIAL], "found": found.reading.serial}
            shown = {name: plain_text(serial or "-") for name, serial in serials.items()}
            return self.async_show_form(step_id="replaced", description_placeholders=shown)
        is_same_kind = entry.data["protocol"] == found.connection.protocol and pushes(
            found.connection
        ) == pushes(stored_connection(entry.data))
        options = {} if is_same_kind else first_options(found)
        # What was known of the old meter has gone into the search.
        found = replace(found, connection=replace(found.connection, scales=None))
        if not async_replace_meter(
            self.hass, entry, found.reading.meter_id, self._data(found), options
        ):
            return self.async_abort(reason="already_configured")
        if not pushes(found.connection) and not self._wish.meanings:
            self._hand_over(found)
        return self.async_abort(reason=f"{self.source}_successful")


def _is_meter_of(entry: ConfigEntry, found: Found) -> bool:
    """Allow for a serial number that an earlier version spelt otherwise, or did not find."""
    if serial := entry.data[CONF_SERIAL]:
        return found.reading.is_from(serial)
    return not found.reading.serial or (
        pushes(found.connection) and found.connection.protocol == entry.data["protocol"]
    )


def _line_settings(names: Iterable[str]) -> list[str]:
    """Leave the keys out: they are carried from try to try, whether or not they were typed."""
    return [name for name in names if name not in ("key", "auth_key")]


def _label(found: Found) -> str:
    return f"{found.reading.title} {found.reading.serial or found.connection.address or ''}".strip()
