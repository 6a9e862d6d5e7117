"""What is yet to be filled or imported. It is stored, so that a restart goes on with it."""

from dataclasses import dataclass, field
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from ....common.storage import LazySaver
from ....const import DOMAIN
from ....metering.checks.totals import Point
from ....metering.history import ProfileCursor
from .plans import Gap

_VERSION = 1
_LAZY_SECONDS = 60


@dataclass(eq=False)
class Job:
    """One gap in the totals that have these keys, or without any, an import."""

    gaps: dict[str, Gap] = field(default_factory=dict)
    since: int = 0
    walk: ProfileCursor | None = None
    not_before: float = 0.0
    failures: int = 0
    is_read_again: bool = False
    waits: int = 0  # Of an import, for more statistics.

    def as_dict(self) -> dict[str, Any]:
        """Return it in a form that can be stored."""
        gaps = {key: [*g.before, *g.after, g.resolution] for key, g in self.gaps.items()}
        return vars(self) | {"gaps": gaps, "walk": self.walk and self.walk.as_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Job:
        """Go on from `as_dict`."""
        gaps = {key: Gap(Point(*g[:2]), Point(*g[2:4]), g[4]) for key, g in data["gaps"].items()}
        return cls(
            **data | {"gaps": gaps, "walk": data["walk"] and ProfileCursor.from_dict(data["walk"])}
        )


class Agenda:
    """The jobs of one meter, and how the last ones ended."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start empty."""
        self.jobs: list[Job] = []
        self.results: list[dict[str, Any]] = []
        # When the entry was last changed, if the meter has refused since.
        self.refused_with: str | None = None
        self._store = Store[dict[str, Any]](
            hass, _VERSION, f"{DOMAIN}.{entry.entry_id}.history", private=True, atomic_writes=True
        )
        self._saver = LazySaver(self._store, self._as_dict, _LAZY_SECONDS)

    async def async_load(self) -> None:
        """Load what was stored."""
        if stored := await self._store.async_load():
            self.jobs = list(map(Job.from_dict, stored["jobs"]))
            self.results, self.refused_with = stored["results"], stored["refused_with"]

    @callback
    def async_changed(self, *, urgent: bool = True) -> None:
        """Schedule a save."""
        self._saver.async_changed(urgent=urgent)

    async def async_flush(self) -> None:
        """Save now, if anything has changed."""
        if self._saver.is_due:
            await self._saver.async_save()

    async def async_remove(self) -> None:
        """Delete the file."""
        await self._store.async_remove()

    def _as_dict(self) -> dict[str, Any]:
        jobs = [job.as_dict() for job in self.jobs]
        return {"jobs": jobs, "results": self.results, "refused_with": self.refused_with}
