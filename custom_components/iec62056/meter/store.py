"""What is stored of a meter across restarts, in `.storage/iec62056.<entry id>`."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from ..common.clock import now
from ..common.storage import UNREADABLE, Json, StoredFile, read_dataclass, read_field, read_section
from ..metering import Connection, Fault, MeterError
from ..metering.checks.totals import TotalsGuard
from ..metering.healing import Healing
from .data import Aliases, MeterState
from .migration import MEANINGS_VERSION, take_corrections, unmatched_values
from .stored_reading import restored_reading, stored_reading

_MINOR_VERSION = 6
_SAVE_SECONDS = 300


# The field names of these two classes are keys in the file. Times are seconds since the epoch.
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


class MeterStore(StoredFile):
    """A meter's file. Whoever changes an attribute then calls `async_changed`."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, ratio: float) -> None:
        """Start empty. `ratio` is the current transformer's ratio."""
        super().__init__(
            hass,
            entry.entry_id,
            self._as_dict,
            minor_version=_MINOR_VERSION,
            save_seconds=_SAVE_SECONDS,
        )
        self._ratio = ratio
        self.state = MeterState()
        self.healing = Healing()
        self.polls = PollLog()
        self.submeters = SubmeterLog()
        # How often in a row the meter has not answered a password, by the password.
        self.unanswered_passwords: dict[str, int] = {}
        # The hours by which the clock in an hourly HAN list is usually ahead of UTC.
        self.list_clock_offset: int | None = None
        self.corrections: list[Json] = []  # See `statistics/corrections.py`.
        self.awaited_prices: Json | None = None  # With these, the meter joins the dashboard later.
        self.prices_known_since = 0.0  # Before this, Home Assistant was off.
        self.writes: list[Json] = []  # What was written to the statistics, for the diagnostics.

    async def async_restore(self) -> None:
        """Load the file."""
        await self.async_load(self._parse)

    def _parse(self, stored: Json) -> None:
        notes = read_section(stored, "notes")
        reading = restored_reading(read_section(stored, "reading"))
        scaling: Json | None = read_field(notes, "scaling", dict[str, float | None] | None, None)
        first_seen: Json = read_field(stored, "first_seen", dict[str, list[float]], {})
        self.state = MeterState(
            reading=reading,
            read_at=read_field(notes, "read_at", float | None, None),
            totals=TotalsGuard(read_section(stored, "totals"), self._ratio),
            first_seen={key: each for key, each in first_seen.items() if len(each) == 4},
            net_powers=frozenset(read_field(stored, "net_powers", list[str], list[str]())),
            aliases=Aliases(
                read_field(notes, "former_identities", dict[str, str], {}),
                read_field(notes, "former_serials", dict[str, str], {}),
                unmatched_values(stored, reading),
                read_field(notes, "is_new_meter", bool, default=False),
            ),
            scaling=scaling,
            meanings=read_field(notes, "meanings", dict[str, str], {}),
            replacements=read_field(notes, "replacements", int, 0 if scaling else None),
        )
        self.healing = _restored_healing(read_section(stored, "healing"))
        self.polls = read_dataclass(PollLog, notes)
        if self.polls.fault not in list(Fault):
            self.polls.fault = None
        self.submeters = read_dataclass(SubmeterLog, notes)
        self.unanswered_passwords = read_field(stored, "unanswered_passwords", dict[str, int], {})
        self.list_clock_offset = read_field(stored, "list_clock_offset", int | None, None)
        self.corrections = read_field(stored, "corrections", list[dict[str, Any]], list[Json]())
        self.corrections += take_corrections(stored, self.state.read_at or 0)
        self.awaited_prices = read_field(
            stored, "awaited_prices", dict[str, float | str] | None, None
        )
        self.prices_known_since = min(read_field(stored, "prices_known_since", float, 0.0), now())
        self.writes = read_field(stored, "writes", list[dict[str, Any]], [])

    def _as_dict(self) -> Json:
        state = self.state
        # Version 0.2 cannot load an unknown key anywhere but at the top, so new keys go there.
        return {
            "reading": state.reading and stored_reading(state.reading),
            "totals": state.totals.as_dict(),
            "runs": {},  # Without this key, the file would be taken for one of version 0.2.
            "meanings_version": MEANINGS_VERSION,
            "first_seen": dict(state.first_seen),
            "corrections": self.corrections,
            "awaited_prices": self.awaited_prices,
            "prices_known_since": self.prices_known_since,
            "writes": self.writes,
            "net_powers": sorted(state.net_powers),
            "unanswered_passwords": self.unanswered_passwords,
            "list_clock_offset": self.list_clock_offset,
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
            },
        }


def _restored_healing(stored: Json) -> Healing:
    healing = read_dataclass(Healing, stored)
    with suppress(MeterError, *UNREADABLE):
        for remedy in (healing.remedy, healing.proven or {}):
            if Connection.from_dict(remedy) != replace(Connection(), **remedy):
                break
        else:
            return healing
    # The remedy has a setting that this release does not know.
    stored.pop("remedy", None)
    stored.pop("proven", None)
    return Healing()
