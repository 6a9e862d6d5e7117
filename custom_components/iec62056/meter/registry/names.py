"""The names of a meter's device and entities."""

from collections.abc import Container
from itertools import count

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.util import slugify

from ...common.entries import has_plain_names
from ...common.texts import async_load_texts, async_text
from ...const import DOMAIN
from ...metering import Medium, Reading, Value
from ...metering.model.tariffs import tariff_meanings, tariff_number


async def async_title(hass: HomeAssistant, medium: Medium) -> str:
    """Return a new entry's title, such as "Gas meter", with a number if that title is taken."""
    await async_load_texts(hass)
    key = "meter" if medium is Medium.OTHER else f"{medium}_meter"
    name = async_text(hass, f"device.{key}.name")
    taken = {entry.title for entry in hass.config_entries.async_entries(DOMAIN)}
    return next(title for n in count(1) if (title := _numbered(name, n)) not in taken)


@callback
def async_tariff_name(hass: HomeAssistant, reading: Reading | None, number: int) -> str | None:
    """Return a tariff's meaning in the system's language, if the meaning is known."""
    meaning = tariff_meanings(reading).get(number) if reading else None
    return async_text(hass, f"common.tariff_{meaning}") if meaning else None


@callback
def async_suffix(
    hass: HomeAssistant, entry: ConfigEntry, reading: Reading | None, value: Value
) -> str:
    """Return what follows the quantity in an entity's name."""
    number = tariff_number(value) if has_plain_names(entry) else None
    name = number and async_tariff_name(hass, reading, number)
    return f" {name}" if name else value.suffix


@callback
def async_free_object_id(
    hass: HomeAssistant, device: str, name: str, statistic_ids: Container[str]
) -> str:
    """Return a name for a new sensor's id, so that it continues no deleted sensor's statistics."""
    registry = er.async_get(hass)
    return next(
        _numbered(name, n)
        for n in count(1)
        if (entity_id := f"sensor.{slugify(f'{device} {_numbered(name, n)}')}") not in statistic_ids
        and not registry.async_is_registered(entity_id)
    )


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} {number}"
