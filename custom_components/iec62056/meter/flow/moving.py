"""Moves the entries of known meters to the port on which a search has found them."""

import re
from dataclasses import replace
from typing import NamedTuple

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant, callback

from ...common.issues import plain_text
from ...const import CONF_MEANINGS, DOMAIN
from ...metering.assignments import interpreted
from ...metering.base.found import Found
from ..migration import stored_connection
from ..pulse import is_pulse
from .entries import async_update_meter
from .search import MeterSearch, async_entries_on


class Move(NamedTuple):
    """An entry, and its meter as it was found on another port."""

    entry: ConfigEntry
    found: Found

    @property
    def label(self) -> str:
        """The entry's title and the serial number. A port's URL may hold a key."""
        return plain_text(f"{self.entry.title} ({self.found.reading.serial})")


async def async_moves(hass: HomeAssistant, search: MeterSearch) -> list[Move]:
    """Return the moves that the user can confirm: each is surely the entry's own meter."""
    here = await async_entries_on(hass, search.device)
    # An entry's id lacks the maker if its release did not know the maker.
    by_id = {name: f for f in search.meters for name in (f.reading.serial, f.reading.meter_id)}
    return [
        Move(entry, found)
        for entry in hass.config_entries.async_entries(
            DOMAIN, include_ignore=False, include_disabled=False
        )
        if (found := by_id.get(entry.unique_id))
        and _is_real(found.reading.serial)
        and found.connection.protocol == entry.data["protocol"]
        and entry not in here
        # A Tibber bridge's new address is taken without a question.
        and not (is_pulse(search.device) and is_pulse(entry.data[CONF_DEVICE]))
    ]


@callback
def async_move(hass: HomeAssistant, search: MeterSearch, move: Move, mac: str | None) -> None:
    """Give an entry the new port and its line settings."""
    entry, found = move
    old, new = stored_connection(entry.data), found.connection
    # Unlike in Reconfigure, the search knew nothing of the entry. What gives the values their
    # keys and sizes must stay, or the statistics would jump.
    connection = replace(
        new,
        key=new.key or old.key,
        auth_key=new.auth_key or old.auth_key,
        scales=(new.scales or {}) | (old.scales or {}) or None,
        first_list=old.first_list,
    )
    reading = interpreted(found.reading, entry.options.get(CONF_MEANINGS))
    found = replace(found, connection=connection, reading=reading)
    async_update_meter(hass, search, entry, found, mac)


def _is_real(serial: str | None) -> bool:
    """Return False for what many meters share, such as 00000000, FFFFFFFF, 1 or 12345678."""
    number = re.sub(r"^\w[A-Z]{3}(?=\d)|\W", "", serial or "")  # Without a prefix such as 1EMH.
    is_counting = "1234567890".startswith(number.lstrip("0"))
    return len(set(number)) > 1 and not number.isalpha() and not is_counting
