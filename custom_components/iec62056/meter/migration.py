"""Everything that exists only for entries and files that older releases made.

Older versions gave some values the wrong meaning, and spelt some serial numbers differently. Their
entities keep their unique ids, so the first readings after an upgrade are matched to the stored
values by the register's address, which no correction changes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..const import CONF_SERIAL
from ..metering import Connection, Reading, Role, Value
from ..metering.base.found import Found
from ..metering.checks.totals import TotalsGuard
from ..metering.model.quantities import UNIT_DIMENSION, Dimension
from ..metering.model.status import equipment_id
from ..metering.protocols import pushes, row_of
from .data import Aliases, Redefinition
from .usage import Run

_NO_FIRST_LIST = "none"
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
    """Return whether a meter is an entry's, also if 0.1 misspelt or missed its serial number."""
    if serial := data[CONF_SERIAL]:
        return found.reading.is_from(serial)
    return not found.reading.serial or (
        pushes(found.connection) and found.connection.protocol == data["protocol"]
    )


def unmatched_values(file: Mapping[str, Any], reading: Reading | None) -> tuple[str, ...]:
    """Return the identities that have yet to be matched: after an upgrade, all of them."""
    # Since 0.2, whose files have no runs, only the values of polled meters were corrected.
    is_corrected = (
        "runs" not in file and reading and not pushes(Connection(protocol=reading.protocol))
    )
    if not is_corrected and isinstance(stored := file.get("notes", {}).get("unmatched"), list):
        return tuple(map(str, stored))
    return tuple(value.identity for value in reading.values) if reading else ()


def first_runs(
    totals: TotalsGuard, reading: Reading | None, ratio: float
) -> dict[str, tuple[Run, ...]]:
    """Begin the log of each total at its stored value, for a file that has no logs."""
    return {
        value.identity: (Run(last, last, 1.0 if value.submeter else ratio),)
        for value in (reading.values if reading else ())
        if value.is_total and (last := totals.last(value))
    }


def is_only_for_old_entries(value: Value) -> bool:
    """Return whether a value is a text that has an entity only where 0.1 created one."""
    return value.role is Role.FORMER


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
    for new in (value for value in reading.values if value.role is not Role.HIDDEN):
        old = waiting.get(new.identity)
        if old and (old.address == new.address or old.submeter):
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
    return value.identity, value.quantity, value.detail


def _is_same_register(old: Value, new: Value) -> bool:
    """Return whether a value is a correction of the old value, and not a new submeter's."""
    if old.address != new.address or bool(old.unit and not new.unit):
        return False
    if not (old.submeter and new.submeter):
        return True
    return equipment_id(old.submeter.serial) == new.submeter.serial


def take_corrections(notes: dict[str, Any]) -> list[dict[str, Any]]:
    """Remove what only older releases stored, and return the corrections that were still due.

    Those releases predicted each wrong sum, and noted its `identity`, `period` and `amount`.
    """
    # A release that finds these again after a downgrade would count their time twice.
    notes.pop("hourly_consumed", None)
    notes.pop("hourly_offsets", None)
    stored = notes.pop("corrections", None)
    return [
        each
        for each in (stored if isinstance(stored, list) else ())
        if isinstance(each, dict)
        and isinstance(each.get("identity"), str)
        and all(isinstance(each.get(name), int | float) for name in ("period", "amount"))
    ]
