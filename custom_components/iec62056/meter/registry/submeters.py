"""Notices that a submeter has given way to a new one, and lets that one take its place."""

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.issue_registry import IssueSeverity

from ...common.clock import now
from ...common.issues import async_clear_issue, async_raise_issue, plain_text
from ...const import DOMAIN
from ...metering import Reading
from ..store import Memory, Notes
from .devices import unique_id

OTHER_SUBMETER = "other_submeter"
# So long, a grid operator may leave the old meter in the telegram beside the new one.
_OVERLAP_SECONDS = 30 * 86_400


@callback
def async_note_submeters(
    hass: HomeAssistant, entry: ConfigEntry, memory: Memory, reading: Reading
) -> None:
    """Offer the repair where one is gone, and a later one of its medium is there."""
    seen = memory.notes.submeters
    present = {v.submeter.serial: v.submeter.medium.value for v in reading.values if v.submeter}
    seen |= present
    if not memory.notes.unmatched:  # Version 0.1 took a removed meter for one that is there.
        _rule_out_neighbours(memory.notes, present)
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


def _rule_out_neighbours(notes: Notes, present: dict[str, str]) -> None:
    """Put one that has just gone behind those that have long been beside it."""
    since, time = notes.submeters_since, now()
    for serial in present:
        since.setdefault(serial, time)
    for gone in [serial for serial in since if serial not in present]:
        earliest = max(since.pop(gone), time - _OVERLAP_SECONDS)
        if gone in notes.submeters:
            for serial in (gone, *(each for each in present if since[each] > earliest)):
                notes.submeters[serial] = notes.submeters.pop(serial)


@callback
def async_replace_submeter(
    hass: HomeAssistant, entry: ConfigEntry, memory: Memory, old: str, new: str
) -> None:
    """Send the new one's values to the old one's entities. The entry must then be reloaded."""
    notes = memory.notes
    # It may itself stand in for an earlier one.
    sent = next((serial for serial, kept in notes.former_serials.items() if kept == new), new)
    notes.former_serials = {s: kept for s, kept in notes.former_serials.items() if kept != old}
    notes.former_serials[sent] = old
    notes.submeters.pop(new, None)
    memory.totals.rescale_all(f"{old}_")
    memory.forget_submeter(new)
    if device := _device(hass, entry, new):
        dr.async_get(hass).async_remove_device(device.id)


def _device(hass: HomeAssistant, entry: ConfigEntry, serial: str) -> dr.DeviceEntry | None:
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    return next((d for d in devices if (DOMAIN, unique_id(entry, serial)) in d.identifiers), None)
