"""What the entities of a meter share."""

from collections.abc import Callable
from decimal import Decimal
from typing import override

from homeassistant.core import callback
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.helpers.entity import Entity, EntityDescription
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from ...common.clock import now
from ...common.signals import UNPUBLISHED
from ...metering import Quantity
from ...metering.model.reading import Role, Value
from ..coordinator.base import MeterCoordinator
from ..registry.devices import async_sensor_id, identifier, unique_id
from .throttle import Sieve

# No real meter comes near this; a broken one must not flood the registry.
_MAX_VALUES = 500


class MeterEntity(CoordinatorEntity[MeterCoordinator]):
    """An entity about the reading of a meter. It stays available when that fails."""

    _attr_has_entity_name = True

    def __init__(self, coordinator: MeterCoordinator, description: EntityDescription) -> None:
        """Attach it to the meter's device."""
        super().__init__(coordinator)
        self.entity_description = description
        self._attr_unique_id = unique_id(coordinator.config_entry, description.key)
        self._attr_device_info = DeviceInfo(identifiers={identifier(coordinator.config_entry)})

    @property
    @override
    def available(self) -> bool:
        """Stay available."""
        return True


class ValueEntity(CoordinatorEntity[MeterCoordinator]):
    """One value of a meter."""

    _attr_has_entity_name = True

    def __init__(
        self, coordinator: MeterCoordinator, description: EntityDescription, value: Value
    ) -> None:
        """Model it on the value as first seen."""
        # The context tells the coordinator which measurements are in use.
        super().__init__(coordinator, value.key if value.unit else None)
        entry = coordinator.config_entry
        self.entity_description = description
        self._first = value
        self._attr_unique_id = unique_id(entry, value.identity)
        self._attr_device_info = DeviceInfo(identifiers={identifier(entry, value.submeter)})
        self._attr_translation_key = value.quantity.value
        self._attr_translation_placeholders = {"suffix": value.suffix}
        # A clock would write a line of activity at every reading.
        is_wanted = value.role is Role.MAIN and value.quantity is not Quantity.CLOCK
        self._attr_entity_registry_enabled_default = is_wanted
        self._sieve = Sieve() if coordinator.is_quiet else None

    @property
    def value(self) -> Value | None:
        """The present value, as long as it measures the same thing."""
        value = self.coordinator.publisher.values.get(self._first.identity)
        return value if value and value.quantity is self._first.quantity else None

    @property
    @override
    def available(self) -> bool:
        """Whether the last readout was good."""
        return super().available and self.coordinator.has_current_values

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        value = self.value if self.available else None
        # The recorder's sums are corrected for the moment of a break.
        has_break = self.coordinator.publisher.has_break
        if self._sieve is None or self._sieve.passes(value, now(), is_forced=has_break):
            self.async_write_ha_state()
        elif value and value.unit and isinstance(value.value, Decimal):
            signal = UNPUBLISHED.format(self.entity_id)
            async_dispatcher_send(self.hass, signal, self.entity_id, float(value.value), value.unit)


@callback
def async_add_value_entities(
    coordinator: MeterCoordinator,
    async_add_entities: AddConfigEntryEntitiesCallback,
    create: Callable[[Value], Entity | None],
) -> None:
    """Add an entity for each value, now and whenever a new one appears."""
    seen: set[str] = set()

    @callback
    def add_new() -> None:
        new = [
            value
            for name, value in coordinator.publisher.values.items()
            if value.role is not Role.HIDDEN and name not in seen
        ]
        new.sort(key=lambda value: value.role is not Role.MAIN)
        del new[_MAX_VALUES - len(seen) :]
        seen.update(value.identity for value in new)
        # The text behind a meaning is only for an entry that has always had its sensor.
        new = [
            value
            for value in new
            if value.role is not Role.FORMER
            or async_sensor_id(coordinator.hass, coordinator.config_entry, value.identity)
        ]
        if entities := [entity for value in new if (entity := create(value))]:
            async_add_entities(entities)

    add_new()
    coordinator.config_entry.async_on_unload(coordinator.async_add_listener(add_new))
