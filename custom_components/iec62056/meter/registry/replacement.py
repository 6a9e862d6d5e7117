"""Gives a new meter the devices, entities and statistics of the meter that it replaces."""

from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_PASSWORD
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ...const import CONF_FORMER_IDS, CONF_MEANINGS, CONF_SCALES, DOMAIN
from .devices import meter_id

# These options are not carried over. The old meter's password could lock the new meter.
_METER_SPECIFIC = (CONF_MEANINGS, CONF_PASSWORD, CONF_SCALES)


def was_replaced(entry: ConfigEntry) -> bool:
    """Return whether the entry's meter has ever been replaced."""
    return CONF_FORMER_IDS in entry.data


def first_id(entry: ConfigEntry) -> str:
    """Return the id of the entry's first meter. External statistics cannot be renamed."""
    return str(entry.data.get(CONF_FORMER_IDS, [meter_id(entry)])[0])


@callback
def async_replace_meter(
    hass: HomeAssistant,
    entry: ConfigEntry,
    new_id: str | None,
    data: dict[str, Any],
    options: dict[str, Any] | None = None,
) -> bool:
    """Put the new meter into the entry. Return False if the new meter has an entry of its own."""
    if new_id and hass.config_entries.async_entry_for_domain_unique_id(DOMAIN, new_id):
        return False
    kept = {name: given for name, given in entry.options.items() if name not in _METER_SPECIFIC}
    return hass.config_entries.async_update_entry(
        entry,
        unique_id=new_id,
        data=data | {CONF_FORMER_IDS: [*entry.data.get(CONF_FORMER_IDS, ()), meter_id(entry)]},
        options=kept | (options or {}),
    )


@callback
def async_take_over_registry(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Migrate the unique ids of the former meters' devices and entities to the present meter."""
    entities, devices, present = er.async_get(hass), dr.async_get(hass), meter_id(entry)
    for former in set(entry.data.get(CONF_FORMER_IDS, ())) - {present}:
        for entity in er.async_entries_for_config_entry(entities, entry.entry_id):
            if entity.unique_id.startswith(f"{former}_"):
                renamed = present + entity.unique_id.removeprefix(former)
                entities.async_update_entity(entity.entity_id, new_unique_id=renamed)
        for device in dr.async_entries_for_config_entry(devices, entry.entry_id):
            for _, name in device.identifiers:
                if name == former or name.startswith(f"{former}_"):
                    identifier = DOMAIN, present + name.removeprefix(former)
                    devices.async_update_device(device.id, new_identifiers={identifier})
