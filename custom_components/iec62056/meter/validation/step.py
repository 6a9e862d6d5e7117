"""The one way from a `Reading` to `coordinator.data`.

`validate` runs these checks in order. Each covers another failure, and has its own outcome:

1. Serial number: another meter's reading changes no value.
2. PIN lock: noted, for a repair.
3. Identities: each value gets the identity of its entity.
4. Energy against power: totals with an assumed meaning or scale are blanked while they disagree.
5. Transformer ratio: applied.
6. Kind of value: an unparsed line blanks its sensor, and net power stays net power.
7. Totals: an impossible total is held back until it is confirmed.
8. Partial lists: merged with the earlier values. Overdue values are blanked.

Before that, the library has dropped damaged frames, confirmed unusual readings (`poll.py`), and
made values raw that are out of range (`checks/physics.py`).
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from decimal import Decimal

from ...metering import Quantity, Reading, Value
from ...metering.checks.scale import COMPARED_KEYS
from ...metering.model.quantities import DIMENSIONS, Dimension
from ..data import Gap, MeterData, MeterState, Redefinition
from ..migration import match_stored_values
from ..settings import MeterSettings
from .aliases import match_new_meter, redefinitions, with_aliases
from .calculated_power import with_powers


def validate(
    reading: Reading, state: MeterState, settings: MeterSettings, time: float
) -> MeterData:
    """Return what may be published. `time` is the reading's, in seconds since the epoch."""
    if _is_other_meter(reading, state, settings):
        return MeterData(state=replace(state, is_other_meter=True))
    state = replace(
        state, is_other_meter=False, is_locked=_is_locked(reading, state), last_sent=reading
    )
    earlier = None if state.aliases.is_new_meter else state.reading
    state, named, redefined = _match_identities(reading, state)
    state, unscaled = _check_scale(named, state, settings, time)

    replaced = {change.old.identity for change in redefined}
    known = {name: value for name, value in state.values.items() if name not in replaced}
    scaled = unscaled.with_ratio(settings.ratio)
    values = [_as_known_kind(value, known.get(value.identity)) for value in scaled.values]
    data, accepted = _judge_totals(values, known, state, time)

    latest, freshness = replace(scaled, values=accepted), copy(state.freshness)
    merged = freshness.without_stale(latest.after(earlier), latest, time)
    jumped = {value.identity for value, _ in data.jumps}
    state = with_powers(data.state, unscaled, jumped, settings.ratio, time)
    hourly = (v for v in accepted if v.is_total and v.identity not in state.held)
    return replace(
        data,
        state=replace(state, reading=merged, read_at=time, freshness=freshness),
        is_current=True,
        hourly_totals=tuple(hourly) if reading.closes_hour else (),
        redefined=tuple(redefined),
    )


def _is_other_meter(reading: Reading, state: MeterState, settings: MeterSettings) -> bool:
    if not settings.serial:
        return False
    # A short list has no serial number, so it belongs to the meter of the last long list.
    if reading.partial and not reading.serial:
        return state.is_other_meter
    return not reading.is_from(settings.serial)


def _is_locked(reading: Reading, state: MeterState) -> bool:
    # A meter that never sends a power looks locked whenever its totals happen to be whole.
    return reading.is_locked and (state.is_locked or not _only_rose(state.last_sent, reading))


def _only_rose(before: Reading | None, after: Reading) -> bool:
    if before is None or len(before.values) != len(after.values):
        return False
    return all(
        not (isinstance(old.value, Decimal) and old.is_total)
        or (isinstance(new.value, Decimal) and new.value >= old.value)
        for old, new in zip(before.values, after.values, strict=True)
    )


def _match_identities(
    reading: Reading, state: MeterState
) -> tuple[MeterState, Reading, list[Redefinition]]:
    aliases, known = state.aliases, state.values
    corrected: list[Redefinition] = []
    if aliases.is_new_meter:
        aliases = match_new_meter(reading, known, aliases)
    if aliases.unmatched:
        aliases, corrected = match_stored_values(reading, known, aliases)
    reading = with_aliases(reading, aliases)
    changes = {each.old.identity: each for each in (*redefinitions(reading, known), *corrected)}
    if aliases is not state.aliases:
        state = replace(state, aliases=aliases)
    return state, reading, list(changes.values())


def _check_scale(
    reading: Reading, state: MeterState, settings: MeterSettings, time: float
) -> tuple[MeterState, Reading]:
    if "energy" not in settings.scales and settings.mapped_codes.isdisjoint(COMPARED_KEYS):
        return state, reading
    check = copy(state.scale_check)
    check.add(reading, time)
    if check.is_misfit:
        values = (replace(v, value=None) if _is_assumed_energy(v) else v for v in reading.values)
        reading = replace(reading, values=tuple(values))
    return replace(state, scale_check=check), reading


def _is_assumed_energy(value: Value) -> bool:
    return value.is_assumed and DIMENSIONS.get(value.quantity) is Dimension.ENERGY


def _as_known_kind(value: Value, known: Value | None) -> Value:
    if known is None or known.quantity is value.quantity:
        return value
    if value.quantity is Quantity.REGISTER:
        return replace(known, value=None)
    if known.quantity is Quantity.POWER and value.quantity is Quantity.POWER_IMPORT:
        return replace(value, quantity=Quantity.POWER)
    return value


def _judge_totals(
    values: list[Value], known: Mapping[str, Value], state: MeterState, time: float
) -> tuple[MeterData, tuple[Value, ...]]:
    """Return the jumps and gaps, and the values with each held total at its last good value."""
    totals, held = copy(state.totals), set(state.held)
    accepted, jumps, gaps = [], [], {}
    for value in values:
        if not value.is_total or value.value is None:
            accepted.append(value)
            continue
        before, (publish, step) = totals.last(value), totals.judge(value, time)
        if not publish:
            held.add(value.identity)
            accepted.append(known.get(value.identity) or replace(value, value=None))
            continue
        held.discard(value.identity)
        accepted.append(value)
        if step:
            jumps.append((value, step))
        elif before and (after := totals.last(value)):
            gaps[value.key] = Gap(before, after, totals.resolution(value))
    state = replace(state, totals=totals, held=frozenset(held))
    return MeterData(state=state, jumps=tuple(jumps), gaps=gaps), tuple(accepted)
