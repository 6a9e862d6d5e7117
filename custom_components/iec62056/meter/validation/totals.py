"""Holds back impossible totals, and finds the jumps and the gaps of the published totals."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from ...metering import Reading, Value
from ...metering.checks.totals import LOST, RESET_SHARE, Jump, Point, TotalsGuard, fastest_rise
from ...metering.model.history import DAY
from ..data import Gap, MeterState, Moment
from ..settings import MeterSettings

# The two clocks may drift apart by this much between readings.
_DRIFT_SECONDS = 30


def note_other_meter(reading: Reading, state: MeterState, time: float) -> MeterState:
    """Keep another meter's first totals, from which its use counts if the user accepts it."""
    first_seen = {}
    for value in reading.values:
        if value.is_total and (total := value.in_base_unit) is not None and not value.submeter:
            key = f"{reading.serial}/{value.key}"
            first, since, last, last_time = state.first_seen.get(key, (total, time) * 2)
            most = last + fastest_rise(value, 1) * max((time - last_time) / 3600, 1)
            first = first if RESET_SHARE * last <= total <= most else LOST
            first_seen[key] = [first, since, total, time]
    return replace(state, is_other_meter=True, first_seen=first_seen or state.first_seen)


class Judged(NamedTuple):
    """A reading's values, with each held total at its last good value, and what they change."""

    values: tuple[Value, ...]
    totals: TotalsGuard
    held: frozenset[str]
    first_seen: Mapping[str, Sequence[float]]
    jumps: tuple[tuple[Value, Jump], ...]
    gaps: Mapping[str, Gap]


def judge_totals(
    values: Sequence[Value],
    unscaled: Reading,
    known: Mapping[str, Value],
    state: MeterState,
    settings: MeterSettings,
    moment: Moment,
) -> Judged:
    """Judge the totals among the values of a reading, which include the transformer's ratio."""
    totals, held, ratio = copy(state.totals), set(state.held), float(settings.ratio)
    first_seen, has_totals = state.first_seen, False
    clock_jump = _clock_jump(state, settings, moment)
    if clock_jump:
        # After a jump forward the times stay: a suspended computer has really lost that time.
        totals.clock_jumped(min(clock_jump, 0))
    jumps: list[tuple[Value, Jump]] = []
    accepted, gaps = [], {}
    for value, sent in zip(values, unscaled.values, strict=True):
        is_judged = value.is_total and value.value is not None
        if not is_judged or (not held and not first_seen and totals.repeat(value, moment.wall)):
            accepted.append(value)
            continue
        name, before, has_totals = value.identity, totals.last(value), True
        if origin := first_seen.get(f"{unscaled.serial}/{value.key}"):
            totals.rescale(value, origin=Point(origin[0] * ratio, origin[1]))
        address = known[name].address if name in known and not value.submeter else ""
        verdict = totals.judge(value, moment.wall, resolution=sent.resolution, address=address)
        if not (verdict.publish and (after := totals.last(value))):
            held.add(name)
            # The recorder may know a newer total than a very old one, or no total at all.
            is_recent = before and moment.wall - before.time < DAY + 3 * settings.interval
            if before and state.read_at_monotonic is None:
                # After a power cut, a small total that is minutes old would look like a reset.
                is_recent = is_recent and before.total > fastest_rise(value, ratio) / 10
            last = known.get(name)
            accepted.append(last if last and is_recent else replace(last or value, value=None))
            continue
        held.discard(name)
        accepted.append(value)
        jumps += ((value, jump) for jump in totals.jumps(value))
        if before and not totals.jumps(value):
            hours = (moment.monotonic - (state.read_at_monotonic or 0)) / 3600
            # After a step of the clock, nothing was missed unless the total shows that.
            if clock_jump <= 0 or after.total - before.total > fastest_rise(value, ratio) * hours:
                gaps[value.key] = Gap(before, after, totals.resolution(value))
    first_seen = {} if has_totals else first_seen
    return Judged(tuple(accepted), totals, frozenset(held), first_seen, tuple(jumps), gaps)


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
