"""Decodes the data lines of a readout or a pushed telegram into a `Reading`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache, partial
from itertools import groupby

from ...model import obis
from ...model.connection import Protocol
from ...model.errors import Fault, MeterError
from ...model.quantities import DIMENSIONS, Dimension, Quantity
from ...model.reading import Reading, Role, Value, printable, with_unique_keys
from ...model.status import ERROR_WORD, equipment_id, with_status
from . import dsmr
from .datasets import (
    DataSet,
    parse_address,
    parse_number,
    parse_unit,
    split_data_sets,
    split_unit,
)
from .dialects import Dialect, Field, dialect_of, match_identification
from .frames import Identification
from .submeters import split_submeters

_MAX_TEXT_LENGTH = 255
_SERIAL_KEYS = ("96.1.0", "96.1.255", "0.0.0", "42.0.0", "96.1.1", "0.0.1", "9.20.0")
_OTHER_NAME_OF_PRESENT = re.compile(r"([1-9]\d*)\.(?:25\.0|7\.255)")
_PLAIN = re.compile(r"(\d{1,20}(?:\.\d{1,12})?)\*(kWh|kW|V|A)", re.ASCII)
_CLOSED_AT = re.compile(r"(\d\d:\d\d) (\d\d)-(\d\d)-(\d\d)", re.ASCII)
_LEADING_TIME = re.compile(r"^\[[^\]]*\]")
_DECIMAL = re.compile(r"\d+\.\d+", re.ASCII)
_ERROR_WORDS = re.compile(rf"\( *({ERROR_WORD.pattern}) *\)")
_LIMITER = "17.0.0"
# Home Assistant has no kA.
_THOUSANDS = {"kA": "A", "kHz": "Hz"}
# Power is left out: without a unit it may be W or kW.
_IMPLIED_UNITS = {
    Quantity.ENERGY_IMPORT: "kWh",
    Quantity.ENERGY_EXPORT: "kWh",
    Quantity.ENERGY_ABSOLUTE: "kWh",
    Quantity.VOLTAGE: "V",
    Quantity.CURRENT: "A",
    Quantity.FREQUENCY: "Hz",
}


def decode_lines(
    meter: Identification | None,
    text: str,
    protocol: Protocol,
    dialect: Dialect | None = None,
    *,
    is_whole: bool = True,
    is_telegram: bool = False,
) -> Reading:
    """Decode a readout or a pushed telegram, detecting the dialect unless it is given.

    Missing totals are calculated from their tariffs only if the text is complete (`is_whole`).
    """
    dialect = dialect or dialect_of(meter, text)
    data_sets, submeters = split_submeters(split_data_sets(text))
    own, others = _by_channel(list(_values(data_sets, dialect, is_telegram=is_telegram)))
    values = with_unique_keys([*with_status(_ranked(own), is_telegram=is_telegram), *submeters])
    if not values:
        raise MeterError(Fault.UNREADABLE)
    if dialect.meanings is None and is_whole:
        values = obis.completed(values, may_lack_tariff=_has_broken_total(text))
    if others:
        # Each comes after a value with its key, if need be a stand-in, and so is raw: 1.8.0#2.
        first = {value.key: value for value in (*others, *values)}.values()
        values += with_unique_keys([*first, *dict.fromkeys(others)])[len(first) :]

    match = match_identification(dialect, meter)
    named = match.groupdict() if match else {}
    texts = {value.key: value.value for value in values if isinstance(value.value, str)}
    keys = (dialect.serial_key or "", *_SERIAL_KEYS)
    serials = [texts[key] for key in keys if texts.get(key, "").strip("0 ")]
    serial = equipment_id(serials[0]) if serials else named.get("serial")
    # Stored entries may identify the meter by the identifier after 42.0.0. The remaining ones are
    # not used, because meters of the same model can share them.
    former = serials[1:2] if serials and serials[0] == texts.get("42.0.0") else []
    former += _ERROR_WORDS.findall(text)  # Or by an error word.
    maker, model = (
        (meter.maker.upper(), meter.text.replace(serial or "", "")) if meter else (None, "")
    )
    if meter and not dialect.has_maker_code:
        maker, model = None, (meter.maker + meter.offer + meter.text).rstrip("\\")
    return Reading(
        protocol,
        tuple(values),
        manufacturer=maker,
        model=(named.get("model") or model).strip() or None,
        serial=serial,
        other_serials=(*serials[:1], *former, *map(equipment_id, former)),
        firmware=named.get("firmware") or texts.get("0.2.0"),
        medium=dialect.medium,
        is_locked=dialect.locks_its_power and is_telegram and is_whole and _lacks_power(values),
    )


def _by_channel(values: list[Value]) -> tuple[list[Value], list[Value]]:
    """Split off the measurements of other channels, such as a pulse input or a second meter.

    The meter's own channels are 0 and 1, or else all up to the lowest that has a total. Some
    meters count export in channel 2, so a channel must also repeat a quantity of those.
    """
    if not any((parse_address(value.address).channel or 0) > 1 for value in values):
        return values, []
    channels = {
        value: (".8." not in value.key, parse_address(value.address).channel or 1)
        for value in values
        if value.quantity is not Quantity.REGISTER or obis.meaning(value.key) is not obis.UNKNOWN
    }
    _, own = min(channels.values(), default=(True, 1))
    kinds = {value.key.rpartition(".")[0] for value, (_, n) in channels.items() if n <= own}
    foreign = {n for v, (_, n) in channels.items() if n > own and v.key.rpartition(".")[0] in kinds}
    others = {value for value, (_, channel) in channels.items() if channel in foreign}
    return [v for v in values if v not in others], [v for v in values if v in others]


def _lacks_power(values: list[Value]) -> bool:
    has_power = any(DIMENSIONS.get(value.quantity) is Dimension.POWER for value in values)
    return not has_power and any(value.is_total for value in values)


def _has_broken_total(text: str) -> bool:
    """Return whether a corrupt line may have held a tariff's energy register."""
    lines = (line for line in text.split("\n") if ".8" in line or "Wh" in line)
    return any("\0" in line or line.count("(") != line.count(")") for line in lines)


