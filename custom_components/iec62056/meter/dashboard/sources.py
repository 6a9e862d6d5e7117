"""Which sources a meter adds to the Energy dashboard. Pure.

Nothing is added that could count energy twice or in the wrong place. Only a source of this meter
that has no price is ever replaced, and only in order to give it a price.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, zip_longest
from typing import Any, NamedTuple

from ...metering import Quantity, Value
from ...metering.model.tariffs import tariff_number

type Source = Mapping[str, Any]
type Price = float | str  # A number or an entity id.

_FROM, _TO = "stat_energy_from", "stat_energy_to"
# The dashboard has no section for heat, and its gas section takes energy units.
_SECTIONS = {Quantity.GAS: "gas", Quantity.HEAT_ENERGY: "gas", Quantity.WATER: "water"}
_PRICE_FIELDS = {
    Quantity.ENERGY_EXPORT: "price_export",
    Quantity.GAS: "price_gas",
    Quantity.HEAT_ENERGY: "price_heat",
    Quantity.WATER: "price_water",
}
_GRID_TOTALS = (Quantity.ENERGY_IMPORT, Quantity.ENERGY_EXPORT, Quantity.ENERGY_ABSOLUTE)
# A source's keys for a cost statistic, a price entity and a fixed price.
IMPORT_KEYS = ("stat_cost", "entity_energy_price", "number_energy_price")
_EXPORT_KEYS = ("stat_compensation", "entity_energy_price_export", "number_energy_price_export")


class Candidate(NamedTuple):
    """A statistic of one of the meter's values."""

    statistic_id: str
    value: Value
    cost_id: str | None = None  # Only the external statistic "(hourly)" has this.
    is_enabled: bool = True
    is_recorded: bool = True

    @property
    def price_field(self) -> str:
        """The name of the form's field for this statistic's price."""
        number = tariff_number(self.value)
        return _PRICE_FIELDS.get(self.value.quantity, f"price_{number}" if number else "price")


class LeftOut(NamedTuple):
    """Why a statistic is not added, and the other statistic that is in the way."""

    reason: str
    other: str = ""


@dataclass(frozen=True)
class Situation:
    """The meter's statistics, and the dashboard as it is."""

    candidates: Sequence[Candidate]
    preferences: Mapping[str, Any]
    other_meters: Mapping[str, bool]  # Our other meters' sensors, and whether each is in energy.
    is_producer: bool = False
    named_tariffs: Collection[int] = ()  # The numbers of the tariffs whose meaning is known.

    @property
    def sources(self) -> list[Source]:
        """The dashboard's sources."""
        return list(self.preferences.get("energy_sources", ()))

    def without_unpriced(self, sections: Collection[str]) -> Situation:
        """Leave the meter's sources out of each of these sections in which none has a price."""
        own = {name for each in self.candidates for name in (each.statistic_id, each.cost_id)}
        sources = self.sources
        for section in sections:
            ours = [s for s in sources if s["type"] == section and _counted([s]) & own]
            if all(_is_plain(source, own) for source in ours):
                sources = [source for source in sources if source not in ours]
        return replace(self, preferences={**self.preferences, "energy_sources": sources})


@dataclass
class Additions:
    """The new sources, and what the user is told."""

    sources: list[Source] = field(default_factory=list)
    totals: list[Candidate] = field(default_factory=list)  # What `added` has besides power.
    added: list[str] = field(default_factory=list)
    present: list[str] = field(default_factory=list)  # In the dashboard already.
    left_out: dict[str, LeftOut] = field(default_factory=dict)


def section_of(price_field: str) -> str:
    """Return the section of the dashboard that a price is for."""
    sections = {_PRICE_FIELDS[quantity]: section for quantity, section in _SECTIONS.items()}
    return sections.get(price_field, "grid")


