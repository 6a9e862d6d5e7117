"""The one way from a `Reading` to `coordinator.data`.

`validate` runs these checks in order. Each covers another failure, and has its own outcome:

1. Serial number: another meter's reading changes no value.
2. PIN lock: noted, for a repair.
3. Identities: each value gets the identity of its entity, and net power stays net power.
4. Energy against power: totals with an assumed meaning or scale are blanked while they disagree.
5. Transformer ratio: applied.
6. Kind of value: a line that did not parse blanks its sensor.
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
from ..data import MeterData, MeterState, Moment, Redefinition
from ..migration import match_stored_values
from ..settings import MeterSettings
from .aliases import match_new_meter, redefinitions, with_aliases
from .calculated_power import calculate_powers
from .totals import judge_totals, note_other_meter

_RAW, _NET_POWER = Quantity.REGISTER, Quantity.POWER


def validate(
    reading: Reading, state: MeterState, settings: MeterSettings, moment: Moment
) -> MeterData:
    """Return what may be published of a reading that was made at this moment."""
    if _is_other_meter(reading, state, settings):
        return MeterData(state=note_other_meter(reading, state, moment.wall))
    is_locked = _is_locked(reading, state)
    earlier = None if state.aliases.is_new_meter else state.reading
    state, named, redefined = _match_identities(reading, state)
    state, named = _with_net_powers(named, state)
    state, unscaled = _check_scale(named, state, settings, moment.monotonic)

    known = state.values
    if replaced := {change.old.identity for change in redefined}:
        known = {name: value for name, value in known.items() if name not in replaced}
    values = _blank_unparsed(unscaled.with_ratio(settings.ratio), known)
    judged = judge_totals(values, unscaled, known, state, settings, moment)
    latest = replace(unscaled, values=judged.values)

    freshness = copy(state.freshness) if latest.partial else state.freshness
    rates, powers = state.rates, state.powers
    if settings.calculates_power:
        rates, powers = calculate_powers(state, unscaled, judged, settings.ratio, moment.monotonic)
    hourly = (v for v in latest.values if v.is_total and v.identity not in judged.held)
    return MeterData(
        state=replace(
            state,
            reading=freshness.without_stale(latest.after(earlier), latest, moment.monotonic),
            read_at=moment.wall,
            read_at_monotonic=moment.monotonic,
            is_other_meter=False,
            is_locked=is_locked,
            last_sent=reading,
            freshness=freshness,
            totals=judged.totals,
            held=judged.held,
            first_seen=judged.first_seen,
            rates=rates,
            powers=powers,
        ),
        is_current=True,
        fresh=_without_doubted(latest),
        jumps=judged.jumps,
        gaps=judged.gaps,
        hourly_totals=tuple(hourly) if reading.closes_hour else (),
        redefined=tuple(redefined),
    )


def _without_doubted(reading: Reading) -> tuple[Value, ...]:
    if not (doubted := reading.doubted_keys):
        return reading.values
    return tuple(replace(v, value=None) if v.key in doubted else v for v in reading.values)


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
        state = replace(state, aliases=aliases, totals=copy(state.totals))
        for change in corrected:
            state.totals.multiply(change.old, None)
    return state, reading, list(changes.values())


def _check_scale(
    reading: Reading, state: MeterState, settings: MeterSettings, time: float
) -> tuple[MeterState, Reading]:
    if "energy" not in settings.scales and settings.assigned_codes.isdisjoint(COMPARED_KEYS):
        return state, reading
    check = copy(state.scale_check)
    check.add(reading, time)
    if check.is_misfit:
        values = (replace(v, value=None) if _is_assumed_energy(v) else v for v in reading.values)
        reading = replace(reading, values=tuple(values))
    return replace(state, scale_check=check), reading


def _is_assumed_energy(value: Value) -> bool:
    return value.is_assumed and DIMENSIONS.get(value.quantity) is Dimension.ENERGY


def _with_net_powers(reading: Reading, state: MeterState) -> tuple[MeterState, Reading]:
    """Keep an import power that has once been negative as net power."""
    # The library reports a negative import power as net power, under the import's key.
    seen = (*reading.values, *state.values.values())
    net = state.net_powers | {value.identity for value in seen if value.quantity is _NET_POWER}
    if net != state.net_powers:
        state = replace(state, net_powers=net)
    if not net:
        return state, reading
    values = tuple(
        replace(value, quantity=_NET_POWER)
        if value.identity in net and value.quantity is Quantity.POWER_IMPORT
        else value
        for value in reading.values
    )
    return state, replace(reading, values=values)


def _blank_unparsed(reading: Reading, known: Mapping[str, Value]) -> list[Value]:
    return [
        replace(old, value=None)
        if value.quantity is _RAW
        and (old := known.get(value.identity))
        and old.quantity is not _RAW
        else value
        for value in reading.values
    ]
