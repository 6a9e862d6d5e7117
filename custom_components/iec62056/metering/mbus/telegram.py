"""Parses M-Bus replies, and merges the telegrams of one read into a `Reading`."""

from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, lru_cache

from ..formats.mbus.data import bcd
from ..formats.mbus.frames import Frame, secondary_address
from ..formats.mbus.records import UserData, split_records
from ..formats.mbus.values import medium_of, values_of, with_only_totals
from ..model import obis
from ..model.connection import Protocol
from ..model.errors import Fault, MeterError
from ..model.quantities import Quantity
from ..model.reading import Medium, Reading, Role, Value, with_unique_keys

VARIABLE, _NO_HEADER, _SHORT_HEADER = 0x72, 0x78, 0x7A
_HIGH_BYTE_FIRST, _MAKERS_OWN = 0x76, range(0xA0, 0xB8)
_FIXED, _FIXED_HIGH_BYTE_FIRST, _APPLICATION_ERROR = 0x73, 0x77, 0x70
HEADER_BYTES = {VARIABLE: 12, _HIGH_BYTE_FIRST: 12, _SHORT_HEADER: 4, _NO_HEADER: 0}
_BUSY_CODES = (b"\x08", b"\x09")
_ENCRYPTION_MODES = (2, 3, 4, 5, 7, 8, 9, 10, 13)
_DECRYPTED = b"\x2f\x2f"
_POWER_LOW, _ERRORS, _APPLICATION_STATE, _APPLICATION_FAILED = 0x04, 0x18, 0x03, 0x02

# Unit codes of the fixed data structure: (first code, unit, exponent), each for nine powers of ten.
_FIXED_UNITS = (
    (0x02, "kWh", -3),
    (0x0B, "GJ", -6),
    (0x14, "W", 0),
    (0x1D, "kJ/h", 0),
    (0x26, "m³", -6),
    (0x2F, "m³/h", -6),
)
_SAME_UNIT_STORED = 0x3E
_FIXED_QUANTITIES = {
    (Medium.HEAT, "kWh"): Quantity.HEAT_ENERGY,
    (Medium.HEAT, "GJ"): Quantity.HEAT_ENERGY,
    (Medium.HEAT, "m³"): Quantity.VOLUME,
    (Medium.WATER, "m³"): Quantity.WATER,
    (Medium.GAS, "m³"): Quantity.GAS,
    (Medium.ELECTRICITY, "kWh"): Quantity.ENERGY_IMPORT,
}


@dataclass(frozen=True, slots=True)
class Telegram:
    """One reply of a meter."""

    user_data: UserData
    serial: str | None = None
    manufacturer: str | None = None
    medium_code: int | None = None
    status: int | None = None
    secondary_address: str | None = None
    counters: tuple[Value, ...] = ()  # Only in the fixed data structure.
    is_makers_own: bool = False  # It has no header and no records.


def parse_telegram(frame: Frame) -> Telegram:
    """Parse a reply. Raise if it is an error report, is encrypted or has an unknown structure."""
    data = frame.data
    if frame.kind == _APPLICATION_ERROR:
        raise MeterError(Fault.METER_BUSY if data[:1] in _BUSY_CODES else Fault.UNREADABLE)
    if frame.kind in (_FIXED, _FIXED_HIGH_BYTE_FIRST) and len(data) == 16:
        return _fixed(data, high_byte_first=frame.kind == _FIXED_HIGH_BYTE_FIRST)
    if frame.kind in _MAKERS_OWN:
        return Telegram(UserData((), data, more_follows=data.endswith(b"\x1f")), is_makers_own=True)
    size = HEADER_BYTES.get(frame.kind)
    if size is None or len(data) < size:
        raise MeterError(Fault.UNREADABLE)
    header, body = data[:size], data[size:]
    if is_reversed := frame.kind == _HIGH_BYTE_FIRST:
        header = header[3::-1] + header[5:3:-1] + header[6:10] + header[11:9:-1]
    # Many meters misuse the encryption field, so require a real mode and a plausible block count
    # (or unparsable records). A decrypting converter keeps the mode, but the data then starts 2F
    # 2F.
    user_data = split_records(body)
    if is_reversed:
        user_data = replace(user_data, records=tuple(r.reversed() for r in user_data.records))
    has_mode = size and header[-1] & 0x1F in _ENCRYPTION_MODES and not body.startswith(_DECRYPTED)
    if has_mode and (0 < (header[-2] >> 4) * 16 <= len(body) or not user_data.is_whole):
        raise MeterError(Fault.ENCRYPTED)
    if size < HEADER_BYTES[VARIABLE]:
        return Telegram(user_data, status=header[-3] if size else None)
    address = secondary_address(header)
    return Telegram(
        user_data,
        status=header[-3],
        serial=address[:8],
        manufacturer=_maker(header[4:6]),
        medium_code=header[7],
        secondary_address=address,
    )


