"""Announces a guard's action: as a line in the load's Activity, and as an event."""

from homeassistant.const import ATTR_ENTITY_ID, ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import Context, HomeAssistant, callback

from ...common.texts import async_entity_name, async_log_activity, async_text
from ...const import EVENT_GUARD_ACTION
from ..policy.model import Reason
from .record import PausedLoad


@callback
def async_announce(
    hass: HomeAssistant,
    entity_id: str,
    pause: PausedLoad,
    action: str,
    reason: Reason,
    context: Context | None,
) -> None:
    """Announce an action. `context` is that of the command, so that Activity names its cause."""
    state = hass.states.get(entity_id)
    unit = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT, "%") if state else ""
    message = async_text(
        hass,
        f"common.guard_{action}",
        setting=f"{pause.wanted:g} {unit}" if pause.control.is_number else "",
        reason=async_text(hass, f"entity.sensor.load_reason.state.{reason}"),
    )
    # A load's Activity shows no events of other integrations, but it does show this kind of line.
    async_log_activity(hass, entity_id, async_entity_name(hass, entity_id), message, context)
    event = {ATTR_ENTITY_ID: entity_id, "entry_id": pause.entry_id, "reason": reason.value}
    hass.bus.async_fire(EVENT_GUARD_ACTION, event | {"action": action}, context=context)
