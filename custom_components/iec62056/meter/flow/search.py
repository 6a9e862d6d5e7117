"""The steps of the config flow that find a meter."""

import asyncio
from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import (
    SOURCE_REAUTH,
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigEntryState,
    ConfigFlow,
    ConfigFlowResult,
)
from homeassistant.const import (
    CONF_DEVICE,
    CONF_HOST,
    CONF_MAC,
)
from homeassistant.data_entry_flow import AbortFlow

from ...common.clock import now
from ...common.entries import is_guard
from ...common.issues import plain_text
from ...const import (
    CONF_ADVANCED,
    CONF_FORMER_IDS,
    CONF_LISTEN_LONGER,
    CONF_MANUAL,
    CONF_MEANINGS,
    CONF_SERIAL,
    LOGGER,
)
from ...metering.base.found import Found
from ...metering.links.port import Port, canonical_name
from ...metering.model.connection import Connection
from ...metering.model.errors import Fault, MeterError, PortBusyError
from ...metering.protocols import pushes
from ...metering.search.detect import detect, listen
from ...metering.search.listening import KeyNeededError
from ..coordinator.handover import Handover, async_hand_over
from ..coordinator.port import async_check_unused
from ..migration import stored_connection
from ..pulse import async_connector, device_of, is_pulse
from .forms import KEYS_FORM


class SearchSteps(ConfigFlow):
    """Ends in the step `pick`, or back in the form that began it."""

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
                self._manual = line_settings(self._wish.as_dict())
                await self._async_use_what_is_known()
                return await self.async_step_search()
        return self._form(step_id, form, self._input)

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
                if pushes(neighbour) and own:
                    raise AbortFlow("port_taken", {"name": plain_text(entry.title)})
                if pushes(neighbour):
                    self._async_abort_entries_match({CONF_DEVICE: entry.data[CONF_DEVICE]})
                self._wish = replace(self._wish, protocol=self._wish.protocol or neighbour.protocol)

    async def _async_search(self) -> list[Found]:
        await async_check_unused(self.hass, self._input[CONF_DEVICE])
        async with AsyncExitStack() as stack:
            entry = self._existing_entry
            if entry and entry.state is ConfigEntryState.LOADED:
                await stack.enter_async_context(entry.runtime_data.async_port_released())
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
            **({CONF_MAC: mac} if (mac := self._discovered_mac(entry)) else {}),
        }

    def _discovered_mac(self, entry: ConfigEntry | None) -> str | None:
        """Return the MAC address of the bridge, also if it was typed in beside its discovery."""
        contexts = [self.context, *(flow["context"] for flow in self._async_in_progress())]
        for seen in (context.get("title_placeholders", {}) for context in contexts):
            if CONF_MAC in seen and device_of(seen[CONF_HOST]) == self._input[CONF_DEVICE]:
                return seen[CONF_MAC]
        entry = entry or self._existing_entry
        is_same = entry and entry.data[CONF_DEVICE] == self._input[CONF_DEVICE]
        return entry.data.get(CONF_MAC) if entry and is_same else None

    def _hand_over(self, found: Found) -> None:
        async_hand_over(self.hass, self._input[CONF_DEVICE], Handover(found, self._found_at))


def line_settings(names: Iterable[str]) -> list[str]:
    """Leave the keys out: they are carried from try to try, whether or not they were typed."""
    return [name for name in names if name not in ("key", "auth_key")]
