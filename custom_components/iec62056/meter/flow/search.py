"""The state of one config flow: what the user has entered, and what the search has found."""

from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE, CONF_HOST, CONF_MAC, CONF_PASSWORD
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import AbortFlow

from ...common.clock import monotonic, now
from ...common.issues import plain_text
from ...common.texts import async_load_texts, async_text
from ...const import (
    CONF_ADVANCED,
    CONF_FORMER_IDS,
    CONF_LISTEN_LONGER,
    CONF_MANUAL,
    CONF_MEANINGS,
    CONF_SERIAL,
    DOMAIN,
    LOGGER,
)
from ...metering import Connection, Fault, MeterError
from ...metering.base.found import Found, Progress
from ...metering.links.line import Line
from ...metering.links.port import Port, canonical_name
from ...metering.model.address import AddressError, Mistake, device_from
from ...metering.model.errors import MESSAGES, PortBusyError
from ...metering.model.exchange import Turn
from ...metering.protocols import pushes
from ..coordinator.handover import Handover, async_hand_over
from ..coordinator.port import async_check_unused
from ..data import Moment
from ..migration import stored_connection
from ..pulse import async_connector, device_of, is_pulse
from ..report import async_report_of


@dataclass
class MeterSearch:
    """Lives as long as its config flow.

    The methods that take a form return whether the input is valid. If it is not, they set `fault`.
    """

    entry: ConfigEntry | None = None  # The entry that is reconfigured or reauthenticated.
    # From the user.
    user_input: dict[str, Any] = field(default_factory=dict)  # Of the port's form.
    requested: Connection = field(default_factory=Connection)  # These settings are not searched.
    manual: list[str] = field(default_factory=list)  # The names of the settings entered by hand.
    only_listens: bool = False
    # From the last search.
    meters: list[Found] = field(default_factory=list)
    found_at: Moment = field(default_factory=lambda: Moment(0, 0))
    needs_keys: bool = False
    fault: Fault | Mistake | None = None  # For the next form to show.
    port_holder: str | None = None
    report: str = ""  # Markdown about the last failed search, for the next form to show.
    has_found_nothing: bool = False  # In any search so far.

    @property
    def device(self) -> str:
        """The port or the URL."""
        return str(self.user_input.get(CONF_DEVICE, ""))

    async def async_take_port(self, hass: HomeAssistant, user_input: dict[str, Any]) -> bool:
        """Take the port's form."""
        self.user_input = dict(user_input)
        self.only_listens = user_input.get(CONF_LISTEN_LONGER, False)
        keys = {"key": self.requested.key, "auth_key": self.requested.auth_key}
        try:
            self.user_input[CONF_DEVICE] = device_from(self.device)
            self.requested = Connection.from_dict(keys | user_input.get(CONF_ADVANCED, {}))
        except MeterError as error:
            self.fault = error.mistake if isinstance(error, AddressError) else error.fault
            return False
        self.manual = line_settings(self.requested.as_dict())
        await _async_import_protocols(hass)
        self._keep_entry_settings()
        await self._async_follow_neighbours(hass)
        return True

    async def async_take_pulse(self, hass: HomeAssistant, user_input: dict[str, Any]) -> bool:
        """Take the form of a Tibber Pulse."""
        self.user_input = {CONF_DEVICE: device_of(user_input[CONF_HOST])}
        data: Mapping[str, Any] = self.entry.data if self.entry else {}
        # A Pulse gets a new node number when it is paired again. So the node is kept only for a
        # meter without a serial number.
        keeps_node = data and is_pulse(data[CONF_DEVICE]) and not data[CONF_SERIAL]
        node = data[CONF_ADDRESS] if keeps_node else None
        try:
            self.requested = Connection(password=user_input[CONF_PASSWORD].strip(), address=node)
        except MeterError:
            self.fault = Fault.PULSE_PASSWORD
            return False
        await _async_import_protocols(hass)
        self._keep_entry_settings()
        return True

    def take_keys(self, user_input: dict[str, Any]) -> bool:
        """Take the form with the decryption keys."""
        try:
            keys = Connection.from_dict(user_input)
        except MeterError as error:
            self.fault = error.fault
            return False
        self.requested = replace(self.requested, key=keys.key, auth_key=keys.auth_key)
        return True

    def take_password(self, user_input: dict[str, Any]) -> bool:
        """Take the form with the meter's password."""
        try:
            self.requested = replace(self.requested, password=user_input[CONF_PASSWORD])
        except MeterError as error:
            self.fault = error.fault
            return False
        return True

    @property
    def password_option(self) -> dict[str, str]:
        """The meter's password as an option. A Tibber bridge's password is in the entry's data."""
        password = self.requested.password
        return {CONF_PASSWORD: password} if password and not is_pulse(self.device) else {}

    async def async_run(self, hass: HomeAssistant, progress: Progress) -> None:
        """Search. Afterwards there are `meters`, or `needs_keys` or `fault` is set."""
        await _async_import_protocols(hass)
        from ...metering.search.detect import detect, listen  # noqa: PLC0415
        from ...metering.search.listening import KeyNeededError  # noqa: PLC0415

        self.meters, self.needs_keys, self.fault = [], False, None
        turns: list[Turn] = []

        def note_turn(line: Line) -> None:
            settings = f"{line.baud_rate} Bd {line.framing.upper()}"
            turns.append(Turn(monotonic(), settings, line.exchange))

        try:
            await async_check_unused(hass, self.device)
            async with AsyncExitStack() as stack:
                if self.entry and self.entry.state is ConfigEntryState.LOADED:
                    await stack.enter_async_context(self.entry.runtime_data.async_port_released())
                port = Port(self.device, async_connector(hass, self.device))
                port.on_turn = note_turn
                await stack.enter_async_context(port)
                search = listen if self.only_listens else detect
                self.meters = await search(port, self.requested, progress)
        except KeyNeededError as error:
            # The protocol shows only in the decrypted content.
            self.requested = replace(error.connection, protocol=self.requested.protocol)
            self.needs_keys = self.only_listens = True
            self.fault = None if error.fault is Fault.KEY_NEEDED else error.fault
        except PortBusyError as error:
            self.fault, self.port_holder = error.fault, error.holder
        except MeterError as error:
            self.fault = error.fault
        except Exception:  # noqa: BLE001
            LOGGER.exception("Unexpected error while searching")
            self.fault = Fault.UNREADABLE
        self.found_at = Moment(now(), monotonic())
        self.has_found_nothing |= self.fault is Fault.NOTHING_FOUND
        if isinstance(self.fault, Fault):
            await self._async_report(hass, turns, self.fault)

    def entry_data(
        self, found: Found, entry: ConfigEntry | None, mac: str | None
    ) -> dict[str, Any]:
        """Return the data of a found meter's entry. `mac` is a discovered bridge's address."""
        old: Mapping[str, Any] = entry.data if entry else {}
        password = None if self.password_option else found.connection.password
        mac = mac or (old.get(CONF_MAC) if old.get(CONF_DEVICE) == self.device else None)
        return {
            **({CONF_FORMER_IDS: old[CONF_FORMER_IDS]} if old.get(CONF_FORMER_IDS) else {}),
            CONF_DEVICE: self.device,
            CONF_SERIAL: found.reading.serial,
            CONF_MANUAL: self.manual,
            **replace(found.connection, meanings=None, password=password).as_dict(),
            **({CONF_MAC: mac} if mac else {}),
        }

    def hand_over(self, hass: HomeAssistant, found: Found) -> None:
        """Leave a found meter's reading for its entry."""
        async_hand_over(hass, self.device, Handover(found, self.found_at))

    async def _async_report(self, hass: HomeAssistant, turns: list[Turn], fault: Fault) -> None:
        text, identification = await async_report_of(
            hass, turns, fault, self.device, self.requested
        )
        LOGGER.warning("The search for a meter has failed. %s\n%s", MESSAGES[fault], text)
        if not turns:
            return  # The port did not open, and the error says why.
        await async_load_texts(hass)
        said = async_text(hass, "common.report_identification", text=f"`{identification}`")
        self.report = (
            f"\n\n{said if identification else ''}\n\n"
            f"<details><summary>{async_text(hass, 'common.report_title')}</summary>\n\n"
            f"{async_text(hass, 'common.report_help')}\n\n```\n{text}\n```\n\n</details>"
        )

    def _keep_entry_settings(self) -> None:
        if self.entry:
            old = stored_connection(self.entry.data)
            self.requested = replace(
                self.requested,
                key=old.key,
                auth_key=old.auth_key,
                scales=old.scales,
                first_list=old.first_list,
                meanings=self.entry.options.get(CONF_MEANINGS),
            )

    async def _async_follow_neighbours(self, hass: HomeAssistant) -> None:
        """Use the protocol of other meters on the port. Trying others would delay their polls."""
        for other in await async_entries_on(hass, self.device):
            if other is self.entry or other.disabled_by:
                continue
            neighbour = Connection.from_dict(other.data)
            if pushes(neighbour) and self.entry:
                raise AbortFlow("port_taken", {"name": plain_text(other.title)})
            if pushes(neighbour):
                raise AbortFlow("already_configured")
            protocol = self.requested.protocol or neighbour.protocol
            self.requested = replace(self.requested, protocol=protocol)


async def async_entries_on(hass: HomeAssistant, device: str) -> list[ConfigEntry]:
    """Return the entries that use a port, under any of its names."""
    port = await canonical_name(device)
    return [
        entry
        for entry in hass.config_entries.async_entries(DOMAIN)
        if CONF_DEVICE in entry.data and await canonical_name(entry.data[CONF_DEVICE]) == port
    ]


def line_settings(names: Iterable[str]) -> list[str]:
    """Return the names without the keys, which are kept whether or not the user entered them."""
    return [name for name in names if name not in ("key", "auth_key")]


async def _async_import_protocols(hass: HomeAssistant) -> None:
    await hass.async_add_import_executor_job(
        import_module, "...metering.search.detect", __package__
    )