def _values(data_sets: list[DataSet], dialect: Dialect, *, is_telegram: bool) -> Iterator[Value]:
    live_zeros = _live_zero_periods(data_sets)
    values_of = _telegram_values if is_telegram else _readout_values
    if not (dialect.layouts or dialect.key_prefix):
        for each in data_sets:
            yield from values_of(each, dialect, each.address in live_zeros)
        return
    for name, group in groupby(data_sets, lambda data_set: data_set.address):
        if (run := list(group))[0].brackets == (dialect.refusal,):
            continue
        if translated := _translated(name, run, dialect):
            yield from translated
        elif dialect.key_prefix:
            is_history = dialect.history and dialect.history.fullmatch(name)
            text = _text([bracket for data_set in run for bracket in data_set.brackets])
            role = Role.HIDDEN if is_history else Role.EXTRA
            yield Value(dialect.key_prefix + name.rstrip("."), name, text, role=role)
        else:
            for each in run:
                yield from values_of(each, dialect, name in live_zeros)


def _live_zero_periods(data_sets: list[DataSet]) -> set[str]:
    """Find the addresses whose *00 is the live value and not an empty slot of history."""
    if not any(data_set.address.endswith("*00") for data_set in data_sets):
        return set()
    counts = Counter(data_set.address for data_set in data_sets)
    live = {address.code for name in counts if not (address := parse_address(name)).history}
    if any(obis.meaning(code).quantity is Quantity.ENERGY_IMPORT for code in live):
        return set()
    return {
        name
        for name, count in counts.items()
        if count == 1 and name.endswith("*00") and parse_address(name).code not in live
    }


def _translated(name: str, run: list[DataSet], dialect: Dialect) -> list[Value]:
    """Parse a manufacturer-specific register, whose fields are in one bracket or several sets."""
    fields = [
        part
        for each in run
        for bracket in each.brackets
        for part in _LEADING_TIME.sub("", bracket).split(dialect.field_separator)
    ]
    past = dialect.history.fullmatch(name) if dialect.history else None
    closed = _CLOSED_AT.fullmatch(fields[0]) if past and past[1] == dialect.dates_history else None
    if past:
        fields = fields[-1:]
    layout = dialect.layouts.get((past[1] if past else name.rstrip("."), len(fields)), ())
    values = [
        _field(name, field, text) for field, text in zip(layout, fields, strict=False) if field
    ]
    if closed:
        values.append(Value("0.1.2", name, closed.expand(r"\4-\3-\2 \1")))
    return [_as_history(value, f"*{past[2]:0>2}") for value in values] if past else values


def _field(name: str, field: Field, bracket: str) -> Value:
    text, unit = split_unit(bracket.rpartition(",")[2] if field.is_dated else bracket)
    if unit is None and field.unit is None:
        return _text_value(field.code, name, [text], obis.meaning(field.code))
    implied = field.unit if "." in text else field.unit_without_point or field.unit
    value = obis.measured(field.code, name, parse_number(text), parse_unit(unit or implied or ""))
    return value if unit else replace(value, is_assumed=True)


