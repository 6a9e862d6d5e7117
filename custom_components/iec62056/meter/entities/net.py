"""Net power and net currents, by which a battery or a charger can be controlled."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import UnitOfElectricCurrent, UnitOfPower
from homeassistant.core import callback

from ...metering.model.net import CURRENT_KEYS, POWER_KEYS, NetValues
from ..data import MeterData
from .base import MeterEntity


@dataclass(frozen=True, kw_only=True)
class NetDescription(SensorEntityDescription):
    """Describes a net sensor."""

    entity_registry_enabled_default: bool = False  # Each reading is a database row.
    force_update: bool = True  # A controller must see that an equal value is new.
    state_class: SensorStateClass = SensorStateClass.MEASUREMENT
    register_keys: tuple[str, ...]
    exists_fn: Callable[[NetValues], bool]
    value_fn: Callable[[NetValues], Decimal | None]


NET_SENSORS = (
    NetDescription(
        key="net_power",
        device_class=SensorDeviceClass.POWER,
        native_unit_of_measurement=UnitOfPower.WATT,
        suggested_display_precision=0,
        register_keys=POWER_KEYS[""],
        exists_fn=lambda values: values.has_power,
        value_fn=NetValues.power,
    ),
    *(
        NetDescription(
            key=f"net_current_{phase.lower()}",
            translation_key="net_current",
            translation_placeholders={"phase": phase},
            device_class=SensorDeviceClass.CURRENT,
            native_unit_of_measurement=UnitOfElectricCurrent.AMPERE,
            register_keys=(key, *POWER_KEYS[phase], *POWER_KEYS[""]),
            exists_fn=partial(NetValues.has_current, phase=phase),
            value_fn=partial(NetValues.current, phase=phase),
        )
        for phase, key in CURRENT_KEYS.items()
    ),
)


class NetSensor(MeterEntity, SensorEntity):
    """Is written with each reading that brings its value, whatever the other sensors skip."""

    entity_description: NetDescription
    _is_available = True

    @override
    async def async_added_to_hass(self) -> None:
        """Follow every reading. The value is unknown until the next reading."""
        await super().async_added_to_hass()
        coordinator = self.coordinator
        self._is_available = coordinator.last_update_success
        self.async_on_remove(coordinator.async_subscribe(self._async_take))
        # A context tells the coordinator which register to read.
        sent = {value.key for value in coordinator.data.values.values()}
        for key in sent.intersection(self.entity_description.register_keys):
            self.async_on_remove(coordinator.async_add_listener(lambda: None, key))

    @property
    @override
    def available(self) -> bool:
        """Whether the last readout was good."""
        return self._is_available

    @callback
    def _async_take(self, data: MeterData) -> None:
        calculate = self.entity_description.value_fn
        number = calculate(data.fresh_net)
        # A value that this reading lacks or doubts keeps its state, and that state's time.
        is_kept = number is None and self._is_available and calculate(data.state.net) is not None
        if not is_kept:
            self._attr_native_value = None if number is None else Decimal(f"{number:f}")
            self._is_available = True
            self.async_write_ha_state()

    @callback
    @override
    def _handle_coordinator_update(self) -> None:
        if self._is_available and not self.coordinator.last_update_success:
            self._is_available = False
            self.async_write_ha_state()
