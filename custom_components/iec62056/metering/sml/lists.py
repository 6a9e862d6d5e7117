"""Converts the list entries of an SML telegram to a `Reading`."""

from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from ..formats.dlms.units import LARGEST_SCALER, UNITS
from ..model import obis
from ..model.connection import Protocol
from ..model.errors import Fault, MeterError
from ..model.quantities import Quantity
from ..model.reading import Reading, Role, Value, with_unique_keys
from . import quirks
from .identity import Identity, as_text, identity_of
from .messages import GET_LIST, Item, Message, Signed

_ELECTRICITY, _ABSTRACT, _PRESENT, _TOTAL = 1, 0, 255, 8
_MAKER_CODES, _FIRMWARE = ("96.50.1", "199.130.3"), "0.2.0"
_SERIAL_CODES = ("96.1.0", "0.0.9", "0.0.0")
_MAX_TEXT_LENGTH = 255


class _Name(NamedTuple):
    code: str
    key: str
    address: str
    is_history: bool


# A list entry: OBIS name, status, time, unit, scaler and content.
_Entry: TypeAlias = list[Any]


def decode_messages(messages: list[Message]) -> Reading:
    """Decode the lists of one telegram."""
    server_id, entries = _entries(messages)
    if not entries:
        raise MeterError(Fault.UNREADABLE)
    octets = {_name(e[0]).code: e[5] for e in entries if type(e[5]) is bytes}
    server_id = server_id or next((octets[code] for code in _SERIAL_CODES if code in octets), b"")
    identity = _identity(server_id, *map(octets.get, _MAKER_CODES))
    values = _with_net_power(entries, identity, server_id)
    totals = [v.value for v in values if v.is_total and isinstance(v.value, Decimal)]
    is_locked = bool(totals) and not any(v.unit == "W" and v.value is not None for v in values)
    if is_locked and all(total == int(total) for total in totals):
        values = [_in_whole_kwh(value) for value in values]
    else:
        # Older meters may never send a power. Those with this entry all can, once InF is on.
        is_locked &= _MAKER_CODES[0] in octets
    return Reading(
        Protocol.SML,
        tuple(obis.completed(with_unique_keys(values))),
        manufacturer=identity.maker,
        serial=identity.serial or None,
        firmware=as_text(octets[_FIRMWARE]) or None if _FIRMWARE in octets else None,
        is_locked=is_locked,
    )


def _entries(messages: list[Message]) -> tuple[bytes, list[_Entry]]:
    """Return the first server id, and the entries of all of its lists."""
    first, entries = None, []
    for body in (each.body for each in messages if each.tag == GET_LIST):
        match body:
            case [_, bytes() | None as server_id, _, _, list(listed), *_]:
                first = first or server_id
                entries += [
                    each
                    for each in (listed if server_id == first else ())
                    if type(each) is list
                    and len(each) >= 6
                    and type(each[0]) is bytes
                    and len(each[0]) == 6
                ]
    return first or b"", entries


@lru_cache(maxsize=64)
def _identity(server_id: bytes, *names: bytes | None) -> Identity:
    identity = identity_of(server_id)
    named = next(filter(None, map(as_text, filter(None, names))), "")
    maker = quirks.MAKER_CODES.get(named, named if len(named) == 3 else None)
    return identity._replace(maker=identity.maker or maker)


@lru_cache(maxsize=256)
def _name(raw: bytes) -> _Name:
    medium, channel, *groups, period = raw
    code = key = ".".join(map(str, groups))
    address = f"{medium}-{channel}:{code}*{period}"
    # For versions and manufacturer texts, group F is an index and not a billing period.
    is_history = period != _PRESENT and 0 < groups[0] < 96
    if is_history:
        key = f"{code}*{period:02}"
    if medium not in (_ELECTRICITY, _ABSTRACT) and groups[0] < 96:
        key = f"{medium}-{channel}:{key}"
    return _Name(code, key, address, is_history)


def _with_net_power(entries: list[_Entry], identity: Identity, server_id: bytes) -> list[Value]:
    """Convert entries to values, and correct or derive the signed net power where possible."""
    special = quirks.quirks_of(identity.maker)
    status = next((e[1] for e in entries if type(e[1]) is int and e[0][3] == _TOTAL), None)
    # One of three phases can truly export while the status says import.
    is_l1_net = special.false_sign and quirks.OTHER_PHASES.isdisjoint(
        _name(entry[0]).code for entry in entries
    )
    values, absolute, has_net = [], None, False
    for name, _, _, unit, scaler, content, *_ in entries:
        if type(content) is bytes:
            values.append(
                _text(name, identity.serial.encode() if content == server_id else content)
            )
            continue
        it, exponent = _meaning(name, _number(unit), _number(scaler) or 0, special.net_power)
        if (count := _number(content)) is None:
            values.append(it if it.unit else replace(it, role=Role.HIDDEN))
            continue
        has_net |= it.key == quirks.NET_POWER
        if it.key == quirks.NET_POWER or (it.key == quirks.L1_POWER and is_l1_net):
            count = quirks.net_power_count(content, status, special, identity.number)
        values.append(_measured(it, count, exponent))
        if it.key == quirks.ABSOLUTE_POWER:
            absolute = it, Decimal(count).scaleb(exponent)
    if has_net or absolute is None:
        return values
    it, number = absolute
    if status is None:
        return [replace(v, role=Role.MAIN) if v.key == it.key else v for v in values]
    watts = -abs(number) if quirks.is_exporting(status) else number
    return [*values, obis.measured(quirks.NET_POWER, it.address, watts, it.unit)]


# An unchanged value stays the same object, which the later checks can tell at once.
@lru_cache(maxsize=128)
def _measured(template: Value, count: int, exponent: int) -> Value:
    return template.with_content(Decimal(count).scaleb(exponent))


@lru_cache(maxsize=256)
def _text(raw_name: bytes, content: bytes) -> Value:
    name = _name(raw_name)
    return Value(name.key, name.address, (as_text(content) or content.hex())[:_MAX_TEXT_LENGTH])


@lru_cache(maxsize=1024)
def _meaning(
    raw_name: bytes, unit_code: int | None, scaler: int, net_power: str | None
) -> tuple[Value, int]:
    """Return a template `Value` for a register, and its multiplier as a power of ten."""
    name, (unit, shift) = _name(raw_name), UNITS.get(unit_code, (None, 0))
    if 0x80 <= scaler <= 0xFF:  # Sent as unsigned.
        scaler -= 0x100
    if abs(scaler) > LARGEST_SCALER:
        unit, scaler, shift = None, 0, 0
    value = obis.measured(name.code if name.is_history else name.key, name.address, None, unit)
    if name.is_history:
        value = replace(value, key=name.key, role=Role.HIDDEN)
    elif name.key == net_power and unit == "W":
        value = replace(value, quantity=Quantity.POWER, role=Role.MAIN)
    return value, scaler + shift


def _number(item: Item) -> int | None:
    return item if type(item) is int else item.number if type(item) is Signed else None


def _in_whole_kwh(value: Value) -> Value:
    """Drop a total's decimal zeros, with which some locked meters overstate their resolution."""
    if value.is_total and isinstance(value.value, Decimal):
        return replace(value, value=Decimal(int(value.value)))
    return value