def plan(situation: Situation, prices: Mapping[str, Price], *, by_tariff: bool) -> Additions:
    """Plan the sources. `prices` is by the name of the form's field."""
    candidates, used = situation.candidates, used_statistics(situation.preferences)
    result = Additions(present=[c.statistic_id for c in candidates if c.statistic_id in used])
    present = {_subject(each.value) for each in candidates if each.statistic_id in used}
    imports, exports = (
        [each for each in totals if _subject(each.value) not in present]
        for totals in _grid_totals(candidates, by_tariff=by_tariff)
    )
    imports, exports = (
        [each for each in totals if _is_taken(result, each, _grid_doubt(situation, used))]
        for totals in (imports, exports)
    )
    for imported, exported in zip_longest(imports, exports):
        source = {"type": "grid", _FROM: None, _TO: None}
        source |= _priced(imported, _FROM, IMPORT_KEYS, prices)
        result.sources.append(source | _priced(exported, _TO, _EXPORT_KEYS, prices))
    has_power = any(s["type"] == "grid" and s.get("stat_rate") for s in situation.sources)
    if result.sources and not has_power and (power := _power(candidates)):
        result.sources[0] = {**result.sources[0], "power_config": power}
        result.added += power.values()

    for each in candidates:
        section = _SECTIONS.get(each.value.quantity)
        is_new = section and _is_whole(each) and _subject(each.value) not in present
        if is_new and _is_taken(result, each, _section_doubt(situation, result, each)):
            result.sources.append({"type": section, **_priced(each, _FROM, IMPORT_KEYS, prices)})
    return result


def used_statistics(preferences: Mapping[str, Any]) -> set[str]:
    """Return the energy statistics that the dashboard has, in any role."""
    lists = (each for key, each in preferences.items() if key.startswith("device_consumption"))
    devices = {device["stat_consumption"] for devices in lists for device in devices}
    return _used(preferences.get("energy_sources", ())) | devices


def has_tariffs(situation: Situation) -> bool:
    """Return whether the import has at least two tariffs that are named or have counted."""
    tariffs = _grid_totals(situation.candidates, by_tariff=True)[0]
    named = situation.named_tariffs
    return sum(tariff_number(c.value) in named or bool(c.value.value) for c in tariffs) > 1


def counted_twice(situation: Situation) -> list[tuple[str, str]]:
    """Return the pairs of counted statistics of which the first includes the second."""
    counted = sorted(
        _counted_totals(situation), key=lambda c: (bool(c.value.detail), bool(c.cost_id))
    )
    return [
        (whole.statistic_id, part.statistic_id)
        for whole, part in combinations(counted, 2)
        if _subject(whole.value) == _subject(part.value) and not whole.value.detail
    ]


def counted_tariffs(situation: Situation) -> dict[Candidate, list[Candidate]]:
    """Return each total of which the dashboard has only tariffs, with those tariffs."""
    counted, found = _counted_totals(situation), {}
    for whole in situation.candidates:
        parts = [c for c in counted if _subject(c.value) == _subject(whole.value)]
        is_total = whole.value.is_total and not (whole.value.detail or whole.cost_id)
        own = [c for c in parts if c.value.quantity is whole.value.quantity]
        tariffs = [c for c in own if tariff_number(c.value)]
        if is_total and parts and parts == tariffs:
            found[whole] = parts
    return found


def _is_taken(result: Additions, total: Candidate, doubt: LeftOut | None) -> bool:
    if doubt := doubt or (None if total.is_recorded else LeftOut("excluded")):
        result.left_out[total.statistic_id] = doubt
        return False
    result.totals.append(total)
    result.added.append(total.statistic_id)
    return True


def _grid_doubt(situation: Situation, used: set[str]) -> LeftOut | None:
    grid = _counted([source for source in situation.sources if source["type"] == "grid"])
    totals = [c.statistic_id for c in situation.candidates if c.value.quantity in _GRID_TOTALS]
    if elsewhere := [name for name in totals if name in used - grid]:
        return LeftOut("other_role", elsewhere[0])
    if situation.is_producer:
        return LeftOut("producer")
    others = sorted(grid.difference(each.statistic_id for each in situation.candidates))
    return LeftOut("blocked", others[0]) if others else None


