"""The sensors of a meter: its values, and diagnostics about its readouts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import EntityCategory, Platform, UnitOfPower, UnitOfTime
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.util import dt as dt_util

from ...common.entries import has_plain_names
from ...metering import Role
from ...metering.model.quantities import DIMENSIONS, UNIT_SIZE, Dimension
from ...metering.model.reading import Value
from ..coordinator.base import MeterCoordinator, MeterEntry
from ..coordinator.status import Status
from ..registry.devices import async_sensor_id, identifier, unique_id
from ..registry.names import async_free_object_id
from ..validation.calculated_power import calculable_powers
from .base import MeterEntity, ValueEntity, ValueEntityAdder
from .descriptions import SENSORS, describe
from .net import NET_SENSORS, NetSensor

# Some meters send eight decimals of a kWh.
_MOST_DECIMALS = 4


@dataclass(frozen=True, kw_only=True)
class ReadoutDescription(SensorEntityDescription):
    """Describes a sensor about the readouts."""

    entity_category: EntityCategory | None = EntityCategory.DIAGNOSTIC
    value_fn: Callable[[MeterCoordinator], datetime | float | str | None]


def _last_readout(meter: MeterCoordinator, step_seconds: int = 1) -> datetime | None:
    read_at = meter.data.state.read_at
    return None if read_at is None else dt_util.utc_from_timestamp(read_at - read_at % step_seconds)


_LAST_READOUT = ReadoutDescription(
    key="last_readout",
    device_class=SensorDeviceClass.TIMESTAMP,
    entity_registry_enabled_default=False,  # Each change adds a line to Activity.
    value_fn=_last_readout,
)
# With every push, the time would fill the database faster than the measurements do.
_LAST_PUSH = replace(_LAST_READOUT, value_fn=partial(_last_readout, step_seconds=60))
_FAILED_READOUTS = ReadoutDescription(
    key="failed_readouts",
    state_class=SensorStateClass.TOTAL_INCREASING,
    value_fn=lambda meter: meter.data.failures,
)
_READOUT_DURATION = ReadoutDescription(
    key="readout_duration",
    device_class=SensorDeviceClass.DURATION,
    native_unit_of_measurement=UnitOfTime.SECONDS,
    state_class=SensorStateClass.MEASUREMENT,
    suggested_display_precision=1,
    value_fn=lambda meter: meter.data.readout_seconds,
)
# Says why the other sensors have no value.
_STATUS = ReadoutDescription(
    key="status",
    device_class=SensorDeviceClass.ENUM,
    options=[each.value for each in Status],
    entity_category=None,
    value_fn=lambda meter: meter.status,
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: MeterEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors."""
    coordinator = entry.runtime_data

    def create(value: Value) -> ValueSensor | None:
        description = describe(value)
        return ValueSensor(coordinator, description, value) if description else None

    ValueEntityAdder(coordinator, async_add_entities, create).async_start()
    added: set[str] = set()
    layout: object = None

    @callback
    def add_calculated() -> None:
        nonlocal layout
        state = coordinator.data.state
        if layout == (layout := state.layout):
            return
        new: dict[str, SensorEntity] = {
            power.key: CalculatedPowerSensor(coordinator, power)
            for power in calculable_powers(state.values.values())
            if power.key not in added
        }
        new |= {
            each.key: NetSensor(coordinator, each)
            for each in NET_SENSORS
            if each.key not in added and each.exists_fn(state.net)
        }
        async_add_entities(new.values())
        added.update(new)

    add_calculated()
    entry.async_on_unload(coordinator.async_add_listener(add_calculated))
    descriptions = [_LAST_READOUT, _FAILED_READOUTS, _READOUT_DURATION]
    if coordinator.meter.pushes:
        descriptions = [_LAST_PUSH, _FAILED_READOUTS]
    async_add_entities(ReadoutSensor(coordinator, each) for each in (*descriptions, _STATUS))


