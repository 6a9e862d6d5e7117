"""What the entities of a guard share."""

from typing import Any

from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity import EntityDescription
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from ...const import DOMAIN
from ..coordinator import GuardCoordinator


class GuardEntity(CoordinatorEntity[GuardCoordinator]):
    """An entity of a guard."""

    _attr_has_entity_name = True

    def __init__(self, guard: GuardCoordinator, description: EntityDescription) -> None:
        """Attach the entity to the guard's device, which the coordinator has registered."""
        super().__init__(guard)
        entry_id = guard.config_entry.entry_id
        self.entity_description = description
        self._attr_translation_key = description.key
        self._attr_unique_id = f"{entry_id}_{description.key}"
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, entry_id)})


class OptionEntity(GuardEntity):
    """An entity that shows and sets the option named by its key."""

    @property
    def option(self) -> Any:
        """The option's value."""
        return self.coordinator.config_entry.options[self.entity_description.key]

    def set_option(self, value: Any) -> None:
        """Store the option. The guard applies it at once."""
        entry = self.coordinator.config_entry
        options = {**entry.options, self.entity_description.key: value}
        self.hass.config_entries.async_update_entry(entry, options=options)
        self.async_write_ha_state()
