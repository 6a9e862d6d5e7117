"""The one table from a quantity to its device class, state class and precision."""

from dataclasses import replace
from decimal import Decimal

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import EntityCategory

from ...metering import Role, Value
from ...metering.model.quantities import DIMENSIONS, TEMPO_COLOURS, TOTALS, Dimension, Quantity

# The device class, and the decimals to show until the meter has sent a number.
_BY_DIMENSION = {
    Dimension.VOLTAGE: (SensorDeviceClass.VOLTAGE, 1),
    Dimension.CURRENT: (SensorDeviceClass.CURRENT, 2),
    Dimension.FREQUENCY: (SensorDeviceClass.FREQUENCY, 2),
    Dimension.POWER: (SensorDeviceClass.POWER, None),
    Dimension.REACTIVE_POWER: (SensorDeviceClass.REACTIVE_POWER, None),
    Dimension.APPARENT_POWER: (SensorDeviceClass.APPARENT_POWER, None),
    Dimension.ENERGY: (SensorDeviceClass.ENERGY, 3),
    Dimension.REACTIVE_ENERGY: (SensorDeviceClass.REACTIVE_ENERGY, 3),
    # The Energy dashboard takes a heat meter's volume only as water.
    Dimension.VOLUME: (SensorDeviceClass.WATER, 3),
    Dimension.FLOW: (SensorDeviceClass.VOLUME_FLOW_RATE, 3),
    Dimension.TEMPERATURE: (SensorDeviceClass.TEMPERATURE, 1),
    Dimension.TEMPERATURE_DIFFERENCE: (SensorDeviceClass.TEMPERATURE_DELTA, 1),
    Dimension.PRESSURE: (SensorDeviceClass.PRESSURE, 2),
    Dimension.DURATION: (SensorDeviceClass.DURATION, 0),
}
_STATES = (
    Quantity.BREAKER,
    Quantity.DEVICE_TYPE,
    Quantity.EQUIPMENT_IDENTIFIER,
    Quantity.ERROR_CODE,
    Quantity.TEXT_MESSAGE,
    Quantity.VALVE,
    Quantity.VERSION,
)
_EVENTS = (
    Quantity.POWER_FAILURES,
    Quantity.LONG_POWER_FAILURES,
    Quantity.VOLTAGE_SAGS,
    Quantity.VOLTAGE_SWELLS,
)


def _measurement(
    quantity: Quantity, device_class: SensorDeviceClass, decimals: int | None
) -> SensorEntityDescription:
    is_total = quantity in TOTALS
    return SensorEntityDescription(
        key=quantity,
        device_class=device_class,
        state_class=SensorStateClass.TOTAL_INCREASING if is_total else SensorStateClass.MEASUREMENT,
        suggested_display_precision=decimals,
    )


def _diagnostic(
    quantity: Quantity, device_class: SensorDeviceClass | None = None
) -> SensorEntityDescription:
    return SensorEntityDescription(
        key=quantity, device_class=device_class, entity_category=EntityCategory.DIAGNOSTIC
    )


def _of_head(
    quantity: Quantity, device_class: SensorDeviceClass, decimals: int
) -> SensorEntityDescription:
    measurement = _measurement(quantity, device_class, decimals)
    return replace(measurement, entity_category=EntityCategory.DIAGNOSTIC)


SENSORS = {
    description.key: description
    for description in (
        *(_measurement(q, *_BY_DIMENSION[dimension]) for q, dimension in DIMENSIONS.items()),
        _measurement(Quantity.GAS, SensorDeviceClass.GAS, 3),
        _measurement(Quantity.POWER_FACTOR, SensorDeviceClass.POWER_FACTOR, 2),
        _diagnostic(Quantity.OPERATING_TIME, SensorDeviceClass.DURATION),
        _diagnostic(Quantity.CLOCK, SensorDeviceClass.TIMESTAMP),
        _diagnostic(Quantity.DUE_DATE, SensorDeviceClass.DATE),
        _diagnostic(Quantity.POWER_LIMIT, SensorDeviceClass.POWER),
        _diagnostic(Quantity.CURRENT_LIMIT, SensorDeviceClass.CURRENT),
        _of_head(Quantity.HEAD_BATTERY, SensorDeviceClass.VOLTAGE, 2),
        _of_head(Quantity.HEAD_SIGNAL, SensorDeviceClass.SIGNAL_STRENGTH, 0),
        *map(_diagnostic, _STATES),
        *(replace(_diagnostic(q), state_class=SensorStateClass.TOTAL_INCREASING) for q in _EVENTS),
        SensorEntityDescription(key=Quantity.TARIFF),
        SensorEntityDescription(
            key=Quantity.TEMPO_TOMORROW,
            device_class=SensorDeviceClass.ENUM,
            options=list(TEMPO_COLOURS),
        ),
        SensorEntityDescription(key=Quantity.REGISTER),
    )
}

# Without a unit or a state class, each change of a number would add a line to Activity.
_COUNT = SensorEntityDescription(key=Quantity.REGISTER, state_class=SensorStateClass.MEASUREMENT)


def describe(value: Value) -> SensorEntityDescription | None:
    """Return the description of a value's sensor, or None if the value is not a sensor's."""
    is_bare = value.quantity is Quantity.REGISTER and value.unit is None
    if is_bare and value.role is Role.MAIN and isinstance(value.value, Decimal):
        return _COUNT
    return SENSORS.get(value.quantity)
