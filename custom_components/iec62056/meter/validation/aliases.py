"""Keeps entities and statistics with their register when its meaning is corrected or taught."""

from collections.abc import Mapping
from dataclasses import replace

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ...const import CONF_FORMER_IDS
from ...metering import Quantity, Reading, Role, Value
from ...metering.checks.healing import Healing
from ...metering.checks.meanings import taught_codes
from ...metering.model.status import equipment_id
from ..registry.devices import async_sensor_id
from ..statistics.corrections import Statistics
from ..store import Memory


class Continuity:
    """Matches a stored value to the new one by its address, which no correction changes."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, memory: Memory, statistics: Statistics
    ) -> None:
        """Look after the entities of this entry."""
        self._hass = hass
        self._entry = entry
        self._memory = memory
        self._statistics = statistics

    @callback
    def async_load(self, meanings: Mapping[str, str]) -> None:
        """Note what is yet to be matched, and drop what the user has since taught or undone."""
        notes, reading = self._memory.notes, self._memory.reading
        if notes.unmatched is None:
            notes.unmatched = [value.identity for value in reading.values] if reading else []
        if notes.replacements != (count := len(self._entry.data.get(CONF_FORMER_IDS, ()))):
            self._begin_with_new_meter(count)
        changed = taught_codes(text for _, text in notes.meanings.items() ^ meanings.items())
        taught = taught_codes(meanings.values())
        notes.meanings = dict(meanings)
        if reading is None or not changed:
            return
        notes.tried_at = None
        for value in reading.values:
            if value.key in changed:
                self._memory.totals.rescale(value)
        self._memory.reading = replace(
            reading, values=tuple(v for v in reading.values if v.key not in changed)
        )
        registry = er.async_get(self._hass)
        for code in changed:
            if code in taught:
                self._async_enable(code)
            elif entity_id := async_sensor_id(self._hass, self._entry, code):
                registry.async_remove(entity_id)

    @callback
    def async_adopt(self, reading: Reading, known: dict[str, Value]) -> Reading:
        """Return a reading under the identities that its entities have.

        A known value whose meaning has changed is taken out of `known`, and its entity made anew.
        """
        notes = self._memory.notes
        if notes.is_new_meter:
            self._async_match_new_meter(reading, known)
        # A raw register gets its meaning when the user gives a scale, or physics relents.
        if named := [v.identity for v in reading.values if _is_named(known.get(v.identity), v)]:
            notes.unmatched = [*(notes.unmatched or ()), *named]
        if notes.unmatched:
            self._async_match(reading, known)
        if notes.former_identities or notes.former_serials:
            reading = replace(reading, values=tuple(map(self._as_before, reading.values)))
        return reading

    @callback
    def async_signed(self, value: Value, known: dict[str, Value]) -> Value:
        """Let an import that has once been negative be net power for good."""
        before = known.get(value.identity)
        if before and (before.quantity, value.quantity) == (Quantity.POWER_IMPORT, Quantity.POWER):
            self._hass.config_entries.async_schedule_reload(self._entry.entry_id)
        elif before and (before.quantity, value.quantity) == (
            Quantity.POWER,
            Quantity.POWER_IMPORT,
        ):
            return replace(value, quantity=Quantity.POWER)
        return value

    def _begin_with_new_meter(self, count: int) -> None:
        memory, notes = self._memory, self._memory.notes
        notes.replacements, notes.is_new_meter, notes.meanings = count, True, {}
        notes.tried_at = notes.fault = notes.refused_password = notes.readout_seconds = None
        notes.unmatched, notes.former_identities, memory.healing = [], {}, Healing()
        for value in memory.reading.values if memory.reading else ():
            if not value.submeter:
                memory.totals.rescale(value)

    @callback
    def _async_match_new_meter(self, reading: Reading, known: dict[str, Value]) -> None:
        """Match by what is measured: another protocol has other keys for heat, water and gas."""
        notes = self._memory.notes
        sent = {value.identity for value in reading.values}
        left: dict[tuple[Quantity, str], str] = {
            (old.quantity, old.detail): name
            for name, old in known.items()
            if old.quantity is not Quantity.REGISTER and not old.submeter and name not in sent
        }
        for new in reading.values:
            is_unknown = new.identity not in known and new.role is not Role.HIDDEN
            if (
                is_unknown
                and not new.submeter
                and (name := left.pop((new.quantity, new.detail), None))
            ):
                notes.former_identities[new.identity] = name
        notes.is_new_meter = False
        # What only the old meter sent must not be filled in beside the new one's.
        self._memory.reading = None

    def _as_before(self, value: Value) -> Value:
        notes = self._memory.notes
        if value.submeter and (serial := notes.former_serials.get(value.submeter.serial)):
            value = replace(value, submeter=replace(value.submeter, serial=serial))
        former = notes.former_identities.get(value.identity)
        if former is None and value.identity in notes.former_identities.values():
            former = f"{value.identity}_new"  # Another register's entity has that name.
        return replace(value, alias=former) if former else value

    @callback
    def _async_match(self, reading: Reading, known: dict[str, Value]) -> None:
        notes = self._memory.notes
        waiting = {name: known[name] for name in notes.unmatched or () if name in known}
        values = [value for value in reading.values if value.role is not Role.HIDDEN]
        pairs, moved = [], []
        for new in values:
            old = waiting.get(new.identity)
            if old and (old.address == new.address or old.submeter):
                pairs.append((waiting.pop(new.identity), new))
            else:
                moved.append(new)
        for new in moved:
            same = [name for name, old in waiting.items() if _is_same_register(old, new)]
            pairs += [(waiting.pop(name), new) for name in same[:1]]
        # Only a meter with several lists can have more to come.
        notes.unmatched = list(waiting) if reading.partial else []
        corrected = [(old, new) for old, new in pairs if _look(old) != _look(new)]
        for old, new in corrected:
            self._async_correct(old, new)
            del known[old.identity]
        if corrected:
            self._hass.config_entries.async_schedule_reload(self._entry.entry_id)

    @callback
    def _async_correct(self, old: Value, new: Value) -> None:
        notes = self._memory.notes
        if old.submeter and new.submeter and old.submeter.serial != new.submeter.serial:
            notes.former_serials[new.submeter.serial] = old.submeter.serial
            new = replace(new, submeter=replace(new.submeter, serial=old.submeter.serial))
        if old.identity != new.identity:
            notes.former_identities[new.identity] = old.identity
        if old.quantity is Quantity.REGISTER and new.role is Role.MAIN:
            self._async_enable(old.identity)
        self._statistics.async_correct_unit(old, new)

    @callback
    def _async_enable(self, identity: str) -> None:
        """Turn on a sensor that was off only because nobody knew what it was."""
        registry = er.async_get(self._hass)
        entity_id = async_sensor_id(self._hass, self._entry, identity)
        if (
            entity_id
            and registry.entities[entity_id].disabled_by is er.RegistryEntryDisabler.INTEGRATION
        ):
            registry.async_update_entity(entity_id, disabled_by=None)


def _is_named(old: Value | None, new: Value) -> bool:
    was_raw = old is not None and old.quantity is Quantity.REGISTER and old.address == new.address
    return was_raw and new.role is Role.MAIN and new.quantity is not Quantity.REGISTER


def _look(value: Value) -> object:
    return value.identity, value.quantity, value.detail


def _is_same_register(old: Value, new: Value) -> bool:
    """Tell a correction from a submeter that has been replaced."""
    if old.address != new.address or bool(old.unit and not new.unit):
        return False
    if not (old.submeter and new.submeter):
        return True
    return equipment_id(old.submeter.serial) == new.submeter.serial