def _standard(
    data_set: DataSet,
    dialect: Dialect,
    is_live: bool,  # noqa: FBT001
    is_telegram: bool = False,  # noqa: FBT001, FBT002
) -> tuple[Value, ...]:
    name, brackets = data_set
    code, known, history = _meaning(name, dialect, is_telegram)
    value = _interpreted(code, name, brackets, known)
    if history and not is_live:
        return (_as_history(value, history),)
    if code == dsmr.PEAK_HISTORY and (peaks := dsmr.peak_history(data_set)):
        return replace(value, role=Role.FORMER), *peaks
    return (value,)


# Cache only telegrams: half of their lines never change. Readouts would just flood the cache.
_readout_values, _telegram_values = _standard, lru_cache(256)(partial(_standard, is_telegram=True))


@lru_cache(maxsize=2048)
def _meaning(name: str, dialect: Dialect, is_telegram: bool) -> tuple[str, obis.Meaning, str]:  # noqa: FBT001
    """Return an address's OBIS code, its meaning, and its billing period suffix, if any."""
    medium, _, code, history = parse_address(name)
    if dialect.meanings is not None:
        return code, dialect.meanings.get(code, obis.UNKNOWN), history
    if medium not in (None, 0, 1):
        return code, obis.UNKNOWN, history
    if present := _OTHER_NAME_OF_PRESENT.fullmatch(code):
        code = f"{present[1]}.7.0"
    known = dialect.exceptions.get(code) or (dsmr.MEANINGS.get(code) if is_telegram else None)
    return code, known or obis.meaning(code), history


def _interpreted(code: str, name: str, brackets: tuple[str, ...], known: obis.Meaning) -> Value:
    if (
        (plain := _PLAIN.fullmatch(brackets[0]))
        and known.quantity.fits(plain[2])
        and code != _LIMITER
    ):
        # A fast path for the most common form of line.
        return Value(
            code, name, Decimal(plain[1]), plain[2], known.quantity, known.detail, known.role
        )
    text, spelt = split_unit(brackets[0])
    if spelt is None and len(brackets) == 2 and (second := split_unit(brackets[1]))[1]:
        text, spelt = second  # P1 puts the time first.
    if spelt:
        unit = parse_unit(spelt)
    elif known.quantity in _IMPLIED_UNITS and _is_bare_number(brackets):
        unit = _IMPLIED_UNITS[known.quantity]
    elif known.quantity is Quantity.POWER_FACTOR:
        unit = None
    elif known.quantity in DIMENSIONS and not text.strip("-. "):
        return Value(code, name, None, None, known.quantity, known.detail, known.role)
    else:
        return _text_value(code, name, brackets, known)
    number = parse_number(text)
    if unit in _THOUSANDS:
        number, unit = None if number is None else number.scaleb(3), _THOUSANDS[unit]
    if code == _LIMITER:
        known = dsmr.limit(unit)
    if not known.quantity.fits(unit) or (unit and known.quantity is Quantity.POWER_FACTOR):
        known = obis.UNKNOWN
    return Value(
        code, name, number, unit, known.quantity, known.detail, known.role, None, not spelt
    )


def _is_bare_number(brackets: tuple[str, ...]) -> bool:
    """Return whether the first bracket is the value. Before another bracket, it may be a time."""
    first, *others = brackets
    return not others or (
        len(others) == 1 and (first == others[0] or bool(_DECIMAL.fullmatch(first)))
    )


def _text_value(code: str, name: str, brackets: Sequence[str], known: obis.Meaning) -> Value:
    text = _text(brackets)
    if known.quantity is Quantity.ERROR_CODE:
        return Value(code, name, text, None, known.quantity, role=known.role)
    return Value(code, name, None if ERROR_WORD.fullmatch(text or "") else text)


def _text(brackets: Sequence[str]) -> str | None:
    return printable(" ".join(brackets))[:_MAX_TEXT_LENGTH] or None


def _as_history(value: Value, period: str) -> Value:
    detail = f"{value.detail} {period}".strip()
    return replace(value, key=value.key + period, detail=detail, role=Role.HIDDEN)


def _ranked(values: list[Value]) -> list[Value]:
    """Drop exact duplicates. If keys still clash, put the measurement first to keep its key."""
    if len({value.key for value in values}) == len(values):
        return values
    measured = {value.key for value in values if value.quantity is not Quantity.REGISTER}
    return sorted(
        dict.fromkeys(values),
        key=lambda value: value.quantity is Quantity.REGISTER and value.key in measured,
    )
