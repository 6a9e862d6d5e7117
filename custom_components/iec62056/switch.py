"""The switches of a guard."""

from typing import Any, override

from homeassistant.components.switch import SwitchEntity, SwitchEntityDescription
from homeassistant.const import EntityCategory
from homeassistant.core import HomeAssistant
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .guard.coordinator import GuardEntry
from .guard.entities.base import OptionEntity
from .guard.settings import CONF_ENABLED, CONF_WATCH_ONLY

PARALLEL_UPDATES = 0

_SWITCHES = (
    SwitchEntityDescription(key=CONF_ENABLED),
    SwitchEntityDescription(key=CONF_WATCH_ONLY, entity_category=EntityCategory.CONFIG),
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: GuardEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the switches."""
    async_add_entities(GuardSwitch(entry.runtime_data, each) for each in _SWITCHES)


class GuardSwitch(OptionEntity, SwitchEntity):
    """Turns the guard, or its watch-only mode, on and off."""

    @property
    @override
    def is_on(self) -> bool:
        """Whether the option is on."""
        return bool(self.option)

    @override
    async def async_turn_on(self, **kwargs: Any) -> None:
        """Turn the option on."""
        self.set_option(value=True)

    @override
    async def async_turn_off(self, **kwargs: Any) -> None:
        """Turn the option off."""
        self.set_option(value=False)