def decode_telegrams(telegrams: list[Telegram]) -> Reading:
    """Merge the telegrams of one read into a reading."""
    if (first := next((each for each in telegrams if not each.is_makers_own), None)) is None:
        raise MeterError(Fault.UNREADABLE)
    records = [record for telegram in telegrams for record in telegram.user_data.records]
    version = int(first.secondary_address[12:14], 16) if first.secondary_address else None
    values = [*first.counters, *values_of(records, first.manufacturer, first.medium_code, version)]
    values += [
        Value("maker_data", "0F", telegram.user_data.tail.hex(" ").upper(), role=Role.HIDDEN)
        for telegram in telegrams
        if telegram.user_data.tail
    ]
    if not values:
        raise MeterError(Fault.UNREADABLE)
    is_electrical = any(obis.meaning(value.key) is not obis.UNKNOWN for value in values)
    is_whole = all(telegram.user_data.is_whole for telegram in telegrams)
    is_whole &= not telegrams[-1].user_data.more_follows
    if is_whole and not is_electrical and first.medium_code:
        values = with_only_totals(values, records, first.medium_code)
    unclear = _unclear_keys(values, telegrams) if is_electrical else set()
    values = with_unique_keys(
        Value(v.key, v.address, v.value, v.unit) if v.key in unclear else v for v in values
    )
    if is_whole:
        values = obis.completed(values)
    # Only now, so that no sum of tariffs has left an unclear tariff out.
    values = [replace(v, key=f"{v.key}#1") if v.key in unclear else v for v in values]
    if first.status is not None:
        values += _status_values(first.status)
    texts = {value.key: value.value for value in values if isinstance(value.value, str)}
    return Reading(
        Protocol.MBUS,
        tuple(values),
        manufacturer=first.manufacturer,
        serial=first.serial or texts.get("fabrication_number"),
        firmware=texts.get("firmware_version") or texts.get("software_version"),
        medium=Medium.ELECTRICITY if is_electrical else medium_of(first.medium_code),
    )


def _unclear_keys(values: list[Value], telegrams: list[Telegram]) -> set[str]:
    """Return the OBIS codes that several records of one telegram claim in the same way."""
    unclear = set()
    for telegram in telegrams:
        counts = Counter(record.address for record in telegram.user_data.records)
        for address in (address for address, count in counts.items() if count > 1):
            first, *others = (value for value in values if value.address == address)
            is_copy = first.is_total and first.value and all(v.value == first.value for v in others)
            if first.quantity is not Quantity.REGISTER and first.key[0].isdigit() and not is_copy:
                unclear.add(first.key)
    return unclear


@lru_cache(maxsize=64)
def _maker(code: bytes) -> str | None:
    number = int.from_bytes(code, "little")
    letters = "".join(chr(64 + (number >> shift & 0x1F)) for shift in (10, 5, 0))
    return letters if letters.isalpha() else None


@cache
def _status_values(status: int) -> tuple[Value, ...]:
    failed = bool(status & _ERRORS) or status & _APPLICATION_STATE >= _APPLICATION_FAILED
    return tuple(
        Value(quantity.value, "status", is_set, None, quantity, role=Role.MAIN)
        for quantity, is_set in (
            (Quantity.PROBLEM, failed),
            (Quantity.BATTERY_LOW, bool(status & _POWER_LOW)),
        )
    )


def _fixed(data: bytes, *, high_byte_first: bool) -> Telegram:
    order = -1 if high_byte_first else 1
    status, codes = data[5], data[6:8][::order]
    medium_code = codes[0] >> 6 | codes[1] >> 6 << 2
    medium_code *= medium_code <= 7  # Higher codes differ from the variable structure's.
    counters = []
    for index, code in enumerate(code & 0x3F for code in codes):
        raw = data[8 + 4 * index : 12 + 4 * index][::order]
        number = Decimal(int.from_bytes(raw, "little", signed=True)) if status & 1 else bcd(raw)
        is_stored = bool(status & 2) or code == _SAME_UNIT_STORED
        unit, exponent = _fixed_unit(codes[0] & 0x3F if code == _SAME_UNIT_STORED else code)
        quantity = _FIXED_QUANTITIES.get((medium_of(medium_code), unit or ""))
        address = f"counter_{index + 1}"
        value = Value(address, address, number and number.scaleb(exponent), unit)
        if quantity and not is_stored:
            key = "1.8.0" if quantity is Quantity.ENERGY_IMPORT else quantity.value
            value = replace(value, key=key, quantity=quantity, role=Role.MAIN)
        counters.append(value)
    return Telegram(
        UserData(()),
        serial=data[:4][::-order].hex().upper(),
        medium_code=medium_code,
        status=status & ~_APPLICATION_STATE,
        counters=tuple(counters),
    )


def _fixed_unit(code: int) -> tuple[str | None, int]:
    for first, unit, exponent in _FIXED_UNITS:
        if first <= code < first + 9:
            return unit, exponent + code - first
    return ("°C", -3) if code == 0x38 else (None, 0)