def _section_doubt(situation: Situation, result: Additions, total: Candidate) -> LeftOut | None:
    # Two of our own meters are two different meters, such as for cold and hot water.
    is_energy = {**situation.other_meters}
    is_energy |= {
        c.statistic_id: c.value.quantity is Quantity.HEAT_ENERGY for c in situation.candidates
    }
    section = _SECTIONS[total.value.quantity]
    for name in sorted(
        _counted([s for s in (*situation.sources, *result.sources) if s["type"] == section])
    ):
        if name not in is_energy:
            return LeftOut("blocked", name)
        if is_energy[name] != is_energy[total.statistic_id]:
            return LeftOut("other_unit", name)  # The dashboard would add m³ and kWh up.
    return None


def _priced(
    total: Candidate | None, key: str, keys: Sequence[str], prices: Mapping[str, Price]
) -> dict[str, Any]:
    if total is None:
        return {}
    price = prices.get(total.price_field)
    priced: dict[str, Any] = {key: total.statistic_id, **dict.fromkeys(keys)}
    if price is not None and total.cost_id:
        priced[keys[0]] = total.cost_id
    elif price is not None:
        priced[keys[1] if isinstance(price, str) else keys[2]] = price
    return priced


def _is_plain(source: Source, own: Collection[str | None]) -> bool:
    """Return whether a source has no name, no price, and no statistic but the meter's own."""
    names = [source.get(key) for key in (_FROM, _TO, *IMPORT_KEYS, *_EXPORT_KEYS, "name")]
    names += source.get("power_config", {"stat_rate": source.get("stat_rate")}).values()
    return all(name is None or name in own for name in names)


def _subject(value: Value) -> object:
    """Return what a total shares with its tariffs, its phases and its hourly statistic."""
    is_import = value.quantity is Quantity.ENERGY_ABSOLUTE
    return Quantity.ENERGY_IMPORT if is_import else value.quantity, value.submeter


def _used(sources: Sequence[Source]) -> set[str]:
    """Return the energy statistics in any role, such as each direction of a battery."""
    return {
        n for source in sources for key, n in source.items() if key.startswith("stat_energy") and n
    }


def _counted(sources: Sequence[Source]) -> set[str]:
    # The source "home" only compares, and adds nothing to the totals.
    return _used([source for source in sources if source["type"] != "home"])


def _counted_totals(situation: Situation) -> list[Candidate]:
    counted = _counted(situation.sources)
    return [c for c in situation.candidates if c.statistic_id in counted and c.value.is_total]


def _is_whole(candidate: Candidate) -> bool:
    return candidate.is_enabled and not candidate.value.detail


def _of(candidates: Sequence[Candidate], quantity: Quantity) -> list[Candidate]:
    return [
        each for each in candidates if each.value.quantity is quantity and not each.value.submeter
    ]


def _grid_totals(
    candidates: Sequence[Candidate], *, by_tariff: bool
) -> tuple[list[Candidate], list[Candidate]]:
    def totals(quantity: Quantity) -> list[Candidate]:
        found = _of(candidates, quantity)
        whole = sorted(filter(_is_whole, found), key=lambda each: not each.cost_id)[:1]
        tariffs = [each for each in found if tariff_number(each.value)]
        tariffs.sort(key=lambda each: tariff_number(each.value) or 0)
        usable = [each for each in tariffs if each.is_enabled and each.is_recorded]
        # Tariffs with one of them missing would show too little.
        is_complete = all(each in usable or not each.value.value for each in tariffs)
        if usable and is_complete and (by_tariff or not (whole and whole[0].is_recorded)):
            return usable
        return whole or [each._replace(is_recorded=False) for each in tariffs if each.is_enabled]

    imports, exports = totals(Quantity.ENERGY_IMPORT), totals(Quantity.ENERGY_EXPORT)
    # An absolute total adds both directions, so it is the import only where nothing else is known.
    return imports or ([] if exports else totals(Quantity.ENERGY_ABSOLUTE)), exports


def _power(candidates: Sequence[Candidate]) -> dict[str, str]:
    net, inward, outward = (
        next(
            (c.statistic_id for c in _of(candidates, quantity) if _is_whole(c) and c.is_recorded),
            None,
        )
        for quantity in (Quantity.POWER, Quantity.POWER_IMPORT, Quantity.POWER_EXPORT)
    )
    if not net and inward and outward:
        return {"stat_rate_from": inward, "stat_rate_to": outward}
    return {"stat_rate": single} if (single := net or inward) else {}
