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

from ...common.signals import THROTTLED_VALUE
from ...metering import Quantity, Role, Value
from ...metering.model.quantities import DIMENSIONS, Dimension
from ..coordinator.base import MeterCoordinator
from ..registry.devices import async_sensor_id, identifier, unique_id
from ..registry.names import async_suffix
from .throttle import StateThrottle

# No real meter comes near this. A broken meter must not flood the registry.
_MAX_VALUES = 500
_GUARDED = {q for q, kind in DIMENSIONS.items() if kind in (Dimension.POWER, Dimension.CURRENT)}


class MeterEntity(CoordinatorEntity[MeterCoordinator]):
    """An entity about the readouts themselves, such as a button or the count of failures."""

    _attr_has_entity_name = True

    def __init__(self, coordinator: MeterCoordinator, description: EntityDescription) -> None:
        """Attach the entity to the meter's device."""
        super().__init__(coordinator)
        self.entity_description = description
        self._attr_translation_key = description.translation_key or description.key
        self._attr_unique_id = unique_id(coordinator.config_entry, description.key)
        self._attr_device_info = DeviceInfo(identifiers={identifier(coordinator.config_entry)})

    @property
    @override
    def available(self) -> bool:
        """Stay available when a readout fails."""
        return True

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        """Write nothing, since a button does not change with a reading."""


class ValueEntity(CoordinatorEntity[MeterCoordinator]):
    """One value of a meter."""

    _attr_has_entity_name = True

    def __init__(
        self, coordinator: MeterCoordinator, description: EntityDescription, value: Value
    ) -> None:
        """Take the name, the device and the kind of entity from the value as first seen."""
        # The context tells the coordinator which registers to read.
        super().__init__(coordinator, value.key if value.unit else None)
        entry = coordinator.config_entry
        self.entity_description = description
        self._first = value
        self._attr_unique_id = unique_id(entry, value.identity)
        self._attr_device_info = DeviceInfo(identifiers={identifier(entry, value.submeter)})
        self._attr_translation_key = value.quantity.value
        suffix = async_suffix(coordinator.hass, entry, coordinator.data.state.reading, value)
        self._attr_translation_placeholders = {"suffix": suffix}
        # A clock sensor would add a line to Activity at every reading.
        is_wanted = value.role is Role.MAIN and value.quantity is not Quantity.CLOCK
        self._attr_entity_registry_enabled_default = is_wanted
        self._throttle = StateThrottle() if coordinator.throttles_states else None

    @property
    def value(self) -> Value | None:
        """The present value, if it still measures the same quantity."""
        value = self.coordinator.data.state.values.get(self._first.identity)
        return value if value and value.quantity is self._first.quantity else None

    @property
    @override
    def available(self) -> bool:
        """Whether the last readout was good and recent."""
        return self.coordinator.last_update_success and self.coordinator.data.is_current

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        data, value = self.coordinator.data, self.value if self.available else None
        # A jump is published at once, because the statistics are corrected for that moment.
        if self._throttle is None or self._throttle.passes(
            value, data.state.read_at or 0, is_forced=bool(data.jumps)
        ):
            self._async_publish()
        elif value and value.quantity in _GUARDED and isinstance(value.value, Decimal):
            signal = THROTTLED_VALUE.format(self.entity_id)
            async_dispatcher_send(
                self.hass, signal, self.entity_id, float(value.value), value.unit or ""
            )

    @callback
    def _async_publish(self) -> None:
        self.async_write_ha_state()


class ValueEntityAdder:
    """Keeps one platform's entities in step with the meter's values.

    A new value gets an entity. A redefined value gets a new entity with the same unique id.
    """

    def __init__(
        self,
        coordinator: MeterCoordinator,
        async_add_entities: AddConfigEntryEntitiesCallback,
        create: Callable[[Value], Entity | None],
    ) -> None:
        """`create` returns the entity for a value, or None if the value is another platform's."""
        self._coordinator = coordinator
        self._async_add_entities = async_add_entities
        self._create = create
        self._added: dict[str, tuple[Value, Entity | None]] = {}
        self._layout: object = None

    @callback
    def async_start(self) -> None:
        """Add the entities, now and after each update."""
        self._async_update()
        coordinator = self._coordinator
        coordinator.config_entry.async_on_unload(coordinator.async_add_listener(self._async_update))

    @callback
    def _async_update(self) -> None:
        coordinator = self._coordinator
        values, before = coordinator.data.values, self._layout
        self._layout = coordinator.data.state.layout
        if self._layout == before and not coordinator.data.redefined:
            return
        for name in (change.old.identity for change in coordinator.data.redefined):
            if name in self._added and name in values and self._added[name][0] is not values[name]:
                replacement = self._async_replace(self._added[name][1], self._new(values[name]))
                coordinator.config_entry.async_create_task(coordinator.hass, replacement)
        new = [
            v for name, v in values.items() if v.role is not Role.HIDDEN and name not in self._added
        ]
        new.sort(key=lambda value: value.role is not Role.MAIN)
        del new[_MAX_VALUES - len(self._added) :]
        if entities := [entity for value in new if (entity := self._new(value))]:
            self._async_add_entities(entities)

    def _new(self, value: Value) -> Entity | None:
        hass, entry = self._coordinator.hass, self._coordinator.config_entry
        # A former text has an entity only where version 0.1 created one.
        is_wanted = value.role is not Role.FORMER or async_sensor_id(hass, entry, value.identity)
        entity = self._create(value) if is_wanted else None
        self._added[value.identity] = value, entity
        return entity

    async def _async_replace(self, old: Entity | None, new: Entity | None) -> None:
        if old and old.hass:  # A disabled entity was never added.
            await old.async_remove()
        if new:
            self._async_add_entities([new])
