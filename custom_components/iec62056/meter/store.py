"""What is remembered of a meter across restarts."""

from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from ..common.storage import LazySaver
from ..const import DOMAIN
from ..metering.checks.healing import Healing
from ..metering.checks.totals import TotalsGuard
from ..metering.model.connection import Protocol
from ..metering.model.quantities import Quantity
from ..metering.model.reading import Content, Medium, Reading, Role, Submeter, Value

# A new minor version only adds parts, which an older file may lack.
_VERSION, _MINOR_VERSION = 1, 3
_LAZY_SECONDS = 300


@dataclass
class Notes:
    """The plain part of the memory. Times are seconds since the epoch."""

    read_at: float | None = None
    tried_at: float | None = None
    fault: str | None = None  # Of the last try.
    meter_failures: int = 0  # In a row, without those that the meter has not noticed.
    readout_seconds: float | None = None
    scaling: dict[str, Any] | None = None
    refused_password: str | None = None
    corrections: list[dict[str, Any]] = field(default_factory=list)
    hourly_offsets: dict[str, float] = field(default_factory=dict)  # Of version 0.1.
    hourly_consumed: dict[str, float] = field(default_factory=dict)  # At the last booking.
    meanings: dict[str, str] = field(default_factory=dict)  # With which the reading was made.
    # Values of version 0.1 that have not come again yet. None in a file of that version.
    unmatched: list[str] | None = None
    # What values and submeters were called in that version, by what they are called now.
    former_identities: dict[str, str] = field(default_factory=dict)
    former_serials: dict[str, str] = field(default_factory=dict)
    replacements: int = 0  # So many of the entry's former meters are known here.
    is_new_meter: bool = False  # Its values have yet to be matched to the old one's.
    # The medium of every submeter that has been seen, by serial number and in that order.
    submeters: dict[str, str] = field(default_factory=dict)
    submeters_since: dict[str, float] = field(default_factory=dict)  # Of those that are there.


class Memory:
    """The last reading, the guard on its totals, healed settings, and notes."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start empty."""
        self.reading: Reading | None = None
        self.totals = TotalsGuard()
        self.healing = Healing()
        self.notes = Notes()
        self._store = Store[dict[str, Any]](
            hass,
            _VERSION,
            f"{DOMAIN}.{entry.entry_id}",
            private=True,
            atomic_writes=True,
            minor_version=_MINOR_VERSION,
        )
        self._saver = LazySaver(self._store, self._as_dict, _LAZY_SECONDS)

    async def async_load(self, ratio: float) -> None:
        """Load what was stored."""
        stored = await self._store.async_load() or {}
        self.reading = _reading(stored["reading"]) if stored.get("reading") else None
        self.totals = TotalsGuard(stored.get("totals"), ratio)
        self.healing = Healing(**stored.get("healing", {}))
        self.notes = Notes(**stored.get("notes", {}))

    @callback
    def async_changed(self, *, urgent: bool = False) -> None:
        """Schedule a save."""
        self._saver.async_changed(urgent=urgent)

    def forget_submeter(self, serial: str) -> None:
        """Take a submeter's values out of the last reading."""
        if self.reading:
            kept = (v for v in self.reading.values if not v.submeter or v.submeter.serial != serial)
            self.reading = replace(self.reading, values=tuple(kept))

    async def async_save(self) -> None:
        """Save now."""
        await self._saver.async_save()

    async def async_remove(self) -> None:
        """Delete the file."""
        await self._store.async_remove()

    def _as_dict(self) -> dict[str, Any]:
        return {
            "reading": self.reading and _stored_reading(self.reading),
            "totals": self.totals.as_dict(),
            "healing": asdict(self.healing),
            "notes": {item.name: getattr(self.notes, item.name) for item in fields(Notes)},
        }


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
