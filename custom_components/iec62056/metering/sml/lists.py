"""From the entries of a telegram to a `Reading`."""

from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ..formats.dlms.units import LARGEST_SCALER, UNITS
from ..model import obis
from ..model.connection import Protocol
from ..model.errors import Fault, MeterError
from ..model.quantities import UNIT_DIMENSION, Dimension, Quantity
from ..model.reading import Reading, Role, Value, with_unique_keys
from . import quirks
from .identity import Identity, as_text, identity_of
from .messages import GET_LIST, Item, Message, Signed

_ELECTRICITY, _ABSTRACT, _PRESENT = 1, 0, 255
_MAKER_CODES, _FIRMWARE = ("96.50.1", "199.130.3"), "0.2.0"
_SERIAL_CODES = ("96.1.0", "0.0.9", "0.0.0")
_MAX_TEXT_LENGTH = 255


class _Name(NamedTuple):
    code: str
    key: str
    address: str
    is_history: bool


class _Entry(NamedTuple):
    name: _Name
    status: Item
    unit: Item
    scaler: Item
    content: Item


def decode_messages(messages: list[Message]) -> Reading:
    """Decode the lists of one telegram."""
    server_id, entries = _entries(messages)
    if not entries:
        raise MeterError(Fault.UNREADABLE)
    octets = {e.name.code: e.content for e in entries if isinstance(e.content, bytes)}
    server_id = server_id or next((octets[code] for code in _SERIAL_CODES if code in octets), b"")
    identity = identity_of(server_id)
    named = next((as_text(octets[code]) or "" for code in _MAKER_CODES if code in octets), "")
    maker = identity.maker or quirks.MAKER_CODES.get(named, named if len(named) == 3 else None)
    values = _with_net_power(entries, identity._replace(maker=maker), server_id)
    is_locked = _is_locked(values)
    if is_locked:
        values = [_in_whole_kwh(value) for value in values]
    return Reading(
        Protocol.SML,
        tuple(obis.completed(with_unique_keys(values))),
        manufacturer=maker,
        serial=identity.serial or None,
        firmware=as_text(octets.get(_FIRMWARE, b"")) or None,
        is_locked=is_locked,
    )


def _entries(messages: list[Message]) -> tuple[bytes, list[_Entry]]:
    """Return the first server id, and the entries of all of its lists."""
    first, entries = None, []
    for tag, body in messages:
        match body:
            case [_, bytes() | None as server_id, _, _, list(listed), *_] if tag == GET_LIST:
                first = first or server_id
                entries += [
                    _Entry(_name(entry[0]), entry[1], *entry[3:6])
                    for entry in (listed if server_id == first else ())
                    if isinstance(entry, list)
                    and len(entry) >= 6
                    and isinstance(entry[0], bytes)
                    and len(entry[0]) == 6
                ]
    return first or b"", entries


@lru_cache(maxsize=256)
def _name(raw: bytes) -> _Name:
    medium, channel, *groups, period = raw
    code = key = ".".join(map(str, groups))
    address = f"{medium}-{channel}:{code}*{period}"
    # Group F also numbers versions and makers' texts.
    is_history = period != _PRESENT and 0 < groups[0] < 96
    if is_history:
        key = f"{code}*{period:02}"
    if medium not in (_ELECTRICITY, _ABSTRACT) and groups[0] < 96:
        key = f"{medium}-{channel}:{key}"
    return _Name(code, key, address, is_history)


def _with_net_power(entries: list[_Entry], identity: Identity, server_id: bytes) -> list[Value]:
    """Return the values, and a power with the right sign wherever the meter lets us tell it."""
    special = quirks.quirks_of(identity.maker)
    status = next(
        (e.status for e in entries if isinstance(e.status, int) and ".8." in e.name.code), None
    )
    values = []
    for entry in entries:
        content = entry.content
        if entry.name.key == quirks.NET_POWER and isinstance(content, Signed | int):
            content = quirks.net_power_count(content, status, special, identity.number)
        value = _value(entry, identity.serial if content == server_id else content)
        if value.key == special.net_power and value.unit == "W":
            value = replace(value, quantity=Quantity.POWER, role=Role.MAIN)
        values.append(value)
    by_key = {value.key: value for value in values}
    absolute = by_key.get(quirks.ABSOLUTE_POWER)
    if not absolute or quirks.NET_POWER in by_key or not isinstance(absolute.value, Decimal):
        return values
    if status is None:
        return [replace(v, role=Role.MAIN) if v is absolute else v for v in values]
    watts = -abs(absolute.value) if quirks.is_exporting(status) else absolute.value
    return [*values, obis.measured(quirks.NET_POWER, absolute.address, watts, absolute.unit)]


def _value(entry: _Entry, content: Item | str) -> Value:
    name = entry.name
    if isinstance(content, bytes):
        content = (as_text(content) or content.hex())[:_MAX_TEXT_LENGTH]
    if isinstance(content, str):
        return Value(name.key, name.address, content)
    count, scaler = _number(content), _number(entry.scaler) or 0
    unit, shift = UNITS.get(_number(entry.unit), (None, 0))
    if count is None and unit is None:
        return Value(name.key, name.address, None, role=Role.HIDDEN)
    if 0x80 <= scaler <= 0xFF:  # Sent as unsigned.
        scaler -= 0x100
    if abs(scaler) > LARGEST_SCALER:
        unit, scaler, shift = None, 0, 0
    number = None if count is None else Decimal(count).scaleb(scaler + shift)
    if name.is_history:
        known = obis.measured(name.code, name.address, number, unit)
        return replace(known, key=name.key, role=Role.HIDDEN)
    return obis.measured(name.key, name.address, number, unit)


def _number(item: Item) -> int | None:
    return item if isinstance(item, int) else item.number if isinstance(item, Signed) else None


def _is_locked(values: list[Value]) -> bool:
    """Tell a meter that wants its PIN: it sends whole kWh, and no power."""
    numbers = [(v, v.value) for v in values if isinstance(v.value, Decimal)]
    if any(UNIT_DIMENSION.get(v.unit or "") is Dimension.POWER for v, _ in numbers):
        return False
    totals = [number for value, number in numbers if value.is_total]
    return bool(totals) and all(total == int(total) for total in totals)


def _in_whole_kwh(value: Value) -> Value:
    """Drop the zeros with which some locked meters claim their usual resolution."""
    if value.is_total and isinstance(value.value, Decimal):
        return replace(value, value=Decimal(int(value.value)))
    return value
