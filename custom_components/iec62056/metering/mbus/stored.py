"""The stored totals of an M-Bus meter, with their dates."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal

from ..formats.mbus.records import Function, Record, split_records
from ..model.history import Closing
from ..model.quantities import UNIT_DIMENSION, UNIT_SIZE
from ..model.reading import Reading, Value

_PLAIN_DATES = (b"\x6c", b"\x6d")
_LONGEST_DATA = 8


def closings(reading: Reading, zone: tzinfo) -> dict[str, list[Closing]]:
    """Pair each total's stored values with the date of the same storage number."""
    records = [(record, value) for value in reading.values if (record := _record(value))]
    live = {_what(r, value): value.key for r, value in records if value.is_total and not r.storage}
    dates = {
        record.storage: _moment(value.value, zone)
        for record, value in records
        if record.storage and record.vib in _PLAIN_DATES and isinstance(value.value, date)
    }
    found = defaultdict(list)
    for record, value in records:
        key = live.get(_what(record, value))
        if key and record.storage in dates and isinstance(value.value, Decimal):
            total = value.value * UNIT_SIZE[value.unit or ""]
            found[key].append(Closing(dates[record.storage], total))
    return found


def _record(value: Value) -> Record | None:
    try:
        records = split_records(bytes.fromhex(value.address) + bytes(_LONGEST_DATA)).records
    except ValueError:
        return None
    return records[0] if records and records[0].function is Function.PRESENT else None


def _what(record: Record, value: Value) -> object:
    """Return a key that matches a stored value to its live total, even if their scales differ."""
    return record.tariff, record.subunit, record.vib[1:], UNIT_DIMENSION.get(value.unit or "")


def _moment(day: date, zone: tzinfo) -> int:
    """Return a timestamp, rounding up a month's last day to its end and minute 59 to the hour."""
    if isinstance(day, datetime):
        return int(day.replace(tzinfo=zone).timestamp()) + 60 * (day.minute == 59)
    after = day + timedelta(days=1)
    return int(datetime.combine(after if after.day == 1 else day, time(), zone).timestamp())
