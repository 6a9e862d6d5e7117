"""The gas, water and heat meters that a P1 telegram carries on its channels 1 to 4."""

import re
from collections import defaultdict
from dataclasses import replace

from ...model.quantities import Quantity
from ...model.reading import Medium, Role, Submeter, Value, printable
from .datasets import DataSet, parse_address, parse_number, parse_unit, split_unit

_DEVICE_TYPES = {
    3: (Medium.GAS, Quantity.GAS),
    4: (Medium.HEAT, Quantity.HEAT_ENERGY),
    6: (Medium.WATER, Quantity.WATER),
    7: (Medium.WATER, Quantity.WATER),
    12: (Medium.HEAT, Quantity.HEAT_ENERGY),
}
_GAS = 3


def equipment_id(text: str) -> str:
    """Undo the hexadecimal in which P1 writes identifiers."""
    if re.fullmatch(r"(?:20|3[0-9]|4[1-9A-F]|5[0-9A]){8,}", text):
        return bytes.fromhex(text).decode("ascii").strip()
    return text


def split_submeters(data_sets: list[DataSet]) -> tuple[list[DataSet], list[Value]]:
    """Return the meter's own data sets, and one total for each channel."""
    channels: dict[int, dict[str, DataSet]] = defaultdict(dict)
    own = []
    for data_set in data_sets:
        address = parse_address(data_set.address)
        if address.medium == 0 and address.channel and address.code.startswith(("24.", "96.1.")):
            channels[address.channel][address.code] = data_set
        else:
            own.append(data_set)

    values: dict[str, Value] = {}
    for channel, registers in channels.items():
        if total := _total(channel, registers):
            key = f"0-{channel}:{total.key}" if total.key in values else total.key
            values[key] = replace(total, key=key)
    return own, list(values.values())


def _total(channel: int, registers: dict[str, DataSet]) -> Value | None:
    if total := registers.get("24.2.1") or registers.get("24.2.3"):
        code = parse_address(total.address).code
        text, spelt = split_unit(total.brackets[-1])
    elif (total := registers.get("24.3.0")) and len(total.brackets) == 7:
        # DSMR 2 and 3: the code and the unit come first, the number on the next line.
        code, text, spelt = "24.2.1", total.brackets[6], total.brackets[5]
    else:
        return None
    unit = parse_unit(printable(spelt or "")) or None
    kind = parse_number(registers["24.1.0"].brackets[0]) if "24.1.0" in registers else _GAS
    medium, quantity = _DEVICE_TYPES.get(int(kind or 0), (Medium.OTHER, Quantity.REGISTER))
    if quantity is Quantity.REGISTER or not quantity.fits(unit):
        return Value(code, total.address, parse_number(text), unit)
    named = registers.get("96.1.0") or registers.get("96.1.1")
    serial = equipment_id(printable(named.brackets[0])) if named else ""
    submeter = Submeter(serial or str(channel), medium)
    return Value(code, total.address, parse_number(text), unit, quantity, "", Role.MAIN, submeter)
