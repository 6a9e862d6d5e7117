"""Decides what of a reading may be published."""

from dataclasses import replace
from decimal import Decimal

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from .const import CONF_SCALES, CONF_SERIAL, CONF_TRANSFORMER_RATIO, LOGGER
from .devices import async_register_devices
from .issues import async_clear_issue, async_raise_issue, plain_text
from .memory import Memory
from .metering.errors import Fault, MeterError
from .metering.reading import Reading, Value
from .statistics import Statistics


class Publisher:
    """Checks whose reading it is, scales it, and holds doubtful totals back."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry, memory: Memory) -> None:
        """Start with an empty memory."""
        self.values: dict[str, Value] = {}
        self.held: set[str] = set()
        self.has_break = False
        self._hass = hass
        self._entry = entry
        self._memory = memory
        self._statistics = Statistics(hass, entry, memory)
        self._ratio = Decimal(str(entry.options.get(CONF_TRANSFORMER_RATIO, 1))).normalize()
        self._is_foreign = False

    async def async_load(self) -> None:
        """Take up the stored reading, so that the entities exist before the meter answers."""
        memory = self._memory
        await memory.async_load(float(self._ratio))
        scaling = {"ratio": float(self._ratio), **self._entry.options.get(CONF_SCALES, {})}
        if memory.notes.scaling not in (None, scaling):
            memory.totals.rescale()
            memory.notes.tried_at = None
        memory.notes.scaling = scaling
        self._keep(memory.reading)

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
        self.has_break = False
        reading = reading.with_ratio(self._ratio)
        reading = replace(reading, values=tuple(self._judged(v, time) for v in reading.values))
        if reading.closes_hour:
            confirmed = tuple(value for value in reading.values if value.identity not in self.held)
            self._statistics.async_close_hour(replace(reading, values=confirmed))
        known = reading.after(self._memory.reading)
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

    def _check_identity(self, reading: Reading) -> None:
        expected = self._entry.data.get(CONF_SERIAL)
        # A short list does not say whose it is, so it shares the fate of the last long one.
        if expected and (reading.serial or not reading.partial):
            self._is_foreign = reading.serial != expected
            if not self._is_foreign:
                async_clear_issue(self._hass, self._entry, Fault.OTHER_METER)
            elif reading.serial:
                serials = {"expected": plain_text(expected), "found": plain_text(reading.serial)}
                async_raise_issue(self._hass, self._entry, Fault.OTHER_METER.value, None, **serials)
        if self._is_foreign:
            raise MeterError(Fault.OTHER_METER)

    def _judged(self, value: Value, time: float) -> Value:
        if not value.is_total or value.value is None:
            return value
        publish, step = self._memory.totals.judge(value, time)
        if not publish:
            LOGGER.debug("Holding back %s of %s: %s", value.name, self._entry.title, value.value)
            self.held.add(value.identity)
            return self.values.get(value.identity) or replace(value, value=None)
        self.held.discard(value.identity)
        if step:
            LOGGER.info("%s of %s went from %s to %s", value.name, self._entry.title, *step[:2])
            self._statistics.async_note_step(value, step)
            self.has_break = True
        return value


def _devices(reading: Reading | None) -> object:
    return reading and (reading.title, reading.firmware, {v.submeter for v in reading.values})
