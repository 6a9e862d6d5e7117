"""Finds out which states a scene sets. Home Assistant has no public call for that."""

from homeassistant.components.homeassistant.scene import HomeAssistantScene
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.entity_component import DATA_INSTANCES

if "scene_config" not in getattr(HomeAssistantScene, "__static_attributes__", ()):
    raise ImportError("A scene has no scene_config")


@callback
def async_scene_states(hass: HomeAssistant, scene_id: str) -> dict[str, object]:
    """Return a scene's states by entity id. Another integration's scene does not reveal them."""
    component = hass.data[DATA_INSTANCES].get(Platform.SCENE)
    scene = component.get_entity(scene_id) if component else None
    if not isinstance(scene, HomeAssistantScene):
        return {}
    return {state.entity_id: state.state for state in scene.scene_config.states.values()}
