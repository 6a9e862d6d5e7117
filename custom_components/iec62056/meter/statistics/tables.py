"""Reads and writes the statistics of one sensor, in the recorder's thread.

The recorder's own import and adjustment are a transaction each. A kill between them would leave
a wrong sum, and a change between our read and them would be overwritten. So this is one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC

from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.db_schema import (
    Statistics,
    StatisticsRuns,
    StatisticsShortTerm,
)
from homeassistant.components.recorder.models import StatisticMeanType, StatisticMetaData
from homeassistant.components.recorder.statistics import STATISTIC_UNIT_TO_UNIT_CONVERTER
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.recorder import session_scope
from homeassistant.util import dt as dt_util
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from ...metering.model.history import DAY, HOUR, hour_of
from .history import plans
from .history.plans import Gap, Memory, Outcome, Plan, Row

SHORT_SECONDS = 300
type _Table = type[Statistics | StatisticsShortTerm]


@dataclass(frozen=True)
class Sensor:
    """Whose statistics they are."""

    entity_id: str
    unit: str  # Of its state.
    base_unit: str  # Of our numbers.
    total: float
    resolution: float


def first_rows(sensor: Sensor, recorder: Recorder) -> list[Row]:
    """Return the hours with which the statistics begin."""
    with _ledger(sensor, recorder) as ledger:
        return ledger.rows(Statistics, 0, ledger.compiled_until(), plans.ROWS_TO_COMPARE[-1])


def around(
    entity_id: str, unit: str, time: float, recorder: Recorder
) -> tuple[Row | None, Row | None]:
    """Return the last hourly row before a time's hour, and the first short row from that time."""
    with session_scope(session=recorder.get_session(), read_only=True) as session:
        try:
            ledger = _Ledger(Sensor(entity_id, unit, unit, 0, 0), recorder, session)
        except HomeAssistantError:
            return None, None  # They are in a unit of another kind, and get no new rows.
        before = ledger.rows(Statistics, 0, hour_of(time), 1, newest_first=True)
        behind = ledger.rows(StatisticsShortTerm, time, ledger.compiled_until(), 1)
    return before[0] if before else None, behind[0] if behind else None


def fill(sensor: Sensor, gap: Gap, memory: Memory, recorder: Recorder) -> Plan:
    """Book the hours of a gap, once the recorder has compiled the reading behind it."""
    first, end = hour_of(gap.before.time), hour_of(gap.after.time)
    with _ledger(sensor, recorder) as ledger:
        after = gap.after.time - gap.after.time % SHORT_SECONDS
        behind = ledger.rows(StatisticsShortTerm, after, after + HOUR) or ledger.rows(
            Statistics, end, end + HOUR
        )
        if not behind:
            is_overdue = ledger.compiled_until() > end + 2 * HOUR
            return Plan(Outcome.NO_STATISTICS if is_overdue else Outcome.TOO_EARLY)
        earlier = ledger.rows(Statistics, first - DAY, first + HOUR)[-2:]
        within = ledger.rows(Statistics, first + HOUR, end)
        return ledger.write(plans.fill(gap, memory, earlier, within, behind[0]))


def prepend(sensor: Sensor, memory: Memory, since: int, recorder: Recorder) -> Plan:
    """Book the hours before the first row."""
    with _ledger(sensor, recorder) as ledger:
        first = ledger.first_row()
        rows = ledger.rows(Statistics, hour_of(first.start), ledger.compiled_until())
        plan = plans.prepend(memory, first, rows, sensor.total, since)
        if plan.rows and not (rows or ledger.rows(StatisticsShortTerm, 0, first.start + DAY)):
            ledger.begin(first._replace(sum=plan.shift))
            return ledger.write(replace(plan, shift=0))
        return ledger.write(plan)


@contextmanager
def _ledger(sensor: Sensor, recorder: Recorder) -> Iterator[_Ledger]:
    with session_scope(session=recorder.get_session()) as session:
        yield _Ledger(sensor, recorder, session)


class _Ledger:
    def __init__(self, sensor: Sensor, recorder: Recorder, session: Session) -> None:
        self._sensor, self._recorder, self._session = sensor, recorder, session
        stored = recorder.statistics_meta_manager.get(session, sensor.entity_id)
        self._id = stored[0] if stored else None
        # Statistics keep the unit with which they began, whatever the sensor shows now.
        unit = stored[1]["unit_of_measurement"] if stored else sensor.unit
        self._converter = STATISTIC_UNIT_TO_UNIT_CONVERTER[sensor.base_unit]
        self._size = self._converter.convert(1, sensor.base_unit, unit)

    def compiled_until(self) -> float:
        # A run from the future is left by a clock that was wrong.
        now, start = dt_util.utcnow(), StatisticsRuns.start
        if run := self._session.scalar(select(func.max(start)).where(start <= now)):
            return run.replace(tzinfo=run.tzinfo or UTC).timestamp() + SHORT_SECONDS
        return (now.timestamp() // SHORT_SECONDS - 1) * SHORT_SECONDS

    def rows(
        self,
        table: _Table,
        start: float,
        end: float,
        limit: int | None = None,
        *,
        newest_first: bool = False,
    ) -> list[Row]:
        query = (
            select(table.start_ts, table.state, table.sum)
            .where(table.metadata_id == self._id, table.start_ts >= start, table.start_ts < end)
            .where(table.state.is_not(None), table.sum.is_not(None))
            .order_by(table.start_ts.desc() if newest_first else table.start_ts)
            .limit(limit)
        )
        found = self._session.execute(query) if self._id is not None else ()
        return [Row(time, state / self._size, whole / self._size) for time, state, whole in found]

    def first_row(self) -> Row:
        until = self.compiled_until()
        rows = self.rows(Statistics, 0, until, 1) or self.rows(StatisticsShortTerm, 0, until, 1)
        return rows[0] if rows else Row(until, self._sensor.total, 0)

    def begin(self, row: Row) -> None:
        """Start statistics that the recorder has not. It goes on from the last short row."""
        if self._id is None:
            metadata: StatisticMetaData = {
                "statistic_id": self._sensor.entity_id,
                "source": "recorder",
                "name": None,
                "unit_of_measurement": self._sensor.unit,
                "unit_class": self._converter.UNIT_CLASS,
                "has_sum": True,
                "mean_type": StatisticMeanType.NONE,
            }
            manager = self._recorder.statistics_meta_manager
            _, self._id = manager.update_or_add(self._session, metadata, {})
        self._add(StatisticsShortTerm, [row._replace(start=row.start - SHORT_SECONDS)])

    def write(self, plan: Plan) -> Plan:
        if not plan.rows:
            return plan
        first, last = plan.rows[0].start, plan.rows[-1].start
        if last + HOUR > self.compiled_until():
            # The recorder would fail to compile that hour, for every sensor.
            return Plan(Outcome.TOO_EARLY)
        for table in (Statistics, StatisticsShortTerm) if plan.shift else ():
            self._session.execute(
                update(table)
                .where(table.metadata_id == self._id, table.start_ts >= plan.shift_from)
                .values(sum=table.sum + plan.shift * self._size)
            )
        self._session.execute(
            delete(Statistics).where(
                Statistics.metadata_id == self._id, Statistics.start_ts.between(first, last)
            )
        )
        self._add(Statistics, plan.rows)
        return plan

    def _add(self, table: _Table, rows: list[Row]) -> None:
        self._session.add_all(
            table(
                metadata_id=self._id,
                start_ts=time,
                state=state * self._size,
                sum=whole * self._size,
            )
            for time, state, whole in rows
        )
