"""Which sources a meter adds to the Energy dashboard. Pure.

Existing sources are never changed, and nothing is added that could count energy twice.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, zip_longest
from typing import Any, NamedTuple

from ...metering import Quantity, Value

type Source = Mapping[str, Any]

_FROM, _TO = "stat_energy_from", "stat_energy_to"
# The dashboard has no section for heat, and its gas section takes energy units.
_SECTIONS = {Quantity.GAS: "gas", Quantity.HEAT_ENERGY: "gas", Quantity.WATER: "water"}
_GRID_TOTALS = (Quantity.ENERGY_IMPORT, Quantity.ENERGY_EXPORT, Quantity.ENERGY_ABSOLUTE)


class Candidate(NamedTuple):
    """A statistic of one of the meter's values."""

    statistic_id: str
    value: Value
    is_hourly: bool = False  # The external statistic "(hourly)", instead of the sensor's.
    is_enabled: bool = True


@dataclass
class Additions:
    """The new sources, and what the user is told."""

    sources: list[Source] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    present: list[str] = field(default_factory=list)  # In the dashboard already.
    # The statistics that were left out, each with the other statistic that may be the same energy.
    blocked: dict[str, str] = field(default_factory=dict)


def plan(
    candidates: Sequence[Candidate],
    preferences: Mapping[str, Any],
    other_meters: Collection[str],
    *,
    by_tariff: bool,
) -> Additions:
    """Plan the sources. `other_meters` holds the statistics of our other meters."""
    result, sources = Additions(), preferences.get("energy_sources", [])
    own = {each.statistic_id for each in candidates}
    used = _counted(sources) | _individual_devices(preferences)
    result.present = [each.statistic_id for each in candidates if each.statistic_id in used]
    present = {_subject(each.value) for each in candidates if each.statistic_id in used}

    def others_in(section: str, allowed: Collection[str]) -> list[str]:
        counted = _counted([source for source in sources if source["type"] == section])
        return sorted(counted.difference(allowed))

    # A meter that the user has entered as a device or as solar production is not the grid's meter.
    elsewhere = used - _counted([source for source in sources if source["type"] == "grid"])
    if not any(c.statistic_id in elsewhere for c in candidates if c.value.quantity in _GRID_TOTALS):
        imports, exports = (
            [each.statistic_id for each in totals if _subject(each.value) not in present]
            for totals in _grid_totals(candidates, by_tariff=by_tariff)
        )
        if others := others_in("grid", own):
            result.blocked |= dict.fromkeys((*imports, *exports), others[0])
        else:
            has_power = any(s["type"] == "grid" and s.get("stat_rate") for s in sources)
            _add_grid(result, imports, exports, {} if has_power else _power(candidates))

    for each in candidates:
        section = _SECTIONS.get(each.value.quantity)
        if not section or not _is_whole(each) or _subject(each.value) in present:
            continue
        # Two of our own meters are two different meters, such as for cold and hot water.
        if others := others_in(section, {*own, *other_meters}):
            result.blocked[each.statistic_id] = others[0]
        else:
            prices = dict.fromkeys(("stat_cost", "entity_energy_price", "number_energy_price"))
            result.sources.append({"type": section, _FROM: each.statistic_id, **prices})
            result.added.append(each.statistic_id)
    return result


def counted_twice(
    candidates: Sequence[Candidate], preferences: Mapping[str, Any]
) -> list[tuple[str, str]]:
    """Return the pairs of counted statistics of which the first includes the second."""
    used = _counted(preferences.get("energy_sources", []))
    counted = sorted(
        (each for each in candidates if each.statistic_id in used and each.value.is_total),
        key=lambda each: (bool(each.value.detail), each.is_hourly),
    )
    return [
        (whole.statistic_id, part.statistic_id)
        for whole, part in combinations(counted, 2)
        if _subject(whole.value) == _subject(part.value) and not whole.value.detail
    ]


def _subject(value: Value) -> object:
    """Return what a total shares with its tariffs, its phases and its hourly statistic."""
    is_import = value.quantity is Quantity.ENERGY_ABSOLUTE
    return Quantity.ENERGY_IMPORT if is_import else value.quantity, value.submeter


def _counted(sources: Sequence[Source]) -> set[str]:
    # The source "home" only compares, and adds nothing to the totals.
    summed = (source for source in sources if source["type"] != "home")
    return {source[key] for source in summed for key in (_FROM, _TO) if source.get(key)}


def _individual_devices(preferences: Mapping[str, Any]) -> set[str]:
    lists = (each for key, each in preferences.items() if key.startswith("device_consumption"))
    return {device["stat_consumption"] for devices in lists for device in devices}


def _is_whole(candidate: Candidate) -> bool:
    return candidate.is_enabled and not candidate.value.detail


def _of(candidates: Sequence[Candidate], quantity: Quantity) -> list[Candidate]:
    return [
        each
        for each in candidates
        if each.value.quantity is quantity and each.is_enabled and not each.value.submeter
    ]


def _grid_totals(
    candidates: Sequence[Candidate], *, by_tariff: bool
) -> tuple[list[Candidate], list[Candidate]]:
    def totals(quantity: Quantity) -> list[Candidate]:
        found = _of(candidates, quantity)
        whole = sorted(filter(_is_whole, found), key=lambda each: not each.is_hourly)[:1]
        tariffs = [c for c in found if c.value.detail[:1] == "T" and c.value.detail[1:].isdigit()]
        return (tariffs or whole) if by_tariff else (whole or tariffs)

    imports, exports = totals(Quantity.ENERGY_IMPORT), totals(Quantity.ENERGY_EXPORT)
    # An absolute total adds both directions, so it is the import only where nothing else is known.
    return imports or ([] if exports else totals(Quantity.ENERGY_ABSOLUTE)), exports


def _power(candidates: Sequence[Candidate]) -> dict[str, str]:
    net, inward, outward = (
        next((each.statistic_id for each in _of(candidates, quantity) if _is_whole(each)), None)
        for quantity in (Quantity.POWER, Quantity.POWER_IMPORT, Quantity.POWER_EXPORT)
    )
    if not net and inward and outward:
        return {"stat_rate_from": inward, "stat_rate_to": outward}
    return {"stat_rate": single} if (single := net or inward) else {}


def _add_grid(
    result: Additions, imports: list[str], exports: list[str], power: dict[str, str]
) -> None:
    sources = [{"type": "grid", _FROM: i, _TO: e} for i, e in zip_longest(imports, exports)]
    result.sources += sources
    result.added += [*imports, *exports]
    if sources and power:
        sources[0]["power_config"] = power
        result.added += power.values()