class ValueSensor(ValueEntity, SensorEntity):
    """One value of a meter."""

    _decimals: int | None = None

    def __init__(
        self, coordinator: MeterCoordinator, description: SensorEntityDescription, value: Value
    ) -> None:
        """Apply the names and units that only new entries get."""
        super().__init__(coordinator, description, value)
        is_plain = has_plain_names(coordinator.config_entry)
        self._is_in_watts = is_plain and DIMENSIONS.get(value.quantity) is Dimension.POWER
        self._attr_entity_registry_visible_default = not (
            is_plain and value.is_total and value.value == 0
        )
        meter = value.submeter or coordinator.data.state.reading
        medium = meter.medium.value if meter else None
        if is_plain and value.is_total and not value.detail and value.quantity == medium:
            self._attr_translation_key = "total"  # Instead of "Gas meter Gas".

    @property
    @override
    def suggested_object_id(self) -> str | None:
        """The name, with a number if a deleted sensor has left statistics under that name."""
        name, entry = super().suggested_object_id, self.coordinator.config_entry
        if not (name and self.coordinator.statistic_ids):
            return name
        if async_sensor_id(self.hass, entry, self._first.identity):
            return name
        wanted = identifier(entry, self._first.submeter)
        own = dr.async_get(self.hass).async_get_device_by_identifier(wanted, entry.entry_id)
        if own is None:
            return name
        device = own.name_by_user or own.name or ""
        return async_free_object_id(self.hass, device, name, self.coordinator.statistic_ids)

    @property
    def _shown(self) -> Value | None:
        value = self.value
        if self._is_in_watts and value and value.unit != "W" and isinstance(value.value, Decimal):
            watts = value.value.scaleb(UNIT_SIZE[value.unit or ""].adjusted())
            return replace(value, value=watts, unit="W")
        return value

    @property
    @override
    def suggested_display_precision(self) -> int | None:
        """As many decimals as the meter sends."""
        self._decimals = self._most_decimals()
        return super().suggested_display_precision if self._decimals is None else self._decimals

    def _most_decimals(self) -> int | None:
        # The most so far, since some meters leave out trailing zeros.
        content = value.value if (value := self._shown) and value.unit else None
        if not isinstance(content, Decimal):
            return self._decimals
        decimals = min(-int(content.as_tuple().exponent), _MOST_DECIMALS)
        return max(decimals, self._decimals or 0)

    @callback
    @override
    def _async_publish(self) -> None:
        if self.registry_entry and (decimals := self._most_decimals()) != self._decimals:
            self._decimals = decimals
            options: Mapping[str, object] = self.registry_entry.options.get(Platform.SENSOR, {})
            er.async_get(self.hass).async_update_entity_options(
                self.entity_id,
                Platform.SENSOR,
                {**options, "suggested_display_precision": decimals},
            )
        is_hidden = (
            self.registry_entry
            and self.registry_entry.hidden_by is er.RegistryEntryHider.INTEGRATION
        )
        if is_hidden and self.value and self.value.value:  # The total has begun to count.
            er.async_get(self.hass).async_update_entity(self.entity_id, hidden_by=None)
        super()._async_publish()

    @property
    @override
    def native_unit_of_measurement(self) -> str | None:
        """The unit that the meter sent. Text has none."""
        if self._is_in_watts:
            return UnitOfPower.WATT
        value = self.value or self._first
        return value.unit if isinstance(value.value, Decimal | None) else None

    @property
    @override
    def native_value(self) -> Decimal | date | str | None:
        """The value, or None where the meter has none."""
        content = value.value if (value := self._shown) else None
        if isinstance(content, Decimal):
            return Decimal(f"{content:f}")
        if not isinstance(content, date):
            return None if content is None else str(content)
        if self.device_class is SensorDeviceClass.DATE:
            return content.date() if isinstance(content, datetime) else content
        if self.device_class is SensorDeviceClass.TIMESTAMP:
            # Meters keep local time.
            zone = dt_util.get_default_time_zone()
            return content.replace(tzinfo=zone) if isinstance(content, datetime) else None
        return content.isoformat()


class CalculatedPowerSensor(ValueSensor):
    """A power that is calculated from an energy total."""

    def __init__(self, coordinator: MeterCoordinator, value: Value) -> None:
        """Enable the sensor only for a new entry whose meter sends no power."""
        super().__init__(coordinator, SENSORS[value.quantity], value)
        self._attr_translation_key = name = f"calculated_{value.quantity}"
        self._attr_unique_id = unique_id(coordinator.config_entry, name)
        self._attr_entity_registry_enabled_default = (
            coordinator.is_new_entry and value.role is Role.MAIN
        )

    @override
    async def async_added_to_hass(self) -> None:
        """Have the power calculated."""
        await super().async_added_to_hass()
        self.coordinator.settings = replace(self.coordinator.settings, calculates_power=True)

    @property
    @override
    def value(self) -> Value | None:
        """The power, while the meter sends its total."""
        data, name = self.coordinator.data, self._first.identity
        total = data.values.get(name)
        return data.state.powers.get(name) if total and total.value is not None else None


class ReadoutSensor(MeterEntity, SensorEntity):
    """A sensor about the readouts."""

    entity_description: ReadoutDescription
    _written: object = ()

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        if self._written != (value := self.native_value):
            self._written = value
            self.async_write_ha_state()

    @property
    @override
    def native_value(self) -> datetime | float | str | None:
        """The value."""
        return self.entity_description.value_fn(self.coordinator)
