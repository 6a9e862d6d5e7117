"""The billing history that an ordinary readout holds."""

import re
from collections import defaultdict
from datetime import tzinfo
from decimal import Decimal

from ..formats.text.stamps import parse_stamp
from ..model.history import Closing
from ..model.quantities import UNIT_SIZE
from ..model.reading import Reading, Value

_PAST = re.compile(r"([\d.]+)([*&]\d+)")
_DATE_CODES = ("0.1.2", "0.1.0")


def closings(reading: Reading, zone: tzinfo) -> dict[str, list[Closing]]:
    """Return each total's past values and their dates, matched by period suffix such as `*01`."""
    live = {value.key: value for value in reading.values if value.is_total}
    periods: dict[str, dict[str, Value]] = defaultdict(dict)
    for value in reading.values:
        if past := _PAST.fullmatch(value.key):
            periods[past[2]][past[1]] = value
    found = defaultdict(list)
    for values in periods.values():
        stamps = (str(values[code].value) for code in _DATE_CODES if code in values)
        if time := next(filter(None, (parse_stamp(each, zone) for each in stamps)), None):
            for key in live:
                if (total := _total(key, values, live)) is not None:
                    found[key].append(Closing(time, total))
    return found


def _total(key: str, past: dict[str, Value], live: dict[str, Value]) -> Decimal | None:
    """Return a past total, or else the sum of its tariffs if none of them is missing."""
    if value := past.get(key):
        if value.quantity is live[key].quantity and isinstance(value.value, Decimal):
            return value.value * UNIT_SIZE[value.unit or ""]
        return None
    tariffs = [name for name in live if name != key and name.startswith(key.removesuffix("0"))]
    parts = [_total(name, past, live) for name in tariffs if name in past]
    is_whole = tariffs and len(parts) == len(tariffs) and None not in parts
    return sum(filter(None, parts), Decimal()) if is_whole else None
