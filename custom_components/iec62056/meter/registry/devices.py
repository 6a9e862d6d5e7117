"""The devices of a meter's entry, and the unique ids of their entities."""

from collections.abc import Iterable

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from ...const import DOMAIN
from ...metering.model.reading import Reading, Submeter, Value


def meter_id(entry: ConfigEntry) -> str:
    """Return the prefix of all unique ids of an entry."""
    return entry.unique_id or entry.entry_id


def unique_id(entry: ConfigEntry, name: str) -> str:
    """Return the unique id of one of the entry's entities."""
    return f"{meter_id(entry)}_{name}"


@callback
def async_sensor_id(hass: HomeAssistant, entry: ConfigEntry, name: str) -> str | None:
    """Return the entity id of one of the entry's sensors, if it is registered."""
    return er.async_get(hass).async_get_entity_id(Platform.SENSOR, DOMAIN, unique_id(entry, name))


@callback
def async_enabled_sensor_id(hass: HomeAssistant, entry: ConfigEntry, name: str) -> str | None:
    """Return the entity id of one of the entry's sensors, if it is registered and enabled."""
    entity_id = async_sensor_id(hass, entry, name)
    return entity_id if entity_id and not er.async_get(hass).entities[entity_id].disabled else None


@callback
def async_enable_sensor(hass: HomeAssistant, entry: ConfigEntry, name: str) -> None:
    """Enable a sensor that was disabled by default. A sensor that the user disabled stays so."""
    if (entity_id := async_sensor_id(hass, entry, name)) is None:
        return
    registry = er.async_get(hass)
    if registry.entities[entity_id].disabled_by is er.RegistryEntryDisabler.INTEGRATION:
        registry.async_update_entity(entity_id, disabled_by=None)


@callback
def async_remove_sensor(hass: HomeAssistant, entry: ConfigEntry, name: str) -> None:
    """Remove one of the entry's sensors from the registry."""
    if entity_id := async_sensor_id(hass, entry, name):
        er.async_get(hass).async_remove(entity_id)


def identifier(entry: ConfigEntry, submeter: Submeter | None = None) -> tuple[str, str]:
    """Return the identifier of the meter's device, or of a submeter's."""
    return DOMAIN, unique_id(entry, submeter.serial) if submeter else meter_id(entry)


def is_gone(entry: ConfigEntry, device: dr.DeviceEntry, values: Iterable[Value]) -> bool:
    """Return whether a device is a submeter that is no longer among the values."""
    present = {None, *(value.submeter for value in values)}
    return device.identifiers.isdisjoint(identifier(entry, each) for each in present)


@callback
def async_register_devices(
    hass: HomeAssistant, entry: ConfigEntry, reading: Reading | None
) -> None:
    """Create or update the meter's device, and the devices of its submeters."""
    registry = dr.async_get(hass)
    meter = registry.async_get_or_create(
        config_entry_id=entry.entry_id, identifiers={identifier(entry)}, name=entry.title
    )
    if reading is None:
        return
    registry.async_update_device(
        meter.id,
        manufacturer=reading.maker,
        model=reading.model,
        serial_number=reading.serial,
        sw_version=reading.firmware,
    )
    for submeter in {value.submeter for value in reading.values if value.submeter}:
        registry.async_get_or_create(
            config_entry_id=entry.entry_id,
            identifiers={identifier(entry, submeter)},
            serial_number=submeter.serial,
            translation_key=f"{submeter.medium}_meter",
            via_device_id=meter.id,
        )
