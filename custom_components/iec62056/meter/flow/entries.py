"""Turns the result of a search into a new entry's options, or into changes of an entry."""

from dataclasses import replace
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_ADDRESS, CONF_DEVICE, CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant, callback

from ...const import CONF_ADVANCED, CONF_MANUAL, CONF_MEANINGS, CONF_TRANSFORMER_RATIO, DOMAIN
from ...metering.base.found import Found
from ...metering.protocols import pushes
from ..migration import is_meter_of, stored_connection
from ..pulse import is_pulse
from ..registry.replacement import async_replace_meter
from ..settings import first_options
from .search import MeterSearch, async_entries_on, line_settings


def label_of(found: Found) -> str:
    """Return a name that tells a meter from others of its model."""
    return f"{found.reading.title} {found.reading.serial or found.connection.address or ''}".strip()


def new_options(search: MeterSearch, found: Found, meanings: dict[str, str]) -> dict[str, Any]:
    """Return the options of a new entry."""
    advanced = search.user_input.get(CONF_ADVANCED, {})
    entered = (name for name in (CONF_SCAN_INTERVAL, CONF_TRANSFORMER_RATIO) if name in advanced)
    return {
        **first_options(found),
        **search.password_option,
        **{name: advanced[name] for name in entered},
        **({CONF_MEANINGS: meanings} if meanings else {}),
    }


def next_step_key(found: Found) -> str | None:
    """Return the translation key of the text that tells the user how to go on."""
    reading = found.reading
    if not reading.is_understood:
        return "raw"
    if reading.awaits_totals:
        return "energy_comes_later"
    return "meter" if any(value.is_total for value in reading.values) else None


def reconfigure_input(entry: ConfigEntry) -> dict[str, Any]:
    """Return the form's input for an entry. Settings that a search found are searched again."""
    kept = ("protocol", CONF_ADDRESS, *line_settings(entry.data[CONF_MANUAL]))
    advanced = {name: entry.data[name] for name in kept if name in entry.data}
    return {CONF_DEVICE: entry.data[CONF_DEVICE], CONF_ADVANCED: advanced}


async def async_is_place_taken(hass: HomeAssistant, search: MeterSearch, found: Found) -> bool:
    """Return whether an entry with the same port and address is this meter's."""
    return any(
        # Without a serial number, only the place tells one meter from another.
        found.reading.meter_id is None or (not entry.disabled_by and is_meter_of(entry.data, found))
        for entry in await async_entries_on(hass, search.device)
        if entry.data.get(CONF_ADDRESS) == found.connection.address
    )


@callback
def async_move_to_bridge(hass: HomeAssistant, search: MeterSearch, mac: str | None) -> None:
    """Give the entries of the found meters the Tibber bridge's new address."""
    by_id = {found.reading.meter_id: found for found in search.meters}
    for entry in hass.config_entries.async_entries(DOMAIN, include_ignore=False):
        if (found := by_id.get(entry.unique_id)) and is_pulse(entry.data.get(CONF_DEVICE, "")):
            hass.config_entries.async_update_entry(entry, data=search.entry_data(found, entry, mac))


@callback
def async_update_meter(
    hass: HomeAssistant, search: MeterSearch, entry: ConfigEntry, found: Found, mac: str | None
) -> None:
    """Store the new way in which an entry's meter is reached."""
    options = entry.options | search.password_option
    if pushes(found.connection) != pushes(stored_connection(entry.data)):
        options |= first_options(found)  # The interval has another meaning now.
    is_polled = not pushes(found.connection)
    if is_polled:
        search.hand_over(hass, found)
    data = search.entry_data(found, entry, mac)
    # A change reloads the entry. Without a change, the handed-over reading needs a reload too.
    if not hass.config_entries.async_update_entry(entry, data=data, options=options) and is_polled:
        hass.config_entries.async_schedule_reload(entry.entry_id)


@callback
def async_replace_with_found(
    hass: HomeAssistant, search: MeterSearch, entry: ConfigEntry, mac: str | None
) -> bool:
    """Give an entry the found meter. Return False if that meter has an entry of its own."""
    found = search.meters[0]
    is_same_kind = entry.data["protocol"] == found.connection.protocol and (
        pushes(found.connection) == pushes(stored_connection(entry.data))
    )
    # The search has used the old meter's scales and assignments.
    found = replace(found, connection=replace(found.connection, scales=None))
    data = search.entry_data(found, entry, mac)
    options = ({} if is_same_kind else first_options(found)) | search.password_option
    if not async_replace_meter(hass, entry, found.reading.meter_id, data, options):
        return False
    if not pushes(found.connection) and not search.requested.meanings:
        search.hand_over(hass, found)
    return True
