"""Converts the registers of one HAN list to a `Reading`."""

from dataclasses import replace
from decimal import Decimal

from ..formats.dlms.axdr import wall_clock
from ..formats.dlms.units import LARGEST_SCALER, UNITS
from ..model import obis
from ..model.connection import Protocol
from ..model.errors import Fault, MeterError
from ..model.quantities import DIMENSIONS, Dimension, Quantity
from ..model.reading import Reading, Role, Value, printable, with_unique_keys
from ..model.status import with_status
from .layouts import (
    CLOCK,
    LIST_ID,
    METER_ID,
    METER_TYPE,
    NAME,
    NAME_PATTERN,
    Maker,
    Register,
    maker_of,
)

# Where the frame has no scaler: which scale applies, and the unit code.
_UNSCALED = {
    Dimension.VOLTAGE: ("voltage", 35),
    Dimension.CURRENT: ("current", 33),
    Dimension.POWER: ("power", 27),
    Dimension.REACTIVE_POWER: ("power", 29),
    Dimension.ENERGY: ("energy", 30),
    Dimension.REACTIVE_ENERGY: ("energy", 32),
}
# The default scales for a list that has neither scalers nor a list identifier.
_USUAL_SCALES = {"voltage": -1, "current": -2, "power": 0, "energy": 0}
# Only meters with current transformers use 64-bit currents, and those are in whole amperes.
_WIDE_TAGS = (0x14, 0x15)
_HIGHEST_MAINS_VOLTS = 500
_PHASES = (("32.7.0", "31.7.0"), ("52.7.0", "51.7.0"), ("72.7.0", "71.7.0"))
_UNKNOWN_MAKER = Maker("")


def _texts(registers: list[Register]) -> dict[str, str]:
    return {each.code: text for each in registers if (text := _text(each))}


def _text(register: Register) -> str | None:
    raw = register.item.value
    if isinstance(raw, bytes):
        text = raw.decode("latin-1").rstrip("\0")
        return printable(text if text.isascii() and text.isprintable() else raw.hex())[:255] or None
    return str(raw) if isinstance(raw, Decimal) else None


def assumed_scales(registers: list[Register]) -> dict[str, int]:
    """Return the scales that the list's maker uses and does not send."""
    texts = _texts(registers)
    maker = maker_of(texts.get(LIST_ID, "")) or _UNKNOWN_MAKER
    scales = maker.scales | maker.scales_by_model.get(texts.get(maker.model_code, "")[:3], {})
    if LIST_ID not in texts and all(each.scaler is None for each in registers):
        scales = _usual_scales(registers)
    volts = [
        each.item.value
        for each in registers
        if obis.meaning(each.code).quantity is Quantity.VOLTAGE
        and isinstance(each.item.value, Decimal)
    ]
    if volts and maker is _UNKNOWN_MAKER and "voltage" in scales:
        scales["voltage"] = 0  # Some meters send whole volts; only the magnitude shows which.
    while (
        "voltage" in scales
        and volts
        and max(volts).scaleb(scales["voltage"]) > _HIGHEST_MAINS_VOLTS
    ):
        scales["voltage"] -= 1
    return scales


def _usual_scales(registers: list[Register]) -> dict[str, int]:
    """Return default scales for only this list's quantities; another list may settle the rest."""
    scales = {}
    for each in registers:
        if (dimension := DIMENSIONS.get(obis.meaning(each.code).quantity)) in _UNSCALED:
            name, _ = _UNSCALED[dimension]
            is_wide = name == "current" and each.item.tag in _WIDE_TAGS
            scales[name] = 0 if is_wide else _USUAL_SCALES[name]
    return scales


def decode_list(registers: list[Register], scales: dict[str, int], title: bytes = b"") -> Reading:
    """Decode one list. `title` is the DLMS system title if the list was encrypted."""
    texts = _texts(registers)
    maker = maker_of(texts.get(LIST_ID, "")) or _UNKNOWN_MAKER
    identifiers = (*maker.serial_codes, maker.model_code, METER_ID, METER_TYPE, LIST_ID)
    values = [
        _value(register, scales, maker, is_text=register.code in identifiers)
        for register in registers
    ]
    if not values:
        raise MeterError(Fault.UNREADABLE)
    name = texts.get(NAME, "")
    flag = title[:3].decode("ascii") if title[:3].isalpha() else None
    serials = [texts[code] for code in maker.serial_codes if code in texts]
    values = with_status(_without_absent_phases(with_unique_keys(values)))
    return Reading(
        Protocol.HAN,
        tuple(obis.completed(values)),
        manufacturer=maker.code or flag or (name[:3] if NAME_PATTERN.fullmatch(name) else None),
        model=texts.get(maker.model_code),
        serial=next(iter(serials), None),
        other_serials=(*serials, name[-8:]) if name else tuple(serials),
        partial=True,
    )


def _value(register: Register, scales: dict[str, int], maker: Maker, *, is_text: bool) -> Value:
    code, raw = register.code, register.item.value
    address = register.address or code
    if code == CLOCK:
        clock = wall_clock(raw) if isinstance(raw, bytes) else None
        return Value(code, address, clock, quantity=Quantity.CLOCK)
    if is_text or not isinstance(raw, Decimal):
        return Value(
            code, address, _text(register), role=Role.HIDDEN if raw is None else Role.EXTRA
        )

    scaler, unit_code = register.scaler, register.unit_code
    quantity = obis.meaning(code).quantity
    if unit_code is None and (dimension := DIMENSIONS.get(quantity)) in _UNSCALED:
        scale, unit_code = _UNSCALED[dimension]
        scaler = scales.get(scale, scaler)
    elif unit_code is None and quantity is Quantity.POWER_FACTOR and scales:
        scaler, unit_code = maker.power_factor_scale, 255
    if scaler is None or unit_code not in UNITS or abs(scaler) > LARGEST_SCALER:
        # Without a known multiplier and unit, return a raw register, never a measurement.
        return Value(code, address, raw)
    unit, shift = UNITS[unit_code]
    value = obis.measured(code, address, raw.scaleb(scaler + shift), unit)
    return replace(value, is_assumed=True) if register.unit_code is None else value


def _without_absent_phases(values: list[Value]) -> list[Value]:
    """Hide the zero voltage and current of a missing phase on a three-wire or one-phase grid."""
    numbers = {value.key: value.value for value in values}
    if not any(numbers.get(voltage) for voltage, _ in _PHASES):
        return values
    absent = {key for phase in _PHASES if numbers.get(phase[0]) == 0 for key in phase}
    return [
        replace(value, role=Role.HIDDEN) if value.key in absent and not value.value else value
        for value in values
    ]
