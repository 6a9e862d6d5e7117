"""The quantities that a value can measure, and their units."""

from decimal import Decimal
from enum import Enum, StrEnum, auto


class Dimension(Enum):
    """Convertible units, each with its factor to the base unit, which is listed first."""

    VOLTAGE = (("V", 1), ("kV", 1000))
    CURRENT = (("A", 1), ("mA", "0.001"))
    FREQUENCY = (("Hz", 1),)
    POWER = (("W", 1), ("kW", 1000), ("MW", 1_000_000))
    REACTIVE_POWER = (("var", 1), ("kvar", 1000))
    APPARENT_POWER = (("VA", 1), ("kVA", 1000))
    ENERGY = (
        ("kWh", 1),
        ("Wh", "0.001"),
        ("MWh", 1000),
        ("MJ", "0.277777777778"),
        ("GJ", "277.777777778"),
        ("Gcal", "1162.22222222"),
    )
    REACTIVE_ENERGY = (("kvarh", 1), ("varh", "0.001"))
    VOLUME = (("m³", 1), ("L", "0.001"), ("ft³", "0.028316846592"), ("gal", "0.003785411784"))
    FLOW = (("m³/h", 1), ("L/h", "0.001"), ("gal/min", "0.22712470704"))
    TEMPERATURE = (("°C", 1),)
    TEMPERATURE_DIFFERENCE = (("K", 1),)
    PRESSURE = (("bar", 1),)
    DURATION = (("s", 1), ("min", 60), ("h", 3600), ("d", 86400))

    @property
    def base_unit(self) -> str:
        """The unit that the conversion factors refer to."""
        return str(self.value[0][0])


UNIT_DIMENSION = {unit: dimension for dimension in Dimension for unit, _ in dimension.value}
UNIT_SIZE = {unit: Decimal(size) for dimension in Dimension for unit, size in dimension.value}

TEMPO_COLOURS = ("blue", "white", "red")


class Quantity(StrEnum):
    """What a value measures. The name is also its English label and its translation key."""

    VOLTAGE = auto()
    CURRENT = auto()
    FREQUENCY = auto()
    POWER_FACTOR = auto()
    POWER = auto()
    POWER_IMPORT = auto()
    POWER_EXPORT = auto()
    POWER_ABSOLUTE = auto()
    PEAK_DEMAND_IMPORT = auto()
    PEAK_DEMAND_EXPORT = auto()
    PEAK_DEMAND_LAST_MONTH = auto()
    AVERAGE_DEMAND_IMPORT = auto()
    AVERAGE_DEMAND_EXPORT = auto()
    POWER_LIMIT = auto()
    CURRENT_LIMIT = auto()
    REACTIVE_POWER = auto()
    REACTIVE_POWER_IMPORT = auto()
    REACTIVE_POWER_EXPORT = auto()
    APPARENT_POWER = auto()
    APPARENT_POWER_EXPORT = auto()
    ENERGY = auto()
    ENERGY_IMPORT = auto()
    ENERGY_EXPORT = auto()
    ENERGY_ABSOLUTE = auto()
    PARTIAL_ENERGY = auto()
    REACTIVE_ENERGY = auto()
    REACTIVE_ENERGY_IMPORT = auto()
    REACTIVE_ENERGY_EXPORT = auto()
    PARTIAL_REACTIVE_ENERGY = auto()
    HEAT_ENERGY = auto()
    COOLING_ENERGY = auto()
    WATER = auto()
    GAS = auto()
    VOLUME = auto()
    FLOW_RATE = auto()
    TEMPERATURE = auto()
    FLOW_TEMPERATURE = auto()
    RETURN_TEMPERATURE = auto()
    TEMPERATURE_DIFFERENCE = auto()
    PRESSURE = auto()
    OPERATING_TIME = auto()
    CLOCK = auto()
    DUE_DATE = auto()
    TARIFF = auto()
    TEMPO_TOMORROW = auto()
    POWER_FAILURES = auto()
    LONG_POWER_FAILURES = auto()
    VOLTAGE_SAGS = auto()
    VOLTAGE_SWELLS = auto()
    BREAKER = auto()
    VALVE = auto()
    TEXT_MESSAGE = auto()
    VERSION = auto()
    EQUIPMENT_IDENTIFIER = auto()
    DEVICE_TYPE = auto()
    ERROR_CODE = auto()
    PROBLEM = auto()
    BATTERY_LOW = auto()
    HEAD_BATTERY = auto()
    HEAD_SIGNAL = auto()
    REGISTER = auto()  # Anything else, with whatever unit the meter gave.

    def fits(self, unit: str | None) -> bool:
        """Return whether `unit` is valid for this quantity."""
        return UNIT_DIMENSION.get(unit or "") is DIMENSIONS.get(self)


_Q = Quantity
_QUANTITIES = {
    Dimension.VOLTAGE: (_Q.VOLTAGE,),
    Dimension.CURRENT: (_Q.CURRENT, _Q.CURRENT_LIMIT),
    Dimension.FREQUENCY: (_Q.FREQUENCY,),
    Dimension.POWER: (
        _Q.POWER,
        _Q.POWER_IMPORT,
        _Q.POWER_EXPORT,
        _Q.POWER_ABSOLUTE,
        _Q.PEAK_DEMAND_IMPORT,
        _Q.PEAK_DEMAND_EXPORT,
        _Q.PEAK_DEMAND_LAST_MONTH,
        _Q.AVERAGE_DEMAND_IMPORT,
        _Q.AVERAGE_DEMAND_EXPORT,
        _Q.POWER_LIMIT,
    ),
    Dimension.REACTIVE_POWER: (
        _Q.REACTIVE_POWER,
        _Q.REACTIVE_POWER_IMPORT,
        _Q.REACTIVE_POWER_EXPORT,
    ),
    Dimension.APPARENT_POWER: (_Q.APPARENT_POWER, _Q.APPARENT_POWER_EXPORT),
    Dimension.ENERGY: (
        _Q.ENERGY,
        _Q.ENERGY_IMPORT,
        _Q.ENERGY_EXPORT,
        _Q.ENERGY_ABSOLUTE,
        _Q.PARTIAL_ENERGY,
        _Q.HEAT_ENERGY,
        _Q.COOLING_ENERGY,
    ),
    Dimension.REACTIVE_ENERGY: (
        _Q.REACTIVE_ENERGY,
        _Q.REACTIVE_ENERGY_IMPORT,
        _Q.REACTIVE_ENERGY_EXPORT,
        _Q.PARTIAL_REACTIVE_ENERGY,
    ),
    Dimension.VOLUME: (_Q.WATER, _Q.GAS, _Q.VOLUME),
    Dimension.FLOW: (_Q.FLOW_RATE,),
    Dimension.TEMPERATURE: (_Q.TEMPERATURE, _Q.FLOW_TEMPERATURE, _Q.RETURN_TEMPERATURE),
    Dimension.TEMPERATURE_DIFFERENCE: (_Q.TEMPERATURE_DIFFERENCE,),
    Dimension.PRESSURE: (_Q.PRESSURE,),
    Dimension.DURATION: (_Q.OPERATING_TIME,),
}
DIMENSIONS = {q: dimension for dimension, quantities in _QUANTITIES.items() for q in quantities}
TOTALS = frozenset(
    quantity
    for dimension in (Dimension.ENERGY, Dimension.REACTIVE_ENERGY, Dimension.VOLUME)
    for quantity in _QUANTITIES[dimension]
)
MEASUREMENTS = frozenset(DIMENSIONS) - {_Q.POWER_LIMIT, _Q.CURRENT_LIMIT, _Q.OPERATING_TIME}
