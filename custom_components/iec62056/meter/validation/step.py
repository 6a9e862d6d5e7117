"""Decides what of a reading may be published."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_SCAN_INTERVAL
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.issue_registry import IssueSeverity

from ...common.issues import async_clear_issue, async_raise_issue, plain_text
from ...const import CONF_MEANINGS, CONF_SCALES, CONF_SERIAL, CONF_TRANSFORMER_RATIO, LOGGER
from ...metering.checks.freshness import Freshness
from ...metering.checks.meanings import taught_codes
from ...metering.checks.scale import COMPARED_KEYS, ScaleCheck
from ...metering.model.errors import Fault, MeterError
from ...metering.model.quantities import DIMENSIONS, Dimension, Quantity
from ...metering.model.reading import Reading, Value
from ..registry.devices import async_register_devices
from ..registry.replacement import async_take_over_registry
from ..registry.submeters import async_note_submeters
from ..statistics.corrections import Statistics
from ..statistics.history.plans import Gap
from ..store import Memory
from .aliases import Continuity
from .calculated import CalculatedPowers

_WRONG_SCALE, _MISFIT, _LOCKED = "wrong_scale", "totals_misfit", "meter_locked"


class Publisher:
    """Checks whose reading it is, scales it, and holds doubtful totals back."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, memory: Memory) -> None:
        """Start with an empty memory."""
        self.values: dict[str, Value] = {}
        self.held: set[str] = set()
        self._broken: set[str] = set()
        # From each total's last reading to the one before, where there is no break between them.
        self.spans: dict[str, Gap] = {}
        self._hass = hass
        self._entry = entry
        self._memory = memory
        self._statistics = Statistics(hass, entry, memory)
        self._continuity = Continuity(hass, entry, memory, self._statistics)
        self.meanings: dict[str, str] = entry.options.get(CONF_MEANINGS, {})
        self._taught = taught_codes(self.meanings.values())
        self.ratio = Decimal(str(entry.options.get(CONF_TRANSFORMER_RATIO, 1))).normalize()
        self.scales: dict[str, int] = entry.data.get(CONF_SCALES, {}) | entry.options.get(
            CONF_SCALES, {}
        )
        self._energy_scale = self.scales.get("energy")
        self._scale_check, self._freshness = ScaleCheck(), Freshness()
        self._is_foreign = self._is_locked = False
        self._last_sent: Reading | None = None
        self.powers = CalculatedPowers(float(self.ratio), entry.options[CONF_SCAN_INTERVAL])

    @property
    def has_break(self) -> bool:
        """Whether the last reading has confirmed a break in a total."""
        return bool(self._broken)

    async def async_load(self) -> None:
        """Take up the stored reading, so that the entities exist before the meter answers."""
        memory = self._memory
        await memory.async_load(float(self.ratio))
        scaling = {"ratio": float(self.ratio), "energy": self._energy_scale}
        if memory.reading and memory.notes.scaling != scaling:
            memory.notes.tried_at = None
            for value in memory.reading.values:
                if not value.submeter:
                    memory.totals.rescale(value)
        memory.notes.scaling = scaling
        async_take_over_registry(self._hass, self._entry)
        self._continuity.async_load(self.meanings)
        self._keep(memory.reading)

    def as_sent(self) -> Reading | None:
        """Return what is known of the meter, without the transformer's ratio."""
        return self._memory.reading and self._memory.reading.with_ratio(1 / self.ratio)

    async def async_continue_statistics(self, reading: Reading) -> None:
        """Judge a meter that is added again against the statistics that it has left behind."""
        for value in reading.values:
            if value.is_total and (point := await self._statistics.async_left_behind(value)):
                self._memory.totals.seed(value, point)

    @callback
    def async_forget_present_values(self) -> None:
        """Keep only the totals, which stay true however old they are."""
        if reading := self._memory.reading:
            values = (v if v.is_total else replace(v, value=None) for v in reading.values)
            self._keep(replace(reading, values=tuple(values)))

    @callback
    def async_accept(self, reading: Reading, time: float) -> Reading:
        """Return what is now known of the meter. Raise if the reading is another's."""
        self._check_identity(reading)
        self._note_lock(reading)
        reading = self._continuity.async_adopt(reading, self.values)
        reading = self._with_fitting_totals(reading, time)
        self._broken.clear()
        self.spans.clear()
        sent, reading = reading, reading.with_ratio(self.ratio)
        reading = replace(reading, values=tuple(self._judged(v, time) for v in reading.values))
        self.powers.add(sent, time, self.held, self._broken)
        if reading.closes_hour:
            confirmed = tuple(value for value in reading.values if value.identity not in self.held)
            self._statistics.async_close_hour(replace(reading, values=confirmed))
        known = self._freshness.without_stale(reading.after(self._memory.reading), reading, time)
        self._keep(known)
        self._memory.notes.read_at = time
        self._memory.async_changed(urgent=self.has_break or reading.closes_hour)
        return known

    def _keep(self, reading: Reading | None) -> None:
        before, self._memory.reading = self._memory.reading, reading
        is_first = not self.values
        self.values = {value.identity: value for value in reading.values} if reading else {}
        if is_first or _devices(before) != _devices(reading):
            async_register_devices(self._hass, self._entry, reading)
            if reading:
                async_note_submeters(self._hass, self._entry, self._memory, reading)

    def _check_identity(self, reading: Reading) -> None:
        expected = self._entry.data.get(CONF_SERIAL)
        # A short list does not say whose it is, so it shares the fate of the last long one.
        if expected and (reading.serial or not reading.partial):
            self._is_foreign = not reading.is_from(expected)
            if not self._is_foreign:
                async_clear_issue(self._hass, self._entry, Fault.OTHER_METER)
            elif reading.serial:
                async_raise_issue(
                    self._hass,
                    self._entry,
                    Fault.OTHER_METER.value,
                    {
                        "entry_id": self._entry.entry_id,
                        "serial": reading.serial,
                        "meter_id": reading.meter_id,
                    },
                    expected=plain_text(expected),
                    found=plain_text(reading.serial),
                )
        if self._is_foreign:
            raise MeterError(Fault.OTHER_METER)

    def _note_lock(self, reading: Reading) -> None:
        before, self._last_sent = self._last_sent, reading
        is_locked = reading.is_locked and (self._is_locked or not _only_rose(before, reading))
        if is_locked and not self._is_locked:
            async_raise_issue(self._hass, self._entry, _LOCKED, severity=IssueSeverity.WARNING)
        elif self._is_locked and not is_locked:
            async_clear_issue(self._hass, self._entry, _LOCKED)
        self._is_locked = is_locked

    def _with_fitting_totals(self, reading: Reading, time: float) -> Reading:
        """Withhold totals whose meaning or scale is assumed, while the power contradicts them."""
        check = self._scale_check
        if self._energy_scale is None and self._taught.isdisjoint(COMPARED_KEYS):
            return reading
        check.add(reading, time)
        if not check.is_misfit:
            for kind in (_WRONG_SCALE, _MISFIT):
                async_clear_issue(self._hass, self._entry, kind)
            return reading
        if check.excess and self._energy_scale is not None and not self.meanings:
            exponent = self._energy_scale - check.excess
            fix: dict[str, Any] = {"entry_id": self._entry.entry_id, "exponent": exponent}
            async_raise_issue(self._hass, self._entry, _WRONG_SCALE, fix, size=f"{10**exponent:g}")
        else:
            async_raise_issue(self._hass, self._entry, _MISFIT)
        values = (replace(v, value=None) if _is_assumed_energy(v) else v for v in reading.values)
        return replace(reading, values=tuple(values))

    def _judged(self, value: Value, time: float) -> Value:
        value, known = (
            self._continuity.async_signed(value, self.values),
            self.values.get(value.identity),
        )
        if known and value.quantity is Quantity.REGISTER and known.quantity is not value.quantity:
            return replace(known, value=None)  # One odd line must not change what a sensor is.
        if not value.is_total or value.value is None:
            return value
        totals = self._memory.totals
        before, (publish, step) = totals.last(value), totals.judge(value, time)
        if not publish:
            LOGGER.debug("Holding back %s of %s: %s", value.name, self._entry.title, value.value)
            self.held.add(value.identity)
            return known or replace(value, value=None)
        self.held.discard(value.identity)
        if step:
            LOGGER.info("%s of %s went from %s to %s", value.name, self._entry.title, *step[:2])
            self._statistics.async_note_step(value, step)
            self._broken.add(value.identity)
        elif before and (after := totals.last(value)):
            self.spans[value.key] = Gap(before, after, totals.resolution(value))
        return value


def _only_rose(before: Reading | None, after: Reading) -> bool:
    """Tell a meter that never sends a power, and whose totals happen to be whole, from a lock."""
    if before is None or len(before.values) != len(after.values):
        return False
    return all(
        not (isinstance(old.value, Decimal) and old.is_total)
        or (isinstance(new.value, Decimal) and new.value >= old.value)
        for old, new in zip(before.values, after.values, strict=True)
    )


def _is_assumed_energy(value: Value) -> bool:
    return value.is_assumed and DIMENSIONS.get(value.quantity) is Dimension.ENERGY


def _devices(reading: Reading | None) -> object:
    return reading and (reading.title, reading.firmware, {v.submeter for v in reading.values})
