"""Adds a meter or a peak guard. An entry for a meter is created only after a good readout.

A form (`meter`, `pulse`, `reconfigure`, `keys` or `password`) leads to `search`. That leads to
`pick` if a meter has answered, and else back to a form. A discovered adapter is confirmed in place
of the form `meter`. The steps share one `MeterSearch`.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, override

import voluptuous as vol
from homeassistant.config_entries import (
    SOURCE_REAUTH,
    SOURCE_USER,
    ConfigEntry,
    ConfigEntryState,
    ConfigFlow,
    ConfigFlowResult,
    ConfigSubentryFlow,
    FlowType,
    OptionsFlow,
)
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE, CONF_HOST, CONF_MAC, CONF_PASSWORD
from homeassistant.core import callback
from homeassistant.data_entry_flow import AbortFlow
from homeassistant.helpers.device_registry import format_mac
from homeassistant.helpers.service_info.dhcp import DhcpServiceInfo
from homeassistant.helpers.service_info.usb import UsbServiceInfo
from homeassistant.helpers.service_info.zeroconf import ZeroconfServiceInfo

from .common import fields
from .common.clock import monotonic
from .common.entries import is_guard
from .common.issues import plain_text
from .const import CONF_MANUAL, CONF_SERIAL, DOMAIN, SUBENTRY_LOAD
from .guard.setup import async_import_guard
from .meter.flow import discovery, entries, forms, moving
from .meter.flow.assigning import RegisterAssigner
from .meter.flow.options import MeterOptionsFlow, async_offer_dashboard
from .meter.flow.search import MeterSearch, line_settings
from .meter.migration import is_meter_of, stored_connection
from .meter.pulse import async_follow, device_of, host_of, is_pulse
from .meter.registry.names import async_title
from .metering import Fault
from .metering.base.found import Found, Stage

if TYPE_CHECKING:
    from .guard.flow.steps import GuardSteps

type _Input = dict[str, Any] | None

_LEAST_STAGE_SECONDS = 1


class MeterConfigFlow(ConfigFlow, domain=DOMAIN):
    """Finds a meter from nothing but its port."""

    VERSION = 1
    MINOR_VERSION = 2  # See `has_plain_names`. An older entry is never migrated.
    _assigner: RegisterAssigner
    _guard: GuardSteps

    def __init__(self) -> None:
        """Start with nothing entered."""
        self._search = MeterSearch()
        self._search_task: asyncio.Task[None] | None = None
        self._stage: Stage | None = None
        self._stage_shown_at = float("-inf")

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> OptionsFlow:
        """Return the options flow of a meter or of a guard."""
        if not is_guard(config_entry):
            return MeterOptionsFlow()
        from .guard.flow.steps import GuardOptionsFlow  # noqa: PLC0415 (optional)

        return GuardOptionsFlow()

    @classmethod
    @callback
    @override
    def async_get_supported_subentry_types(
        cls, config_entry: ConfigEntry
    ) -> dict[str, type[ConfigSubentryFlow]]:
        """Let a guard have loads. This is called to list the entries, so it must not raise."""
        if not is_guard(config_entry):
            return {}
        try:
            from .guard.flow.steps import LoadFlow  # noqa: PLC0415 (optional)
        except Exception:  # noqa: BLE001
            return {}
        return {SUBENTRY_LOAD: LoadFlow}

    @override
    async def async_step_user(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask what to add."""
        return self.async_show_menu(step_id="user", menu_options=["meter", "pulse", "guard"])

    async def async_step_meter(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask for the port."""
        search = self._search
        if search.entry:  # The meter moves from a Tibber Pulse to a port.
            search.user_input = {CONF_DEVICE: ""}
            return await self.async_step_reconfigure()
        if user_input is not None and await search.async_take_port(self.hass, user_input):
            return await self.async_step_search()
        form = forms.LISTEN_LONGER_FORM if search.has_found_nothing else forms.METER_FORM
        return self._show("meter", form, search.user_input)

    async def async_step_pulse(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask for a Tibber bridge."""
        search = self._search
        if user_input is not None and await search.async_take_pulse(self.hass, user_input):
            return await self.async_step_search()
        known = {CONF_HOST: host_of(search.device)}
        if search.fault is not Fault.PULSE_PASSWORD:
            known[CONF_PASSWORD] = search.requested.password or ""
        return self._show("pulse", forms.PULSE_FORM, known)

    async def async_step_keys(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask for the keys of a meter that encrypts its data."""
        search = self._search
        if user_input is not None and search.take_keys(user_input):
            return await self.async_step_search()
        known = user_input or {"key": search.requested.key, "auth_key": search.requested.auth_key}
        return self._show("keys", forms.KEYS_FORM, {} if self.source == SOURCE_REAUTH else known)

    async def async_step_password(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask for the password of a meter that gives nothing without it."""
        if user_input is not None and self._search.take_password(user_input):
            return await self.async_step_search()
        return self._show("password", forms.PASSWORD_FORM, {})

    async def async_step_search(self, _input: _Input = None) -> ConfigFlowResult:
        """Show progress while the meter is found and read."""
        if self._search_task is None:
            self._stage = None
            self._search_task = self.hass.async_create_task(self._async_search(), eager_start=False)
        if not self._search_task.done():
            return self._show_stage()
        self._search_task = None
        next_step = "pick" if self._search.meters else "search_failed"
        return self.async_show_progress_done(next_step_id=next_step)

    async def async_step_search_failed(self, _input: _Input = None) -> ConfigFlowResult:
        """Go back to the form in which the user can cure the fault."""
        search = self._search
        if is_pulse(search.device) and not search.needs_keys:
            return await self.async_step_pulse()
        if search.fault in (Fault.PASSWORD_NEEDED, Fault.WRONG_PASSWORD):
            return await self.async_step_password()
        if search.needs_keys or self.source == SOURCE_REAUTH:
            return await self.async_step_keys()
        return await (self.async_step_reconfigure() if search.entry else self.async_step_meter())

    async def async_step_pick(self, user_input: _Input = None) -> ConfigFlowResult:
        """Take the meter that was found, or ask which of several."""
        search = self._search
        await discovery.async_withdraw_offers(self, search.device)
        if search.entry:
            return await self._async_update(search.entry)
        if await moving.async_moves(self.hass, search):
            return await self.async_step_move()
        new = self._new_meters
        if not new:
            if is_pulse(search.device):
                entries.async_move_to_bridge(self.hass, search, self._discovered_mac)
            return self.async_abort(reason="already_configured")
        by_address = {found.connection.address or "": found for found in new}
        if len(new) > 1 and not user_input:
            labels = {address: entries.label_of(found) for address, found in by_address.items()}
            form = vol.Schema({vol.Required(CONF_ADDRESS): fields.labelled(labels)})
            return self._show("pick", form, {})
        picked = by_address.get((user_input or {}).get(CONF_ADDRESS, ""), new[0])
        discovery.async_offer_meters(self.hass, search, [f for f in new if f is not picked])
        await self.async_set_unique_id(picked.reading.meter_id, raise_on_progress=False)
        return await self._async_add(picked)

    async def async_step_move(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask whether the entries of known meters shall use the port that was searched."""
        if not (moves := await moving.async_moves(self.hass, self._search)):
            return await self.async_step_pick()  # The entry has changed while the form was open.
        if user_input is None:
            names = {"meters": ", ".join(move.label for move in moves)}
            return self.async_show_form(step_id="move", description_placeholders=names)
        for move in moves:
            moving.async_move(self.hass, self._search, move, self._discovered_mac)
        discovery.async_offer_meters(self.hass, self._search, self._new_meters)
        return self.async_abort(reason="moved")

    async def async_step_not_understood(self, _input: _Input = None) -> ConfigFlowResult:
        """Say that the data is intact but its layout unknown, and offer what can be done."""
        return await self._async_add(self._search.meters[0])

    async def async_step_raw(self, _input: _Input = None) -> ConfigFlowResult:
        """Add a meter that is not understood, so that its diagnostics can be reported."""
        return await self._async_create(self._search.meters[0], {})

    async def async_step_teach(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask what the raw registers are."""
        if form := await self._assigner.async_next_form(self, user_input):
            return form
        found = replace(self._search.meters[0], reading=self._assigner.reading)
        return await self._async_create(found, self._assigner.meanings)

    async_step_teach_total = async_step_teach_summary = async_step_teach

    @override
    async def async_step_integration_discovery(
        self, discovery_info: dict[str, Any]
    ) -> ConfigFlowResult:
        """Offer another meter that the search of a bus has found."""
        found, found_at = discovery_info["found"]
        port = {CONF_DEVICE: discovery_info[CONF_DEVICE]}
        self._search = MeterSearch(user_input=port, meters=[found], found_at=found_at)
        await self.async_set_unique_id(found.reading.meter_id)
        self._abort_if_unique_id_configured()
        self.context["title_placeholders"] = {"name": plain_text(entries.label_of(found))}
        return await self.async_step_confirm()

    async def async_step_confirm(self, user_input: _Input = None) -> ConfigFlowResult:
        """Add a discovered meter."""
        if user_input is not None:
            return await self._async_add(self._search.meters[0])
        return self.async_show_form(
            step_id="confirm", description_placeholders=self.context["title_placeholders"]
        )

    @override
    async def async_step_dhcp(self, discovery_info: DhcpServiceInfo) -> ConfigFlowResult:
        """Follow a known Tibber bridge to its new address, or offer a new bridge."""
        mac, address = format_mac(discovery_info.macaddress), discovery_info.ip
        if async_follow(self.hass, mac, address, discovery_info.hostname):
            return self.async_abort(reason="already_configured")
        await self.async_set_unique_id(mac)
        self._abort_if_unique_id_configured()
        self._search.user_input = {CONF_DEVICE: device_of(address)}
        placeholders = {"name": "Tibber Pulse", CONF_HOST: address, CONF_MAC: mac}
        self.context["title_placeholders"] = placeholders
        return await self.async_step_pulse()

    @override
    async def async_step_usb(self, discovery_info: UsbServiceInfo) -> ConfigFlowResult:
        """Offer a USB adapter that is made for meters."""
        return await self._async_offer(discovery.usb_adapter(discovery_info))

    @override
    async def async_step_zeroconf(self, discovery_info: ZeroconfServiceInfo) -> ConfigFlowResult:
        """Offer a P1 Dongle Pro."""
        return await self._async_offer(discovery.dongle(discovery_info))

    async def async_step_usb_confirm(self, user_input: _Input = None) -> ConfigFlowResult:
        """Search on a discovered adapter, once the user agrees to that."""
        shown = self.context["title_placeholders"]
        if user_input is not None:
            return await self.async_step_meter({CONF_DEVICE: shown[CONF_DEVICE]})
        step_id = f"{self.source}_confirm"
        return self.async_show_form(step_id=step_id, description_placeholders=shown)

    async_step_zeroconf_confirm = async_step_usb_confirm

    async def async_step_reconfigure(self, user_input: _Input = None) -> ConfigFlowResult:
        """Move a meter to another port, or change how it is reached."""
        search = self._search
        search.entry = entry = self._get_reconfigure_entry()
        if is_guard(entry):
            return self.async_abort(reason="use_options")
        if not search.user_input and is_pulse(entry.data[CONF_DEVICE]):
            return await self.async_step_reconfigure_pulse()
        if user_input is not None and await search.async_take_port(self.hass, user_input):
            return await self.async_step_search()
        search.user_input = search.user_input or entries.reconfigure_input(entry)
        return self._show("reconfigure", forms.RECONFIGURE_FORM, search.user_input)

    async def async_step_reconfigure_pulse(self, _input: _Input = None) -> ConfigFlowResult:
        """Ask whether the meter stays on a Tibber Pulse."""
        self._search.user_input = {CONF_DEVICE: self._get_reconfigure_entry().data[CONF_DEVICE]}
        return self.async_show_menu(step_id="reconfigure_pulse", menu_options=["pulse", "meter"])

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        """Ask for new keys, or for a bridge's password."""
        search = self._search
        search.entry = self._get_reauth_entry()
        search.user_input = {CONF_DEVICE: entry_data[CONF_DEVICE]}
        if is_pulse(search.device):
            search.fault = Fault.PULSE_PASSWORD
            return await self.async_step_pulse()
        search.requested = stored_connection(entry_data)
        search.manual = line_settings(entry_data[CONF_MANUAL])
        search.fault = Fault.WRONG_KEY if search.requested.key else None
        return await self.async_step_keys()

    async def async_step_replaced(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask whether the meter that answers has replaced the entry's meter."""
        search = self._search
        if (entry := search.entry) is None:
            return self.async_abort(reason="other_meter")
        if user_input is None:
            serials = {
                "expected": entry.data[CONF_SERIAL],
                "found": search.meters[0].reading.serial,
            }
            shown = {name: plain_text(serial or "-") for name, serial in serials.items()}
            return self.async_show_form(step_id="replaced", description_placeholders=shown)
        if not entries.async_replace_with_found(self.hass, search, entry, self._discovered_mac):
            return self.async_abort(reason="already_configured")
        return self.async_abort(reason=f"{self.source}_successful")

    async def async_step_guard(self, user_input: _Input = None) -> ConfigFlowResult:
        """Ask for the settings of a new peak guard."""
        if not await async_import_guard(self.hass):
            return self.async_abort(reason="guard_off")
        from .guard.flow.steps import steps_for_new_guard  # noqa: PLC0415 (optional)

        self._guard = await steps_for_new_guard(self)
        return self._guard.settings_step(user_input)

    async def async_step_calculated_power(self, user_input: _Input = None) -> ConfigFlowResult:
        """Warn that a calculated power comes late."""
        return self._guard.calculated_power_step(user_input)

    async def async_step_slow_sensor(self, user_input: _Input = None) -> ConfigFlowResult:
        """Warn that the guard's power sensor is too slow for the tariff."""
        return self._guard.slow_sensor_step(user_input)

    @override
    async def async_on_create_entry(self, result: ConfigFlowResult) -> ConfigFlowResult:
        """Go on to a guard's first load, or to the Energy dashboard if the meter has a total."""
        entry, entries_of = result["result"], self.hass.config_entries
        if entry.state is not ConfigEntryState.LOADED:
            return result
        if is_guard(entry):
            load = await entries_of.subentries.async_init(
                (entry.entry_id, SUBENTRY_LOAD), context={"source": SOURCE_USER}
            )
            result["next_flow"] = FlowType.CONFIG_SUBENTRIES_FLOW, load["flow_id"]
        elif flow_id := await async_offer_dashboard(self.hass, entry):
            result["next_flow"] = FlowType.OPTIONS_FLOW, flow_id
        return result

    async def _async_offer(self, adapter: discovery.Adapter) -> ConfigFlowResult:
        await self.async_set_unique_id(adapter.unique_id)
        self._abort_if_unique_id_configured()
        if await discovery.async_is_in_use(self.hass, adapter):
            return self.async_abort(reason="already_configured")
        self.context["title_placeholders"] = {"name": adapter.name, CONF_DEVICE: adapter.device}
        return await self.async_step_usb_confirm()

    async def _async_search(self) -> None:
        await self._search.async_run(self.hass, self._async_progress)
        # If the dialog's request for a stage ended the flow, its request for the end would fail.
        await asyncio.sleep(self._stage_shown_at + _LEAST_STAGE_SECONDS - monotonic())

    @callback
    def _async_progress(self, stage: str, share: float) -> None:
        self.async_update_progress(share)
        if isinstance(stage, Stage) and stage != self._stage:
            self._stage, self._stage_shown_at = stage, monotonic()
            self.async_notify_flow_changed()

    def _show_stage(self) -> ConfigFlowResult:
        action, details = "search", []
        if stage := self._stage:
            action = "ask" if stage.asked_by else "listen"
            details = [stage.asked_by, stage.baud_rate and f"{stage.baud_rate} Bd"]
        shown = ", ".join(str(each) for each in details if each)
        return self.async_show_progress(
            step_id="search",
            progress_action=action,
            progress_task=self._search_task,
            description_placeholders={"details": shown and f" ({shown})"},
        )

    def _show(self, step_id: str, form: vol.Schema, known: Mapping[str, Any]) -> ConfigFlowResult:
        """Show a form, with the last fault. A fault is shown once."""
        search = self._search
        fault, holder, report = search.fault, search.port_holder, search.report
        search.fault, search.port_holder, search.report = None, None, ""
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(form, known),
            errors={"base": fault.value} if fault else None,
            description_placeholders={
                "holder": f" ({plain_text(holder)})" if holder else "",
                "report": report,
            },
        )

    async def _async_add(self, found: Found) -> ConfigFlowResult:
        has_unclear_total = any(v.key == "1.8.0#1" for v in found.reading.values)
        if found.reading.is_understood and not has_unclear_total:
            return await self._async_create(found, {})
        await self._async_abort_if_known(found)
        self._search.meters, self._assigner = [found], RegisterAssigner(found.reading, {})
        options = ["teach", "raw"] if self._assigner.counts else ["raw"]
        return self.async_show_menu(step_id="not_understood", menu_options=options)

    async def _async_abort_if_known(self, found: Found) -> None:
        if await entries.async_is_place_taken(self.hass, self._search, found):
            raise AbortFlow("already_configured")
        self._abort_if_unique_id_configured()

    async def _async_create(self, found: Found, meanings: dict[str, str]) -> ConfigFlowResult:
        search, mac = self._search, self._discovered_mac
        await self._async_abort_if_known(found)
        search.hand_over(self.hass, found)
        for flow in self._async_in_progress():
            if mac and flow["context"].get("unique_id") == mac:
                self.hass.config_entries.flow.async_abort(flow["flow_id"])
        options = entries.new_options(search, found, meanings)
        note = await forms.async_battery_note(self.hass, found.connection, options["scan_interval"])
        return self.async_create_entry(
            title=await async_title(self.hass, found.reading.medium),
            data=search.entry_data(found, None, mac),
            options=options,
            description=entries.next_step_key(found) or ("battery" if note else None),
            description_placeholders={"battery": note},
        )

    async def _async_update(self, entry: ConfigEntry) -> ConfigFlowResult:
        for found in self._search.meters:
            if is_meter_of(entry.data, found):
                entries.async_update_meter(
                    self.hass, self._search, entry, found, self._discovered_mac
                )
                return self.async_update_and_abort(entry)
        if len(new := self._new_meters) != 1:
            return self.async_abort(reason="other_meter")
        self._search.meters = new
        return await self.async_step_replaced()

    @property
    def _new_meters(self) -> list[Found]:
        taken = self._async_current_ids(include_ignore=False) - {None}
        return [found for found in self._search.meters if found.reading.meter_id not in taken]

    @property
    def _discovered_mac(self) -> str | None:
        """The MAC address of the Tibber bridge, if this flow or another has discovered it."""
        contexts = [self.context, *(flow["context"] for flow in self._async_in_progress())]
        for seen in (context.get("title_placeholders", {}) for context in contexts):
            if CONF_MAC in seen and device_of(seen[CONF_HOST]) == self._search.device:
                return seen[CONF_MAC]
        return None
