"""The gas, water and heat meters that a P1 telegram carries on its channels 1 to 4."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache

from ...model.quantities import Quantity
from ...model.reading import Medium, Role, Submeter, Value, printable
from ...model.status import ERROR_WORD, equipment_id, parse_count, parse_time
from .datasets import DataSet, parse_address, parse_number, parse_unit, split_unit

_DEVICE_TYPES = {
    3: (Medium.GAS, Quantity.GAS),
    4: (Medium.HEAT, Quantity.HEAT_ENERGY),
    6: (Medium.WATER, Quantity.WATER),
    7: (Medium.WATER, Quantity.WATER),
    10: (Medium.HEAT, Quantity.COOLING_ENERGY),
    11: (Medium.HEAT, Quantity.COOLING_ENERGY),
    12: (Medium.HEAT, Quantity.HEAT_ENERGY),
}
_GAS, _HOT_WATER = 3, 6
# Sent with the volume by Icelandic hot water meters. Their 24.2.5 is labelled Wh but seems to be
# MWh, so it stays a raw register.
_HOT_WATER_VALUES = {
    "24.2.2": Quantity.FLOW_RATE,
    "24.2.3": Quantity.FLOW_TEMPERATURE,
    "24.2.4": Quantity.RETURN_TEMPERATURE,
}
_STATES = {"24.1.0": Quantity.DEVICE_TYPE, "24.4.0": Quantity.VALVE}
# A meter that was removed stays in the telegram, with the time of its last reading.
_REMOVED_AFTER = timedelta(days=2)
_GAS_MEDIUM, _GAS_TOTAL, _VALVE = 7, "23.1.0", "24.4.0"


@dataclass
class _Channel:
    number: int
    total: Value
    time: datetime | None
    others: list[Value]


def split_submeters(data_sets: list[DataSet]) -> tuple[list[DataSet], list[Value]]:
    """Return the meter's own data sets, and the values of its channels."""
    own: list[DataSet] = []
    others: list[DataSet] = []
    for data_set in data_sets:
        of_meter, of_channel = _owners(data_set.address)
        if of_meter:
            own.append(data_set)
        if of_channel:
            others.append(data_set)
    return own, list(_values(tuple(others))) if others else []


@lru_cache(maxsize=2048)
def _owners(address: str) -> tuple[bool, bool]:
    """Return whether a line is the meter's, and whether it is a channel's. A gas valve is both."""
    medium, channel, code, history = parse_address(address)
    if medium == _GAS_MEDIUM:
        is_total = code == _GAS_TOTAL and not history
        return not is_total, is_total or code == _VALVE
    of_channel = bool(medium == 0 and channel and code.startswith(("24.", "96.1.")))
    return not of_channel, of_channel


# A submeter's lines change every five minutes at most.
@lru_cache(maxsize=8)
def _values(data_sets: tuple[DataSet, ...]) -> tuple[Value, ...]:
    registers: dict[int, dict[str, DataSet]] = defaultdict(dict)
    ring, valve = [], None
    for data_set in data_sets:
        medium, channel, code, _ = parse_address(data_set.address)
        if medium == 0 and channel:
            registers[channel][code] = data_set
        elif code == _GAS_TOTAL:
            ring.append(data_set)
        else:
            valve = data_set
    if ring:
        # A day of hourly totals, ordered by hour of the day. The channel has only the serial
        # number.
        number = next((n for n, each in registers.items() if _total_of(each) is None), 0)
        registers[number][_GAS_TOTAL] = max(ring, key=lambda each: _time(each) or datetime.min)  # noqa: DTZ901
        registers[number] |= {_VALVE: valve} if valve else {}
    channels = [each for item in registers.items() if (each := _channel(*item))]
    return tuple(_keyed(channels))


