"""Reads and writes the recorder's statistics tables. All its internal names are used only here.

The recorder's public import and adjustment are one transaction each. A kill between them would
leave a wrong sum, and a change between our read and their write would be overwritten. So we read
and write in one transaction of our own, in the recorder's thread.

A row is marked as checked by setting its `created_ts` to its `start_ts`. The recorder never writes
that value and never reads that column. So the mark is in the same transaction as a correction, and
in the same backup as the row.

`unsupported_reason` must return None before anything else here is called.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any, override

from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.db_schema import (
    SCHEMA_VERSION,
    Statistics,
    StatisticsRuns,
    StatisticsShortTerm,
)
from homeassistant.components.recorder.models import StatisticMeanType, StatisticMetaData
from homeassistant.components.recorder.statistics import (
    STATISTIC_UNIT_TO_UNIT_CONVERTER,
    cache_latest_short_term_statistic_id_for_metadata_id,
    get_short_term_statistics_run_cache,
)
from homeassistant.components.recorder.tasks import RecorderTask
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.recorder import get_instance, session_scope
from homeassistant.util import dt as dt_util
from sqlalchemy import ColumnElement, Select, delete, func, insert, select, update
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from .rows import SHORT_SECONDS, StatisticsRow

# A new schema can change what a column means and keep its name. Add a version here only after the
# statistics and history tests have passed with it.
TESTED_SCHEMAS = (53,)
_RECORDER_ATTRIBUTES = ("get_session", "queue_task", "schema_version", "statistics_meta_manager")
# The session holds no objects of these rows.
_NO_SYNC = {"synchronize_session": False}

type _Table = type[Statistics | StatisticsShortTerm]


class DatabaseError(HomeAssistantError):
    """The database has failed, and nothing was written. A retry may work."""


def unsupported_reason(hass: HomeAssistant) -> str | None:
    """Return why this recorder's tables must be left alone, or None if they may be used."""
    recorder = get_instance(hass)
    if missing := [name for name in _RECORDER_ATTRIBUTES if not hasattr(recorder, name)]:
        return f"the recorder has no {missing[0]}"
    # The database is behind while it is migrated, and ahead after a downgrade of Home Assistant.
    version = max(SCHEMA_VERSION, recorder.schema_version)
    return None if version in TESTED_SCHEMAS else f"the recorder's schema {version} is untested"


@dataclass(slots=True)
class _Call[T](RecorderTask):
    function: Callable[[Recorder], T]
    future: Future[T] = field(default_factory=Future)

    @override
    def run(self, instance: Recorder) -> None:
        if self.future.set_running_or_notify_cancel():
            try:
                self.future.set_result(self.function(instance))
            except Exception as error:  # noqa: BLE001
                self.future.set_exception(error)


@dataclass(slots=True)
class _FailIfDropped(RecorderTask):
    """Follows a call. The recorder drops a task if the commit before that task fails."""

    future: Future[Any]
    commit_before = False

    @override
    def run(self, instance: Recorder) -> None:
        if not self.future.done() and self.future.set_running_or_notify_cancel():
            self.future.set_exception(DatabaseError("The recorder has lost its database"))


async def async_in_recorder[T](hass: HomeAssistant, function: Callable[[Recorder], T]) -> T:
    """Run a function in the recorder's thread, after all that the recorder has queued."""
    recorder = get_instance(hass)
    recorder.queue_task(call := _Call(function))
    recorder.queue_task(_FailIfDropped(call.future))
    return await asyncio.wrap_future(call.future)


async def async_transaction[T](hass: HomeAssistant, work: Callable[[Database], T]) -> T:
    """Run `work` in one transaction. Nothing else writes to the database meanwhile."""

    def run(recorder: Recorder) -> T:
        try:
            with session_scope(session=recorder.get_session()) as session:
                return work(Database(recorder, session))
        except SQLAlchemyError as error:
            raise DatabaseError(type(error).__name__) from error

    return await async_in_recorder(hass, run)


