"""The history jobs of a meter. They are stored, so that they go on after a restart."""

from dataclasses import dataclass
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ....common.storage import DelayedSaver
from ....metering.checks.totals import Point
from ....metering.history import ProfileCursor
from ...data import Gap
from ...store import history_store

_SAVE_SECONDS = 60


@dataclass(eq=False, kw_only=True)
class Job:
    """How far a job has come."""

    cursor: ProfileCursor | None = None  # None until the profile is first read.
    not_before: float = 0.0
    failures: int = 0
    waits: int = 0  # How often the job has waited for another hour, and read the profile again.


@dataclass(eq=False, kw_only=True)
class GapJob(Job):
    """Fills the hours of one outage."""

    gaps: dict[str, Gap]  # By the key of their total.


@dataclass(eq=False, kw_only=True)
class ImportJob(Job):
    """Imports the time before the statistics began."""

    since: int


class JobStore:
    """The waiting jobs of one meter, and the results of the last jobs."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start empty."""
        self.jobs: list[GapJob | ImportJob] = []
        self.results: list[dict[str, Any]] = []
        # If the meter has refused its profile: when the entry had last been modified.
        self.refused_with: str | None = None
        self._store = history_store(hass, entry)
        self._saver = DelayedSaver(self._store, self._as_dict, _SAVE_SECONDS)

    async def async_load(self) -> None:
        """Load the file."""
        if stored := await self._store.async_load():
            self.jobs = list(map(_job, stored["jobs"]))
            self.results, self.refused_with = stored["results"], stored["refused_with"]

    @callback
    def async_changed(self, *, urgent: bool = True) -> None:
        """Schedule a save."""
        self._saver.async_changed(urgent=urgent)

    async def async_flush(self) -> None:
        """Save now, if anything has changed."""
        if self._saver.is_due:
            await self._saver.async_save()

    def _as_dict(self) -> dict[str, Any]:
        jobs = list(map(_stored_job, self.jobs))
        return {"jobs": jobs, "results": self.results, "refused_with": self.refused_with}


def _stored_job(job: GapJob | ImportJob) -> dict[str, Any]:
    gaps = job.gaps if isinstance(job, GapJob) else {}
    return {
        "gaps": {key: [*gap.before, *gap.after, gap.resolution] for key, gap in gaps.items()},
        "since": job.since if isinstance(job, ImportJob) else 0,
        "walk": job.cursor and job.cursor.as_dict(),
        "not_before": job.not_before,
        "failures": job.failures,
        "is_read_again": job.waits > 0,
        "waits": job.waits,
    }


def _job(stored: dict[str, Any]) -> GapJob | ImportJob:
    gaps = {key: Gap(Point(*g[:2]), Point(*g[2:4]), g[4]) for key, g in stored["gaps"].items()}
    job = GapJob(gaps=gaps) if gaps else ImportJob(since=stored["since"])
    job.cursor = stored["walk"] and ProfileCursor.from_dict(stored["walk"])
    job.not_before, job.failures = stored["not_before"], stored["failures"]
    job.waits = stored.get("waits", int(stored["is_read_again"]))
    return job
