"""Decodes a record's value information field (VIF) and its extensions (VIFEs).

This covers the primary table, both extension tables, and the modifiers.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, auto

from ...model.reading import printable
from .records import PLAIN_TEXT, Record

_MAKER = 0x7F
_TIME_UNITS = ("s", "min", "h", "d")
_LONG_TIME_UNITS = ("h", "d", "months", "years")


class Form(Enum):
    """How the data is to be read."""

    NUMBER = auto()
    FLAGS = auto()
    IDENTIFIER = auto()
    TIME = auto()


@dataclass(frozen=True, slots=True)
class Information:
    """The meaning of a value information block (VIB): a VIF and its extensions."""

    name: str
    unit: str | None = None
    factor: Decimal = Decimal(1)
    form: Form = Form.NUMBER
    modifiers: tuple[str, ...] = ()  # Any modifier means that this is not the base quantity.
    maker_bytes: bytes | None = None
    is_error: bool = False


def _decades(first: int, count: int, name: str, unit: str | None, exponent: int) -> "_Table":
    return {
        first + n: Information(name, unit, Decimal(1).scaleb(exponent + n)) for n in range(count)
    }


def _durations(first: int, name: str, units: tuple[str, ...] = _TIME_UNITS) -> "_Table":
    return {first + n: Information(name, unit) for n, unit in enumerate(units)}


def _named(first: int, names: str, form: Form) -> "_Table":
    return {first + n: Information(name, form=form) for n, name in enumerate(names.split())}


def _converted(table: "_Table", unit: str, factor: int) -> "_Table":
    return {
        code: replace(each, unit=unit, factor=(each.factor * factor).normalize())
        for code, each in table.items()
    }


_Table = dict[int, Information]

_PRIMARY = {
    **_decades(0x00, 8, "energy", "kWh", -6),
    **_decades(0x08, 8, "energy", "GJ", -9),
    **_decades(0x10, 8, "volume", "m³", -6),
    **_decades(0x18, 8, "mass", "kg", -3),
    **_durations(0x20, "on_time"),
    **_durations(0x24, "operating_time"),
    **_decades(0x28, 8, "power", "W", -3),
    **_decades(0x30, 8, "power", "J/h", 0),
    **_decades(0x38, 8, "flow_rate", "m³/h", -6),
    **_converted(_decades(0x40, 8, "flow_rate", "m³/min", -7), "m³/h", 60),
    **_converted(_decades(0x48, 8, "flow_rate", "m³/s", -9), "m³/h", 3600),
    **_decades(0x50, 8, "mass_flow", "kg/h", -3),
    **_decades(0x58, 4, "flow_temperature", "°C", -3),
    **_decades(0x5C, 4, "return_temperature", "°C", -3),
    **_decades(0x60, 4, "temperature_difference", "K", -3),
    **_decades(0x64, 4, "temperature", "°C", -3),
    **_decades(0x68, 4, "pressure", "bar", -3),
    **_named(0x6C, "date time", Form.TIME),
    0x6E: Information("heat_cost_units"),
    **_durations(0x70, "averaging_duration"),
    **_durations(0x74, "actuality_duration"),
    **_named(0x78, "fabrication_number identification", Form.IDENTIFIER),
    0x7A: Information("bus_address", form=Form.FLAGS),
}

_TABLE_FB = {
    **_decades(0x00, 2, "energy", "MWh", -1),
    **_decades(0x02, 2, "reactive_energy", "kvarh", 0),
    **_decades(0x08, 2, "energy", "GJ", -1),
    **_decades(0x0C, 4, "energy", "Gcal", -4),
    **_decades(0x10, 2, "volume", "m³", 2),
    **_decades(0x14, 4, "reactive_power", "var", 0),
    **_decades(0x18, 2, "mass", "kg", 5),
    **_decades(0x1A, 2, "humidity", "%", -1),
    **_decades(0x21, 1, "volume", "ft³", -1),
    **_decades(0x22, 2, "volume", "gal", -1),
    **_decades(0x24, 1, "flow_rate", "gal/min", -3),
    **_decades(0x25, 1, "flow_rate", "gal/min", 0),
    **_decades(0x26, 1, "flow_rate", "gal/h", 0),
    **_decades(0x28, 2, "power", "MW", -1),
    **_decades(0x2C, 4, "frequency", "Hz", -3),
    **_decades(0x30, 2, "power", "GJ/h", -1),
    **_decades(0x34, 4, "apparent_power", "VA", 0),
    **_decades(0x58, 4, "flow_temperature", "°F", -3),
    **_decades(0x5C, 4, "return_temperature", "°F", -3),
    **_decades(0x60, 4, "temperature_difference", "°F", -3),
    **_decades(0x64, 4, "temperature", "°F", -3),
    **_decades(0x70, 4, "temperature_limit", "°F", -3),
    **_decades(0x74, 4, "temperature_limit", "°C", -3),
    **_decades(0x78, 8, "cumulated_peak_power", "W", -3),
}

_TABLE_FD = {
    **_decades(0x00, 4, "credit", None, -3),
    **_decades(0x04, 4, "debit", None, -3),
    **_named(0x08, "access_number medium manufacturer", Form.FLAGS),
    **_named(
        0x0B,
        "parameter_set model hardware_version firmware_version software_version "
        "customer_location customer user_code operator_code system_code developer_code password",
        Form.IDENTIFIER,
    ),
    **_named(0x17, "error_flags error_mask", Form.FLAGS),
    **_named(0x1A, "digital_output digital_input baud_rate response_delay retries", Form.FLAGS),
    **_named(0x20, "first_storage last_storage storage_block_size", Form.FLAGS),
    **_durations(0x24, "storage_interval", (*_TIME_UNITS, "months", "years")),
    **_durations(0x2C, "time_since_readout"),
    0x30: Information("tariff_start", form=Form.TIME),
    **_durations(0x31, "tariff_duration", _TIME_UNITS[1:]),
    **_durations(0x34, "tariff_period", (*_TIME_UNITS, "months", "years")),
    0x3A: Information("dimensionless"),
    **_decades(0x40, 16, "voltage", "V", -9),
    **_decades(0x50, 16, "current", "A", -12),
    **_named(
        0x60,
        "reset_counter cumulation_counter control_signal day_of_week week_number",
        Form.FLAGS,
    ),
    0x65: Information("day_change", form=Form.TIME),
    **_named(0x66, "parameter_activation supplier_information", Form.FLAGS),
    **_durations(0x68, "time_since_cumulation", _LONG_TIME_UNITS),
    **_durations(0x6C, "battery_operating_time", _LONG_TIME_UNITS),
    0x70: Information("battery_change", form=Form.TIME),
    0x74: Information("battery_life", "d"),
}

_EXTENSION_TABLES = {0xFB: _TABLE_FB, 0xFD: _TABLE_FD}
_PER = dict(
    zip(
        range(0x20, 0x36),
        ("s", "min", "h", "d", "week", "month", "year", "revolution")
        + ("pulse",) * 4
        + ("L", "m³", "kg", "K", "kWh", "GJ", "kW", "K·L", "V", "A"),
        strict=True,
    )
)
_TIMES = {0x36: "s", 0x37: "s/V", 0x38: "s/A"}
_QUALIFIERS = {
    0x3A: "uncorrected",
    0x3B: "forward",
    0x3C: "backward",
    0x40: "lower_limit",
    0x48: "upper_limit",
    0x7E: "future",
}
_DATES = (0x39, 0x42, 0x43, 0x46, 0x47, 0x4A, 0x4B, 0x4E, 0x4F, 0x6A, 0x6B, 0x6E, 0x6F)


def information(record: Record) -> Information:
    """Interpret a record's VIB."""
    vif, extensions = record.vib[0], record.vib[1:]
    known: Information | None
    if vif & 0x7F == _MAKER:
        return Information("maker", maker_bytes=extensions)
    if vif in _EXTENSION_TABLES:
        known, extensions = _EXTENSION_TABLES[vif].get(extensions[0] & 0x7F), extensions[1:]
    elif vif & 0x7F == PLAIN_TEXT:
        text = printable(record.unit_text)[:32]
        name = "".join(char if char.isalnum() else "_" for char in text.lower())
        known = Information(f"text_{name}", text or None)
    else:
        known = _PRIMARY.get(vif & 0x7F)
    if known is None:
        return Information(f"unknown_{record.vib.hex()}")
    for index, vife in enumerate(extensions):
        if vife & 0x7F == _MAKER:
            return replace(known, maker_bytes=extensions[index + 1 :])
        if vife & 0x7F == PLAIN_TEXT:  # What follows is from yet another table.
            return replace(known, modifiers=(*known.modifiers, extensions[index:].hex()))
        known = _modified(known, vife & 0x7F)
    return known


