"""Brings a stored state in line with the entry's settings, when the entry is loaded."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from ...metering.assignments import assigned_codes
from ..data import Aliases, MeterState
from ..settings import MeterSettings


class SettingsChange(NamedTuple):
    """The new state, and what has changed since the state was stored."""

    state: MeterState
    is_new_meter: bool
    is_reading_outdated: bool  # The meter must be read now, however long its interval is.
    reassigned_codes: set[str]  # The OBIS codes whose assignment was added, changed or removed.


def apply_settings(state: MeterState, settings: MeterSettings) -> SettingsChange:
    """Announce the jumps that changed settings will cause, and drop reassigned values."""
    scaling = {"ratio": float(settings.ratio), "energy": settings.scales.get("energy")}
    # What a damaged file has lost is taken to be unchanged.
    is_new_meter = state.replacements not in (None, settings.replacements)
    reading, totals, aliases, reassigned = state.reading, copy(state.totals), state.aliases, set()
    if is_new_meter:
        aliases = Aliases(serials=aliases.serials, is_new_meter=True)
    is_rescaled = is_new_meter or (reading is not None and state.scaling not in (None, scaling))
    if reading:
        before = {} if is_new_meter else dict(state.meanings)
        reassigned = assigned_codes(text for _, text in before.items() ^ settings.meanings.items())
        for value in reading.values:
            if is_new_meter and not value.submeter:
                totals.rescale(value)
            elif value.key in reassigned:
                totals.multiply(value, None)
            elif is_rescaled and not value.submeter:
                totals.multiply(value, _factor(state.scaling or {}, scaling))
        reading = replace(
            reading, values=tuple(v for v in reading.values if v.key not in reassigned)
        )
    state = replace(
        state,
        reading=reading,
        totals=totals,
        net_powers=frozenset() if is_new_meter else state.net_powers - reassigned,
        aliases=aliases,
        scaling=scaling,
        meanings=dict(settings.meanings),
        replacements=settings.replacements,
    )
    return SettingsChange(state, is_new_meter, is_rescaled or bool(reassigned), reassigned)


def _factor(old: Mapping[str, float | None], new: Mapping[str, float | None]) -> float | None:
    """Return what a new ratio or multiplier multiplies a total by, if that is known."""
    before, after = old.get("energy"), new["energy"]
    if (before is None) != (after is None):
        return None
    return (new["ratio"] or 1) / (old.get("ratio") or 1) * 10.0 ** ((after or 0) - (before or 0))
