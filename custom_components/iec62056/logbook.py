"""A logbook line for each action of a guard."""

from collections.abc import Callable

from homeassistant.components.logbook import (
    LOGBOOK_ENTRY_ENTITY_ID,
    LOGBOOK_ENTRY_MESSAGE,
    LOGBOOK_ENTRY_NAME,
)
from homeassistant.const import ATTR_ENTITY_ID
from homeassistant.core import Event, HomeAssistant, callback

from .const import DOMAIN, EVENT_GUARD_ACTION

# The logbook has no translations for such lines.
_MESSAGES = {
    "pause": "was paused by the peak guard",
    "throttle": "was throttled by the peak guard",
    "resume": "was resumed by the peak guard",
    "fail": "did not follow the peak guard",
}


@callback
def async_describe_events(
    hass: HomeAssistant,
    async_describe_event: Callable[[str, str, Callable[[Event], dict[str, str]]], None],
) -> None:
    """Describe the guard's event."""

    @callback
    def describe(event: Event) -> dict[str, str]:
        entity_id, reason = event.data[ATTR_ENTITY_ID], event.data["reason"].replace("_", " ")
        state = hass.states.get(entity_id)
        return {
            LOGBOOK_ENTRY_NAME: state.name if state else entity_id,
            LOGBOOK_ENTRY_MESSAGE: f"{_MESSAGES[event.data['action']]}: {reason}",
            LOGBOOK_ENTRY_ENTITY_ID: entity_id,
        }

    async_describe_event(DOMAIN, EVENT_GUARD_ACTION, describe)