def _modified(known: Information, vife: int) -> Information:
    def marked(modifier: str) -> tuple[str, ...]:
        return (*known.modifiers, modifier)

    code = f"{vife:02x}"
    if vife == 0:  # "No error".
        return known
    if 0x70 <= vife <= 0x77 or vife == 0x7D:
        return replace(known, factor=known.factor.scaleb(3 if vife == 0x7D else vife - 0x76))
    if 0x78 <= vife <= 0x7B:  # The record is a correction constant, not the corrected value.
        return replace(known, factor=known.factor.scaleb(vife - 0x7B), modifiers=marked("offset"))
    if vife in _PER:
        return replace(
            known, unit=f"{known.unit or 1}/{_PER[vife]}", modifiers=marked(f"per_{code}")
        )
    if vife in _TIMES:
        return replace(known, unit=f"{known.unit or 1}·{_TIMES[vife]}", modifiers=marked(code))
    if vife in _DATES:
        return Information(known.name, form=Form.TIME, modifiers=marked(f"time_{code}"))
    if vife in (0x41, 0x49):
        return Information(known.name, modifiers=marked(f"count_{code}"))
    if 0x50 <= vife <= 0x67:
        modifier = f"duration_{vife & 0x7C:02x}"
        return Information(known.name, _TIME_UNITS[vife & 3], modifiers=marked(modifier))
    if vife <= 0x0F or 0x15 <= vife <= 0x18 or vife == 0x1C:  # The meter reports a record error.
        return replace(known, is_error=True)
    return replace(known, modifiers=marked(_QUALIFIERS.get(vife, code)))
