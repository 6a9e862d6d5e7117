"""Holds back impossible totals, and logs the published totals for the statistics."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from decimal import Decimal

from ...metering import Reading, Value
from ...metering.checks.totals import fastest_rise
from ...metering.model.quantities import UNIT_SIZE
from ..data import Gap, MeterData, MeterState, Moment
from ..settings import MeterSettings
from ..usage import extended

# The two clocks may drift apart by this much between readings.
_DRIFT_SECONDS = 30
# A register that differs by no more has only changed its name.
_SAME_REGISTER_KWH = 5


def judge_totals(
    reading: Reading,
    unscaled: Reading,
    known: Mapping[str, Value],
    state: MeterState,
    settings: MeterSettings,
    moment: Moment,
) -> tuple[MeterData, Reading]:
    """Return the jumps and gaps, and the reading with each held total at its last good value."""
    totals, held, runs = copy(state.totals), set(state.held), dict(state.runs)
    clock_jump = _clock_jump(state, settings, moment)
    if clock_jump:
        # After a jump forward the times stay: a suspended computer has really lost that time.
        totals.clock_jumped(min(clock_jump, 0))
    accepted, jumps, gaps = [], [], {}
    for value, sent in zip(reading.values, unscaled.values, strict=True):
        if not value.is_total or value.value is None:
            accepted.append(value)
            continue
        name, before = value.identity, totals.last(value)
        if _is_other_register(known.get(name), value):
            totals.rescale(value)
        publish, step = totals.judge(value, moment.wall, resolution=sent.resolution)
        if not (publish and (after := totals.last(value))):
            held.add(name)
            accepted.append(known.get(name) or replace(value, value=None))
            continue
        held.discard(name)
        accepted.append(value)
        ratio = 1.0 if value.submeter else float(settings.ratio)
        pace = fastest_rise(value, ratio)
        runs[name] = extended(runs.get(name, ()), after, step, ratio, pace)
        if step and runs[name][-1].start == after:
            jumps.append((value, step))
        elif before and not _is_only_the_clock(
            after.total - before.total, pace, state, moment, clock_jump
        ):
            gaps[value.key] = Gap(before, after, totals.resolution(value))
    state = replace(state, totals=totals, held=frozenset(held), runs=runs)
    return MeterData(state=state, jumps=tuple(jumps), gaps=gaps), replace(
        reading, values=tuple(accepted)
    )


def _is_other_register(old: Value | None, new: Value) -> bool:
    """Return whether a total now comes from another register, as after a new Linky contract."""
    if old is None or old.address == new.address or old.unit != new.unit or new.submeter:
        return False
    if not (isinstance(old.value, Decimal) and isinstance(new.value, Decimal)):
        return False
    return abs(new.value - old.value) * UNIT_SIZE[new.unit or ""] > _SAME_REGISTER_KWH


def _clock_jump(state: MeterState, settings: MeterSettings, moment: Moment) -> float:
    """Return by how much the wall clock has jumped since the last reading, as far as that shows."""
    if state.read_at is None:
        return 0
    elapsed = moment.wall - state.read_at
    if state.read_at_monotonic is None:
        # The stored reading is from the future. Take it to be one interval old.
        return elapsed - settings.interval if elapsed < 0 else 0
    jump = elapsed - (moment.monotonic - state.read_at_monotonic)
    return jump if abs(jump) > _DRIFT_SECONDS else 0


def _is_only_the_clock(
    rise: float, pace: float, state: MeterState, moment: Moment, jump: float
) -> bool:
    """Return whether an apparent outage is a jump of the clock, during which nothing was missed."""
    hours = (moment.monotonic - (state.read_at_monotonic or 0)) / 3600
    return jump > 0 and rise <= pace * hours
