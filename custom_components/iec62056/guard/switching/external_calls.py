"""Finds out what other people's action calls ask of a load.

Watching states is not enough: turning off a load that a guard has paused changes no state.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from homeassistant.const import ATTR_ENTITY_ID, ENTITY_MATCH_ALL, STATE_OFF, Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.target import TargetSelection, async_extract_referenced_entity_ids

from .controls import LOAD_DOMAINS, number_of

# Returns a scene's states by entity id.
type SceneStates = Callable[[HomeAssistant, str], Mapping[str, object]]


class ExternalCall(NamedTuple):
    """An action call on one entity, made by a person or an automation."""

    entity_id: str
    service: str
    data: Mapping[str, Any]


@callback
def async_external_calls(
    hass: HomeAssistant, call: Mapping[str, Any], loads: set[str], scene_states: SceneStates | None
) -> Iterator[ExternalCall]:
    """Yield what the data of a `call_service` event asks of these loads."""
    domain, service, data = call["domain"], call["service"], call["service_data"]
    if domain in LOAD_DOMAINS:
        own = {load for load in loads if load.startswith(f"{domain}.")}
        yield from (ExternalCall(load, service, data) for load in _async_targets(hass, data, own))
    elif domain == Platform.SCENE:
        # A scene calls no action for an entity that has the wanted state.
        for name, state in _async_scene_states(hass, service, data, scene_states):
            if state in (STATE_OFF, False):
                members = _async_with_members(hass, name) & loads
                yield from (ExternalCall(load, "turn_off", {}) for load in members)
            elif name in loads and not isinstance(state, bool) and number_of(state) is not None:
                yield ExternalCall(name, "set_value", {"value": state})


@callback
def _async_with_members(hass: HomeAssistant, entity_id: str) -> set[str]:
    """Return an entity and, if it is a group of any kind, all its members."""
    found, waiting = set[str](), [entity_id]
    while waiting:
        found.add(name := waiting.pop())
        state = hass.states.get(name)
        if isinstance(members := state and state.attributes.get(ATTR_ENTITY_ID), list | tuple):
            waiting += set(members) - found
    return found


@callback
def _async_targets(hass: HomeAssistant, data: Mapping[str, Any], among: set[str]) -> set[str]:
    # The event has the data before validation.
    typed = data.get(ATTR_ENTITY_ID) or []
    names = typed.split(",") if isinstance(typed, str) else typed
    entity_ids = [str(name).strip().lower() for name in names]
    target = {**data, ATTR_ENTITY_ID: list(among) if ENTITY_MATCH_ALL in entity_ids else entity_ids}
    found = async_extract_referenced_entity_ids(hass, TargetSelection(target))
    return (found.referenced | found.indirectly_referenced) & among


@callback
def _async_scene_states(
    hass: HomeAssistant, service: str, data: Mapping[str, Any], scene_states: SceneStates | None
) -> Iterator[tuple[str, object]]:
    if service == "apply" and isinstance(entities := data.get("entities"), Mapping):
        for entity_id, wanted in entities.items():
            yield entity_id, wanted.get("state") if isinstance(wanted, Mapping) else wanted
    elif service == "turn_on" and scene_states:
        for scene_id in _async_targets(
            hass, data, set(hass.states.async_entity_ids(Platform.SCENE))
        ):
            yield from scene_states(hass, scene_id).items()
