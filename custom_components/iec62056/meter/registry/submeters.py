"""Detects a replaced submeter, and gives the old submeter's entities to the new submeter."""

from copy import copy
from dataclasses import replace

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.issue_registry import IssueSeverity

from ...common.clock import now
from ...common.issues import async_clear_issue, async_raise_issue, plain_text
from ...const import DOMAIN
from ...metering.checks.totals import Point
from ..store import MeterStore, SubmeterLog
from .devices import unique_id

OTHER_SUBMETER = "other_submeter"
# A grid operator may leave the old meter in the telegram beside the new meter for this long.
_OVERLAP_SECONDS = 30 * 86_400


@callback
def async_note_submeters(hass: HomeAssistant, entry: ConfigEntry, store: MeterStore) -> None:
    """Raise a repair if a submeter is gone, and a newer submeter of its medium is reported."""
    seen, values = store.submeters.submeters, store.state.values.values()
    present = {v.submeter.serial: v.submeter.medium.value for v in values if v.submeter}
    seen |= present
    if not store.state.aliases.unmatched:  # Unmatched values may be those of a removed submeter.
        _exclude_coexisting(store.submeters, present)
    serials = list(seen)
    for index, old in enumerate(serials):
        new = next((s for s in serials[index:] if s in present and seen[s] == seen[old]), old)
        if new != old and _device(hass, entry, old):
            async_raise_issue(
                hass,
                entry,
                OTHER_SUBMETER,
                {"entry_id": entry.entry_id, "old": old, "new": new},
                IssueSeverity.WARNING,
                expected=plain_text(old),
                found=plain_text(new),
            )
            return
    async_clear_issue(hass, entry, OTHER_SUBMETER)


def _exclude_coexisting(log: SubmeterLog, present: dict[str, str]) -> None:
    """Rule out as a replacement each submeter that was long reported beside the missing submeter.

    Only a submeter that stands later in the log can be a replacement, so the missing submeter and
    the recent arrivals are moved to the end.
    """
    since, time = log.submeters_since, now()
    for serial in present:
        since.setdefault(serial, time)
    for gone in [serial for serial in since if serial not in present]:
        earliest = max(since.pop(gone), time - _OVERLAP_SECONDS)
        if gone in log.submeters:
            for serial in (gone, *(each for each in present if since[each] > earliest)):
                log.submeters[serial] = log.submeters.pop(serial)


@callback
def async_replace_submeter(
    hass: HomeAssistant, entry: ConfigEntry, store: MeterStore, old: str, new: str
) -> None:
    """Send the new submeter's values to the old submeter's entities. A reload must follow."""
    state, reading = store.state, store.state.reading
    # `new` is itself an alias if that submeter has replaced an earlier submeter.
    sent = next((serial for serial, kept in state.aliases.serials.items() if kept == new), new)
    serials = {serial: kept for serial, kept in state.aliases.serials.items() if kept != old}
    totals = copy(state.totals)
    totals.rescale_all(f"{old}_")
    for value in state.values.values():
        if value.submeter and value.submeter.serial == new and (last := totals.last(value)):
            # What the new submeter has counted since it appeared is use.
            since = store.submeters.submeters_since.get(new, last.time)
            origin = Point(last.total - totals.consumed(value), since)
            totals.rescale(replace(value, alias=f"{old}_{value.quantity}"), origin=origin)
    if reading:
        values = (v for v in reading.values if not v.submeter or v.submeter.serial != new)
        reading = replace(reading, values=tuple(values))
    aliases = state.aliases._replace(serials=serials | {sent: old})
    store.state = replace(state, reading=reading, totals=totals, aliases=aliases)
    store.submeters.submeters.pop(new, None)
    if device := _device(hass, entry, new):
        dr.async_get(hass).async_remove_device(device.id)


def _device(hass: HomeAssistant, entry: ConfigEntry, serial: str) -> dr.DeviceEntry | None:
    identifier = DOMAIN, unique_id(entry, serial)
    return dr.async_get(hass).async_get_device_by_identifier(identifier, entry.entry_id)