class Database:
    """The statistics tables during a transaction."""

    def __init__(self, recorder: Recorder, session: Session) -> None:
        """Use `async_transaction`."""
        self._recorder, self._session = recorder, session

    def compiled_until(self) -> float:
        """Return the end of the last period that the recorder has compiled."""
        # A run in the future was made while the clock was wrong.
        now, start = dt_util.utcnow(), StatisticsRuns.start
        if run := self._session.scalar(select(func.max(start)).where(start <= now)):
            return run.replace(tzinfo=run.tzinfo or UTC).timestamp() + SHORT_SECONDS
        return (now.timestamp() // SHORT_SECONDS - 1) * SHORT_SECONDS

    def statistic(self, statistic_id: str, base_unit: str) -> Statistic | None:
        """Return a statistic, unless it does not exist or has a unit of another kind."""
        stored = self._recorder.statistics_meta_manager.get(self._session, statistic_id)
        converter = STATISTIC_UNIT_TO_UNIT_CONVERTER[base_unit]
        # A statistic keeps the unit with which it began, whatever its sensor shows now.
        if (
            stored is None
            or (unit := stored[1]["unit_of_measurement"]) not in converter.VALID_UNITS
        ):
            return None
        return Statistic(self._session, stored[0], converter.convert(1, base_unit, unit))

    def cost_statistic(self, statistic_id: str) -> Statistic | None:
        """Return a statistic in its own currency, if it exists."""
        stored = self._recorder.statistics_meta_manager.get(self._session, statistic_id)
        return stored and Statistic(self._session, stored[0], 1)

    def continue_from_newest_row(self, statistic: Statistic) -> None:
        """Tell the recorder of a new five-minute row. It caches the row that a sum continues."""
        cache = get_short_term_statistics_run_cache(self._recorder.hass)
        cache_latest_short_term_statistic_id_for_metadata_id(cache, self._session, statistic.id)

    def create_statistic(self, entity_id: str, unit: str, base_unit: str) -> Statistic:
        """Create the statistic of a sensor that the recorder has not compiled yet."""
        converter = STATISTIC_UNIT_TO_UNIT_CONVERTER[base_unit]
        metadata: StatisticMetaData = {
            "statistic_id": entity_id,
            "source": "recorder",
            "name": None,
            "unit_of_measurement": unit,
            "unit_class": converter.UNIT_CLASS,
            "has_sum": True,
            "mean_type": StatisticMeanType.NONE,
        }
        manager = self._recorder.statistics_meta_manager
        if manager.get(self._session, entity_id):
            raise ValueError(f"The statistics of {entity_id} are not in a unit like {unit}")
        _, metadata_id = manager.update_or_add(self._session, metadata, {})
        return Statistic(self._session, metadata_id, converter.convert(1, base_unit, unit))


class Statistic:
    """One statistic's hourly rows and five-minute rows."""

    def __init__(self, session: Session, metadata_id: int, size: float) -> None:
        """`size` converts from the base unit to the statistic's unit."""
        self.id = metadata_id
        self.hourly = Rows(session, Statistics, metadata_id, size)
        self.short = Rows(session, StatisticsShortTerm, metadata_id, size)

    def shift(self, amount: float, start: float) -> None:
        """Add an amount to every sum from a time until now, as an adjustment in the UI does."""
        # Rows in the future were written before the clock went wrong, or while it was wrong.
        now = dt_util.utcnow().timestamp()
        self.short.shift(amount, start, now)
        self.hourly.shift(amount, start - start % 3600, now)

    def set_state(self, row: StatisticsRow, state: float) -> None:
        """Correct the total of a five-minute row, and of the hourly row that is a copy of it."""
        self.short.set_state(row.start, row.state, state)
        self.hourly.set_state(row.start - row.start % 3600, row.state, state)


class Rows:
    """One statistic's rows in one table."""

    def __init__(self, session: Session, table: _Table, metadata_id: int, size: float) -> None:
        """Use `Statistic`."""
        self._session, self._table, self._id, self._size = session, table, metadata_id, size

    def between(
        self, start: float, end: float, limit: int | None = None, *, newest_first: bool = False
    ) -> list[StatisticsRow]:
        """Return the rows that begin at or after `start` and before `end`."""
        column = self._table.start_ts
        query = self._select().where(column >= start, column < end)
        return self._rows(query.order_by(column.desc() if newest_first else column).limit(limit))

    def last_before(self, end: float) -> StatisticsRow | None:
        """Return the newest row that begins before a time."""
        return next(iter(self.between(0, end, 1, newest_first=True)), None)

    def last_checked(self, end: float) -> StatisticsRow | None:
        """Return the newest row before a time that is marked as checked."""
        table = self._table
        query = self._select().where(table.start_ts < end, table.created_ts == table.start_ts)
        return next(iter(self._rows(query.order_by(table.start_ts.desc()).limit(1))), None)

    def in_written_order(self) -> list[StatisticsRow]:
        """Return all rows in the order in which they were written."""
        return self._rows(self._select().order_by(self._table.id))

    def mark_checked(self, first: float, last: float) -> None:
        """Mark the rows that begin from `first` to `last`."""
        self._update(self._table.start_ts.between(first, last), created_ts=self._table.start_ts)

    def shift(self, amount: float, start: float, end: float) -> None:
        """Add an amount to every sum between two times."""
        self._update(
            self._table.start_ts.between(start, end), sum=self._table.sum + amount * self._size
        )

    def set_state(self, start: float, wrong: float, right: float) -> None:
        """Correct the total of a row, if the row has the wrong total."""
        if any(row.state == wrong for row in self.between(start, start + 1)):
            self._update(self._table.start_ts == start, state=right * self._size)

    def replace(self, rows: list[StatisticsRow]) -> None:
        """Write checked rows in the place of all rows from their first to their last."""
        self._delete(self._table.start_ts.between(rows[0].start, rows[-1].start))
        values = [
            {
                "metadata_id": self._id,
                "start_ts": row.start,
                "created_ts": row.start,
                "state": row.state * self._size,
                "sum": row.sum * self._size,
                "last_reset_ts": row.last_reset,
            }
            for row in rows
        ]
        self._session.execute(insert(self._table), values)

    def remove(self, rows: list[StatisticsRow]) -> None:
        """Delete some rows."""
        self._delete(self._table.start_ts.in_([row.start for row in rows]))

    def _select(self) -> Select[Any]:
        table = self._table
        return select(table.start_ts, table.state, table.sum, table.last_reset_ts).where(
            table.metadata_id == self._id, table.state.is_not(None), table.sum.is_not(None)
        )

    def _rows(self, query: Select[Any]) -> list[StatisticsRow]:
        return [
            StatisticsRow(start, state / self._size, whole / self._size, last_reset)
            for start, state, whole, last_reset in self._session.execute(query)
        ]

    def _update(self, condition: ColumnElement[bool], **values: Any) -> None:
        statement = update(self._table).where(self._table.metadata_id == self._id, condition)
        self._session.execute(statement.values(values), execution_options=_NO_SYNC)

    def _delete(self, condition: ColumnElement[bool]) -> None:
        statement = delete(self._table).where(self._table.metadata_id == self._id, condition)
        self._session.execute(statement, execution_options=_NO_SYNC)
