"""Translated texts for the places that Home Assistant does not translate by itself.

Those are notifications, Activity lines and the placeholders of dialogs. The texts follow the
system's language.
"""

from homeassistant.const import (
    ATTR_DOMAIN,
    ATTR_ENTITY_ID,
    ATTR_NAME,
    EVENT_LOGBOOK_ENTRY,
)
from homeassistant.core import Context, HomeAssistant, callback
from homeassistant.helpers.translation import async_get_cached_translations, async_get_translations

from ..const import DOMAIN


async def async_load_texts(hass: HomeAssistant) -> None:
    """Load the texts for a config flow. Setting the integration up loads them too."""
    await async_get_translations(hass, hass.config.language, "common", [DOMAIN])


@callback
def async_text(hass: HomeAssistant, key: str, /, **placeholders: object) -> str:
    """Return the text with a full key, such as `common.history_title`."""
    category, full_key = key.partition(".")[0], f"component.{DOMAIN}.{key}"
    for language in (hass.config.language, "en"):
        texts = async_get_cached_translations(hass, language, category, DOMAIN)
        if full_key in texts:
            return texts[full_key].format(**placeholders)
    return key


@callback
def async_entity_name(hass: HomeAssistant, entity_id: str) -> str:
    """Return the name that the user sees."""
    return state.name if (state := hass.states.get(entity_id)) else entity_id


@callback
def async_log_activity(
    hass: HomeAssistant, entity_id: str, name: str, message: str, context: Context | None = None
) -> None:
    """Add a line to an entity's Activity."""
    data = {ATTR_NAME: name, "message": message, ATTR_DOMAIN: DOMAIN, ATTR_ENTITY_ID: entity_id}
    hass.bus.async_fire(EVENT_LOGBOOK_ENTRY, data, context=context)
