"""Everything that exists only for entries and files that older releases made.

Older versions gave some values the wrong meaning, and spelt some serial numbers differently. Their
entities keep their unique ids, so the first readings after an upgrade are matched to the stored
values by the register's address, which no correction changes.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ..common.storage import UNREADABLE, read_field, read_section
from ..const import CONF_SERIAL
from ..metering import Connection, Reading, Role, Value
from ..metering.base.found import Found
from ..metering.checks.totals import Cause
from ..metering.model.quantities import UNIT_DIMENSION, Dimension
from ..metering.model.status import ERROR_WORD, equipment_id
from ..metering.protocols import pushes, row_of
from .data import Aliases, Redefinition

# Raise this in a release that corrects a meaning, so that the stored values are matched again.
MEANINGS_VERSION = 1
_NO_FIRST_LIST = "none"
_UNCHECKED_SECONDS = 600  # Version 0.3 corrected a jump within this time.
# For each dimension that version 0.1 took for W or Wh, the symbol that replaces the W.
_TRUE_SYMBOLS = {
    Dimension.REACTIVE_POWER: "var",
    Dimension.APPARENT_POWER: "VA",
    Dimension.REACTIVE_ENERGY: "var",
}


def stored_connection(data: Mapping[str, Any]) -> Connection:
    """Return the connection in an entry's data.

    If no unknown HAN list was recorded at set-up, that is pinned. Otherwise the keys of the
    entities would depend on which list arrives first.
    """
    connection = Connection.from_dict(data)
    if connection.first_list or not row_of(connection).may_lack_scales:
        return connection
    return replace(connection, first_list=_NO_FIRST_LIST)


def is_meter_of(data: Mapping[str, Any], found: Found) -> bool:
    """Return whether a meter is an entry's, also if a release misread or missed its serial."""
    serial, reading = data[CONF_SERIAL], found.reading
    if serial and not ERROR_WORD.fullmatch(serial):
        return reading.is_from(serial)
    is_dotted = any(v.value == reading.serial and v.address.count(".") > 2 for v in reading.values)
    was_missed = bool(serial) or is_dotted or pushes(found.connection)
    return not reading.serial or (was_missed and found.connection.protocol == data["protocol"])


def unmatched_values(file: Mapping[str, Any], reading: Reading | None) -> tuple[str, ...]:
    """Return the identities that have yet to be matched: after an upgrade, all of them."""
    is_current = "runs" in file and file.get("meanings_version") == MEANINGS_VERSION
    if is_current and isinstance(stored := file.get("notes", {}).get("unmatched"), list):
        return tuple(map(str, stored))
    return tuple(value.identity for value in reading.values if not value.alias) if reading else ()


def true_unit_symbol(change: Redefinition) -> str | None:
    """Return what replaces the W in statistics that were recorded with the wrong unit."""
    dimension = UNIT_DIMENSION.get(change.new.unit or "")
    return _TRUE_SYMBOLS.get(dimension) if dimension and "W" in (change.old.unit or "") else None


def match_stored_values(
    reading: Reading, known: Mapping[str, Value], aliases: Aliases
) -> tuple[Aliases, list[Redefinition]]:
    """Pair the values that were stored with those of a reading, and return what was corrected."""
    waiting = {name: known[name] for name in aliases.unmatched if name in known}
    pairs, moved = [], []
    # If a register has lost its key to another, as to the meter's own channel, the entity stays.
    displaced = {value.address for value in reading.values if "#" in value.key}
    for new in (value for value in reading.values if value.role is not Role.HIDDEN):
        old = waiting.get(new.identity)
        if old and (old.address == new.address or old.submeter or old.address in displaced):
            pairs.append((waiting.pop(new.identity), new))
        else:
            moved.append(new)
    for new in moved:
        same = [name for name, old in waiting.items() if _is_same_register(old, new)]
        pairs += [(waiting.pop(name), new) for name in same[:1]]

    corrected = [Redefinition(old, new) for old, new in pairs if _meaning(old) != _meaning(new)]
    identities, serials = dict(aliases.identities), dict(aliases.serials)
    for old, new in corrected:
        identity = new.identity
        if old.submeter and new.submeter and old.submeter.serial != new.submeter.serial:
            serials[new.submeter.serial] = old.submeter.serial
            submeter = replace(new.submeter, serial=old.submeter.serial)
            identity = replace(new, submeter=submeter).identity
        if identity != old.identity:
            identities[identity] = old.identity
    # Only a meter that sends several lists can have more values to come.
    unmatched = tuple(waiting) if reading.partial else ()
    return aliases._replace(identities=identities, serials=serials, unmatched=unmatched), corrected


def _meaning(value: Value) -> object:
    return value.identity, value.quantity, value.detail, None if value.submeter else value.address


def _is_same_register(old: Value, new: Value) -> bool:
    """Return whether a value is a correction of the old value, and not a new submeter's."""
    if old.address != new.address or bool(old.unit and not new.unit):
        return False
    if not (old.submeter and new.submeter):
        return True
    serial = old.submeter.serial
    return equipment_id(serial) == new.submeter.serial or bool(ERROR_WORD.fullmatch(serial))


def take_corrections(file: dict[str, Any], read_at: float) -> list[dict[str, Any]]:
    """Remove what only older releases stored, and return the jumps that they had yet to correct."""
    notes, found = file.get("notes", {}), []
    # A release that finds these again after a downgrade would count their time twice.
    notes.pop("hourly_consumed", None)
    notes.pop("hourly_offsets", None)
    # Version 0.2 noted only an amount. Nothing can confirm that, so a repair will name it.
    for each in read_field(notes, "corrections", list, list[Any]()):
        with suppress(*UNREADABLE):
            jump = float(each["period"]), 0.0, 0.0, float(each["amount"]), Cause.UNEXPLAINED
            found.append((str(each["identity"]), *jump, "to_do"))
    notes.pop("corrections", None)
    # Version 0.3 logged runs of totals: start, its time, end, its time, ratio, and the use before.
    for identity, runs in read_section(file, "runs").items():
        with suppress(*UNREADABLE):
            for (_, _, old, _, old_ratio, *_), (new, time, _, _, ratio, used, *_) in pairwise(runs):
                is_known = ratio != old_ratio or new < old
                jump = float(time), float(old), float(new), float(used), Cause.RESCALED
                if time > read_at - _UNCHECKED_SECONDS:
                    found.append((identity, *jump, "to_do" if is_known else "to_ask"))
    file.get("runs", {}).clear()
    keys = ("identity", "time", "old", "new", "used", "cause", "status")
    return [dict(zip(keys, each, strict=True)) | {"price": None} for each in found]