def _keyed(channels: list[_Channel]) -> list[Value]:
    """Return the channels' values, hiding removed meters.

    If keys clash, the first active submeter keeps the key, and the others get a channel prefix.
    """
    for channel in channels:
        peers = (c.time for c in channels if c.time and c.total.quantity is channel.total.quantity)
        if channel.time and max(peers) - channel.time > _REMOVED_AFTER:
            channel.total, channel.others = _hidden(channel.total), []
    values: dict[str, Value] = {}
    for channel in sorted(channels, key=lambda each: each.total.submeter is None):
        for value in (channel.total, *channel.others):
            key = f"0-{channel.number}:{value.key}" if value.key in values else value.key
            values[key] = value if key == value.key else replace(value, key=key)
    return list(values.values())


def _hidden(value: Value) -> Value:
    return Value(value.key, value.address, value.value, value.unit, role=Role.HIDDEN)


def _time(data_set: DataSet) -> datetime | None:
    return next(filter(None, map(parse_time, data_set.brackets[:2])), None)


def _total_of(registers: dict[str, DataSet]) -> DataSet | None:
    codes = ("24.2.1", "24.2.3", "24.3.0", _GAS_TOTAL)
    return next((registers[code] for code in codes if code in registers), None)


def _figure(data_set: DataSet) -> Value:
    code, brackets = parse_address(data_set.address).code, data_set.brackets
    if code == "24.3.0" and len(brackets) == 7:
        # DSMR 2 and 3: the code and the unit come first, the number on the next line.
        code, brackets = "24.2.1", (f"{brackets[6]}*{brackets[5]}".rstrip("*"),)
    text, spelt = split_unit(next((each for each in brackets if "*" in each), brackets[-1]))
    return Value(code, data_set.address, parse_number(text), parse_unit(spelt or "") or None)


def _channel(number: int, registers: dict[str, DataSet]) -> _Channel | None:
    if (data_set := _total_of(registers)) is None:
        return None
    total, time = _figure(data_set), _time(data_set)
    has_dummy_time = len(data_set.brackets) > 1 and (time is None or time.year < 2000)
    if has_dummy_time and not total.value:  # An empty slot.
        return _Channel(number, _hidden(total), None, [])
    rest = {
        code: _figure(each)
        for code, each in registers.items()
        if code.startswith("24.2.") and each is not data_set
    }
    medium, quantity = _kind(registers, rest, is_dated=len(data_set.brackets) > 1)
    if quantity is Quantity.REGISTER or not quantity.fits(total.unit):
        return _Channel(number, total, None, [])

    named = registers.get("96.1.0") or registers.get("96.1.1")
    serial = equipment_id(printable(named.brackets[0])) if named else ""
    serial = "" if ERROR_WORD.fullmatch(serial) else serial
    submeter, others = Submeter(serial or str(number), medium), []
    for code, value in rest.items():
        known = _HOT_WATER_VALUES.get(code)
        if known and known.fits(value.unit):
            others.append(replace(value, quantity=known, role=Role.MAIN, submeter=submeter))
        else:
            others.append(value)
    for code, state in _STATES.items():
        if each := registers.get(code):
            count = parse_count(each.brackets[0])
            others.append(Value(state.value, each.address, count, None, state, submeter=submeter))
    if named:
        state = Quantity.EQUIPMENT_IDENTIFIER
        others.append(
            Value(
                f"0-{number}:{state}", named.address, serial or None, None, state, submeter=submeter
            )
        )
    total = replace(total, quantity=quantity, role=Role.MAIN, submeter=submeter)
    return _Channel(number, total, None if has_dummy_time else time, others)


def _kind(
    registers: dict[str, DataSet], rest: dict[str, Value], *, is_dated: bool
) -> tuple[Medium, Quantity]:
    kind = int(parse_count(registers["24.1.0"].brackets[0]) or 0) if "24.1.0" in registers else None
    if not kind and any(value.unit == "°C" for value in rest.values()):
        kind = _HOT_WATER
    elif kind is None and not is_dated:
        # Without a device type, only a value with a timestamp (as in DSMR) is assumed to be gas.
        return Medium.OTHER, Quantity.VOLUME
    return _DEVICE_TYPES.get(_GAS if kind is None else kind, (Medium.OTHER, Quantity.REGISTER))
