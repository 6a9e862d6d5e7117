"""What is stored of a meter across restarts, in `.storage/iec62056.<entry id>`."""

from dataclasses import asdict, dataclass, field, fields
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from ..common.storage import DelayedSaver
from ..const import DOMAIN
from ..metering import Medium, Protocol, Quantity, Reading, Role, Submeter, Value
from ..metering.checks.healing import Healing
from ..metering.checks.totals import TotalsGuard
from ..metering.model.reading import Content
from .data import Aliases, MeterState
from .migration import unmatched_values

# A new minor version only adds keys, which an older file may lack.
_VERSION, _MINOR_VERSION = 1, 3
_HISTORY_VERSION = 1
_SAVE_SECONDS = 300


# The field names of these three classes are keys in the file. Times are seconds since the epoch.
@dataclass
class PollLog:
    """How the last polls went. The coordinator writes this."""

    tried_at: float | None = None
    fault: str | None = None  # Of the last poll.
    meter_failures: int = 0  # In a row, not counting polls in which the port did not open.
    readout_seconds: float | None = None
    refused_password: str | None = None


@dataclass
class SubmeterLog:
    """The submeters that have been seen. `registry/submeters.py` writes this."""

    submeters: dict[str, str] = field(default_factory=dict)  # Serial to medium, oldest first.
    submeters_since: dict[str, float] = field(default_factory=dict)  # Of those still reported.


@dataclass
class StatisticsLog:
    """What the statistics still need. `statistics/` writes this."""

    corrections: list[dict[str, Any]] = field(default_factory=list)
    hourly_offsets: dict[str, float] = field(default_factory=dict)  # Of version 0.1.
    hourly_consumed: dict[str, float] = field(default_factory=dict)  # At the last hourly row.


class MeterStore:
    """A meter's file. Each attribute has one writer, which then calls `async_changed`."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start empty."""
        self.state = MeterState()
        self.healing = Healing()
        self.polls = PollLog()
        self.submeters = SubmeterLog()
        self.statistics = StatisticsLog()
        self._store = Store[dict[str, Any]](
            hass,
            _VERSION,
            f"{DOMAIN}.{entry.entry_id}",
            private=True,
            atomic_writes=True,
            minor_version=_MINOR_VERSION,
        )
        self._saver = DelayedSaver(self._store, self._as_dict, _SAVE_SECONDS)

    async def async_load(self, ratio: float) -> None:
        """Load the file. `ratio` is the current transformer's ratio."""
        stored = await self._store.async_load() or {}
        notes = stored.get("notes", {})
        reading = _reading(stored["reading"]) if stored.get("reading") else None
        self.state = MeterState(
            reading=reading,
            read_at=notes.get("read_at"),
            totals=TotalsGuard(stored.get("totals"), ratio),
            aliases=Aliases(
                notes.get("former_identities", {}),
                notes.get("former_serials", {}),
                unmatched_values(notes, reading),
                notes.get("is_new_meter", False),
            ),
            scaling=notes.get("scaling"),
            meanings=notes.get("meanings", {}),
            replacements=notes.get("replacements", 0),
        )
        self.healing = Healing(**stored.get("healing", {}))
        self.polls = _part(PollLog, notes)
        self.submeters = _part(SubmeterLog, notes)
        self.statistics = _part(StatisticsLog, notes)

    @callback
    def async_changed(self, *, urgent: bool = False) -> None:
        """Schedule a save: at once if it is urgent, and else within five minutes."""
        self._saver.async_changed(urgent=urgent)

    async def async_save(self) -> None:
        """Save now."""
        await self._saver.async_save()

    async def async_remove(self) -> None:
        """Delete the file."""
        await self._store.async_remove()

    def _as_dict(self) -> dict[str, Any]:
        state = self.state
        return {
            "reading": state.reading and _stored_reading(state.reading),
            "totals": state.totals.as_dict(),
            "healing": asdict(self.healing),
            "notes": {
                "read_at": state.read_at,
                "scaling": state.scaling,
                "meanings": state.meanings,
                "replacements": state.replacements,
                "former_identities": state.aliases.identities,
                "former_serials": state.aliases.serials,
                "unmatched": list(state.aliases.unmatched),
                "is_new_meter": state.aliases.is_new_meter,
                **vars(self.polls),
                **vars(self.submeters),
                **vars(self.statistics),
            },
        }


def history_store(hass: HomeAssistant, entry: ConfigEntry) -> Store[dict[str, Any]]:
    """Return the store of a meter's history jobs."""
    key = f"{DOMAIN}.{entry.entry_id}.history"
    return Store(hass, _HISTORY_VERSION, key, private=True, atomic_writes=True)


def _part[T: (PollLog, SubmeterLog, StatisticsLog)](kind: type[T], notes: dict[str, Any]) -> T:
    return kind(**{item.name: notes[item.name] for item in fields(kind) if item.name in notes})


_IDENTITY = ("manufacturer", "model", "serial", "firmware")
_PARSERS: dict[str, Any] = {
    "Decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
}


def _stored_reading(reading: Reading) -> dict[str, Any]:
    return {
        "protocol": reading.protocol.value,
        "medium": reading.medium.value,
        **{name: getattr(reading, name) for name in _IDENTITY},
        "values": [
            {
                "key": value.key,
                "address": value.address,
                **_stored_content(value.value),
                "unit": value.unit,
                "quantity": value.quantity.value,
                "detail": value.detail,
                "role": value.role.value,
                "submeter": value.submeter and [value.submeter.serial, value.submeter.medium.value],
                "alias": value.alias,
            }
            for value in reading.values
            if value.role is not Role.HIDDEN
        ],
    }


def _stored_content(content: Content) -> dict[str, Any]:
    if isinstance(content, Decimal):
        return {"value": str(content), "type": "Decimal"}
    if isinstance(content, date):
        kind = "datetime" if isinstance(content, datetime) else "date"
        return {"value": content.isoformat(), "type": kind}
    return {"value": content}


def _reading(stored: dict[str, Any]) -> Reading:
    values = tuple(
        Value(
            each["key"],
            each["address"],
            _PARSERS[each["type"]](each["value"]) if "type" in each else each["value"],
            each["unit"],
            Quantity(each["quantity"]),
            each["detail"],
            Role(each["role"]),
            each["submeter"] and Submeter(each["submeter"][0], Medium(each["submeter"][1])),
            alias=each.get("alias"),
        )
        for each in stored["values"]
    )
    identity = {name: stored[name] for name in _IDENTITY}
    return Reading(
        Protocol(stored["protocol"]), values, medium=Medium(stored["medium"]), **identity
    )
