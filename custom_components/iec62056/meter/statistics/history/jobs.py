"""The history jobs of a meter. They are stored, so that they go on after a restart.

The jobs are in `.storage/iec62056.<entry id>.history`. The days that a job has read are in part
files beside it, `.history.<number>`. Each day is written once, and a part is deleted with its job.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError

from ....common.storage import UNREADABLE, Json, StoredFile, new_store, read_field
from ....metering.checks.totals import Point
from ....metering.history import ProfileCursor
from ....metering.model.history import Period
from ...data import Gap

MOST_FAILURES = 3  # In a row.
_MINOR_VERSION = 3
# A part is serialised in the event loop, so it is small.
_DAYS_IN_A_PART = 7
_JOB_KEYS = ("gaps", "since", "walk", "not_before", "failures", "is_read_again", "waits")


@dataclass(eq=False, kw_only=True)
class Job:
    """How far a job has come."""

    cursor: ProfileCursor | None = None  # None until the profile is first read.
    not_before: float = 0.0  # On the wall clock.
    failures: int = 0  # In a row.
    waits: int = 0  # How often the job has waited for another hour, and read the profile again.
    # What is on the disk: the part files, their days, and the cursor's position after those days.
    parts: list[int] = field(default_factory=list)
    saved_days: int = 0
    saved_position: Json | None = None
    unknown_keys: Json = field(default_factory=dict)  # From a newer release.


@dataclass(eq=False, kw_only=True)
class GapJob(Job):
    """Fills the hours of one outage."""

    gaps: dict[str, Gap]  # By the key of their total.


@dataclass(eq=False, kw_only=True)
class ImportJob(Job):
    """Imports the time before the statistics began."""

    since: int
    with_cost: bool = False


class JobStore(StoredFile):
    """The waiting jobs of one meter, and the results of the last jobs."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        """Start empty."""
        super().__init__(
            hass, f"{entry.entry_id}.history", self._as_dict, minor_version=_MINOR_VERSION
        )
        self.jobs: list[GapJob | ImportJob] = []
        self.results: list[Json] = []
        # If the meter has refused its profile: when the entry had last been modified, and when.
        self.refused_with: str | None = None
        self.refused_at = 0.0
        # The totals whose import has yet to shift the sums, each with its former first hour.
        self.unshifted: dict[str, float] = {}
        self._part_files: set[int] = set()

    async def async_restore(self) -> None:
        """Load the file and the parts. A job with a missing part reads its profile again."""
        await self.async_load(self._parse)
        for job in self.jobs:
            if not (job.parts and job.cursor):
                continue
            try:
                for number in job.parts:
                    stored = await new_store(self._hass, f"{self._name}.{number}").async_load()
                    job.cursor.days += await self._hass.async_add_executor_job(_days, stored)
                job.saved_days = len(job.cursor.days)
            except (HomeAssistantError, OSError, NotImplementedError, *UNREADABLE):
                await self.async_forget_days(job)

    async def async_save_days(self, job: Job, *, is_last: bool = False) -> None:
        """Write the job's new days, once they fill a part."""
        while (cursor := job.cursor) and (days := cursor.days[job.saved_days :]):
            if len(days) < _DAYS_IN_A_PART and not is_last:
                return
            position = replace(cursor, days=[]).as_dict()
            number = next(n for n in count() if n not in self._part_files)
            self._part_files.add(number)
            part = await self._hass.async_add_executor_job(replace(cursor, days=days).as_dict)
            await new_store(self._hass, f"{self._name}.{number}").async_save(part)
            job.parts, job.saved_position = [*job.parts, number], position
            job.saved_days += len(days)
            self.async_changed()

    async def async_forget_days(self, job: Job) -> None:
        """Drop what a job has read, and delete the parts that no waiting job needs."""
        cursor, job.cursor = job.cursor, None
        job.parts, job.saved_days, job.saved_position = [], 0, None
        if cursor:
            # Freeing a year of periods takes several milliseconds.
            await self._hass.async_add_executor_job(cursor.days.clear)
        if unused := self._part_files.difference(*(each.parts for each in self.jobs)):
            await self.async_save()  # First, so that the file never names a part that is reused.
            for number in unused:
                with suppress(OSError):
                    await new_store(self._hass, f"{self._name}.{number}").async_remove()
                self._part_files.discard(number)
        self.async_changed()

    def _parse(self, stored: Json) -> None:
        progress: list[Json] = read_field(stored, "progress", list[dict[str, Any]], [])
        for index, each in enumerate(read_field(stored, "jobs", list, list[Any]())):
            with suppress(*UNREADABLE):
                self.jobs.append(_job(each, progress[index] if index < len(progress) else {}))
        for job in self.jobs:
            if isinstance(job, ImportJob):
                job.with_cost = read_field(stored, "with_cost", bool, default=False)
        self.results = read_field(stored, "results", list[dict[str, Any]], [])
        self.refused_with = read_field(stored, "refused_with", str | None, None)
        self.refused_at = read_field(stored, "refused_at", float, 0.0)
        self.unshifted = read_field(stored, "unshifted", dict[str, float], {})
        self._part_files = set(read_field(stored, "part_files", list[int], list[int]()))

    def _as_dict(self) -> Json:
        # Version 0.2 cannot load an unknown key in a job, so the progress stands beside the jobs.
        return {
            "jobs": [_stored_job(job) for job in self.jobs],
            "progress": [{"parts": job.parts, "position": job.saved_position} for job in self.jobs],
            "with_cost": any(isinstance(job, ImportJob) and job.with_cost for job in self.jobs),
            "part_files": sorted(self._part_files),
            "unshifted": self.unshifted,
            "results": self.results,
            "refused_with": self.refused_with,
            "refused_at": self.refused_at,
        }


def _days(part: Any) -> list[list[Period]]:
    return ProfileCursor.from_dict(part).days


def _stored_job(job: GapJob | ImportJob) -> Json:
    gaps = job.gaps if isinstance(job, GapJob) else {}
    return job.unknown_keys | {
        "gaps": {key: [*gap.before, *gap.after, gap.resolution] for key, gap in gaps.items()},
        "since": job.since if isinstance(job, ImportJob) else 0,
        "walk": None,  # Version 0.2 kept all days here.
        "not_before": job.not_before,
        "failures": job.failures,
        "is_read_again": job.waits > 0,
        "waits": job.waits,
    }


def _job(stored: Json, progress: Json) -> GapJob | ImportJob:
    """Raise if it is unclear what the job is to do. Unreadable progress is only done again."""
    gaps = {
        key: Gap(Point(*map(float, g[:2])), Point(*map(float, g[2:4])), float(g[4]))
        for key, g in stored["gaps"].items()
    }
    job = GapJob(gaps=gaps) if gaps else ImportJob(since=int(stored["since"]))
    job.not_before = read_field(stored, "not_before", float, 0.0)
    job.failures = read_field(stored, "failures", int, 0)
    job.waits = read_field(stored, "waits", int, int(bool(stored.get("is_read_again"))))
    job.unknown_keys = {key: value for key, value in stored.items() if key not in _JOB_KEYS}
    with suppress(*UNREADABLE):
        if progress.get("parts"):
            job.parts, job.saved_position = list(map(int, progress["parts"])), progress["position"]
        job.cursor = ProfileCursor.from_dict(job.saved_position or stored["walk"])
    return job
