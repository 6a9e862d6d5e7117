"""What the entities of a guard share."""

from typing import Any

from homeassistant.helpers.device_registry import DeviceEntryType, DeviceInfo
from homeassistant.helpers.entity import EntityDescription
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from ...const import DOMAIN
from ..coordinator import GuardCoordinator
from ..loads import GuardedLoad


class GuardEntity(CoordinatorEntity[GuardCoordinator]):
    """An entity of a guard, or of one of its loads."""

    _attr_has_entity_name = True

    def __init__(
        self,
        guard: GuardCoordinator,
        description: EntityDescription,
        load: GuardedLoad | None = None,
    ) -> None:
        """Attach the entity to the guard's device, or to the load's own device."""
        super().__init__(guard)
        entry = guard.config_entry
        owner = load.id if load else entry.entry_id
        self.entity_description = description
        self._attr_translation_key = description.key
        self._attr_unique_id = f"{owner}_{description.key}"
        # The coordinator has registered the guard's own device.
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, owner)})
        if load:
            self._attr_device_info = DeviceInfo(
                identifiers={(DOMAIN, owner)},
                name=load.title,
                entry_type=DeviceEntryType.SERVICE,
                via_device_id=guard.device_id,
            )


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
