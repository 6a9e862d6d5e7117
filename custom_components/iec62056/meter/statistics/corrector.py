"""Keeps a meter's corrections, and carries them out once the recorder has compiled their rows.

`corrections.py` has the states and the rule. Without an open correction, nothing is read.
"""

import asyncio
from contextlib import suppress
from dataclasses import replace

from homeassistant.components.recorder import is_entity_recorded
from homeassistant.const import EVENT_RECORDER_5MIN_STATISTICS_GENERATED
from homeassistant.core import callback
from homeassistant.helpers import entity_registry as er

from ...common.clock import now
from ...common.storage import UNREADABLE, Json, read_record
from ...const import CONF_CORRECT_STATISTICS, LOGGER
from ...metering import Value
from ...metering.checks.totals import Cause, Jump, fastest_rise, is_same
from ...metering.model.history import HOUR, hour_of
from ...metering.model.quantities import DIMENSIONS
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.devices import async_enabled_sensor_id, async_sensor_id
from . import activity
from .corrections import (
    RESUMED,
    Adjustment,
    Correction,
    Findings,
    Status,
    cost_adjustments,
    hourly_cost_adjustments,
)
from .hourly import LIST_SECONDS, hourly_id
from .hourly_cost import cost_id
from .prices import Prices
from .recorder import Statistic, async_statistic

_FIRST_STATUS = {Cause.UNEXPLAINED: Status.TO_ASK, Cause.FALL: Status.LEFT}
_JUMPS_KEPT = 100


class Corrector:
    """The corrections of one meter's totals."""

    def __init__(self, coordinator: MeterCoordinator, prices: Prices) -> None:
        """Restore the corrections, and follow the meter's readings."""
        self._coordinator, self._prices = coordinator, prices
        self._hass, self._entry = hass, entry = coordinator.hass, coordinator.config_entry
        self._is_on = entry.options.get(CONF_CORRECT_STATISTICS, True)
        self._shown_at: dict[str, float] = {}
        self._sent: dict[Correction, list[Adjustment]] = {}
        self._lock = asyncio.Lock()
        self.log: list[Correction] = []
        for stored in coordinator.store.corrections:
            with suppress(*UNREADABLE):
                self.log.append(read_record(Correction, {"is_shown": True} | stored))
        coordinator.async_subscribe(self.async_note)
        entry.async_on_unload(
            hass.bus.async_listen(EVENT_RECORDER_5MIN_STATISTICS_GENERATED, self._async_schedule)
        )

    def is_open(self, identity: str) -> bool:
        """Return whether a total's rows may be about to change."""
        return self._is_on and any(each.is_open for each in self._of(identity))

    @callback
    def async_take_out(self, identity: str, time: float) -> bool:
        """Take out a jump that a repair has asked about. Return False if the jump is forgotten."""
        found = [c for c in self._of(identity) if c.time == time and c.status == Status.LEFT]
        for each in found:
            each.status = Status.TO_DO
        self._async_save()
        self._async_schedule()
        return bool(found)

    @callback
    def async_note(self, data: MeterData) -> None:
        """Note a reading's jumps, and the totals that are shown again after a silence."""
        time, count = now(), len(self.log)
        for value, jump in data.jumps:
            self._add(value, jump)
        for name, value in data.values.items():
            if not (value.is_total and value.value is not None):
                continue
            shown_at, self._shown_at[name] = self._shown_at.get(name, 0), time
            if abs(time - shown_at) < HOUR or not (last := data.state.totals.last(value)):
                continue
            ratio = 1 if value.submeter else float(self._coordinator.settings.ratio)
            if self._coordinator.is_new_entry and not shown_at and ratio != 1:
                # The meter may have had an entry without the ratio. Its rows will tell.
                self._add(value, Jump(last.total / ratio, last.total, 0, Cause.RESCALED, time))
            old = data.gaps[value.key].before.total if value.key in data.gaps else last.total
            if self._is_on and not self._is_disabled(name):
                for each in self._of(name):
                    each.is_shown = True
                self.log.append(Correction(name, time, old, last.total, 0, RESUMED, Status.TO_DO))
        if len(self.log) > count:
            self._async_save()
        if data.jumps:
            self._async_schedule()  # Only now can rows in the future show that the clock is behind.

    def _add(self, value: Value, jump: Jump) -> None:
        for each in self._of(value.identity) if self._is_on else ():
            is_wrong = jump.wrong_since is not None and each.time >= jump.wrong_since
            if is_wrong and each.status != Status.DONE and each.cause != RESUMED:
                each.status = Status.TO_DO
                activity.async_withdraw(self._hass, self._entry, each)
        entity_id = async_sensor_id(self._hass, self._entry, value.identity)
        price = self._prices.of_jump(entity_id, DIMENSIONS[value.quantity].base_unit, jump.time)
        if any(each.price is None and each.new == jump.old for each in self._of(value.identity)):
            price = None  # The cost sensor has not priced the total before this jump.
        status = _FIRST_STATUS.get(jump.cause, Status.TO_DO) if self._is_on else Status.LEFT
        # The config flow's reading is published some time after it was made.
        time = now() if jump.time == self._coordinator.data.state.read_at else jump.time
        is_shown = not self._is_disabled(value.identity)
        added = Correction(value.identity, time, *jump[:4], status, price, is_shown)
        if self._is_on and (
            earlier := next((c for c in self._of(value.identity) if not c.is_shown), None)
        ):
            self.log.remove(earlier)
            added = earlier.joined(added)
        self.log.append(added)

    def _is_disabled(self, identity: str) -> bool:
        arguments = self._hass, self._entry, identity
        return async_sensor_id(*arguments) != async_enabled_sensor_id(*arguments)

    @callback
    def _async_save(self) -> None:
        old = now() - 2 * HOUR
        kept = [c for c in self.log if c.cause != RESUMED or c.is_open or c.time > old]
        jumps = [each for each in kept if each.cause != RESUMED]
        self.log[:] = [each for each in kept if each not in jumps[:-_JUMPS_KEPT]]
        stored: list[Json] = [dict(vars(each)) for each in self.log]
        if stored != self._coordinator.store.corrections:
            self._coordinator.store.corrections = stored
            self._coordinator.store.async_changed(urgent=True)

    @callback
    def _async_schedule(self, _: object = None) -> None:
        if self._is_on and any(each.is_open for each in self.log):
            work = self._async_work()
            self._entry.async_create_background_task(self._hass, work, "sums", eager_start=False)

    async def _async_work(self) -> None:
        async with self._lock:
            for name in {each.identity for each in self.log if each.is_open}:
                try:
                    if await self._async_correct(name):
                        await self._async_correct(name)  # Read it back.
                except Exception as error:  # noqa: BLE001 (each database has errors of its own)
                    LOGGER.warning("Correcting %s is tried again: %r", self._entry.title, error)
            self._async_save()

    async def _async_correct(self, identity: str) -> bool:
        """Settle what can be settled of one total, and return whether anything was written."""
        hass, entry, value = self._hass, self._entry, self._coordinator.data.values.get(identity)
        entity_id = async_enabled_sensor_id(hass, entry, identity)
        if not (value and value.is_total and entity_id and is_entity_recorded(hass, entity_id)):
            self.log[:] = [c for c in self.log if (c.identity, c.cause) != (identity, RESUMED)]
            return False
        created_at = er.async_get(hass).entities[entity_id].created_at.timestamp()
        found = Findings(created_at, fastest_rise(value, float(self._coordinator.settings.ratio)))
        opened = [each for each in self._of(identity) if each.is_open]
        unit = DIMENSIONS[value.quantity].base_unit
        if not (opened and (energy := await async_statistic(hass, entity_id, unit))):
            return False
        hour = hour_of(opened[0].time)
        hourly, rows = await energy.async_rows(hour), await energy.async_timeline(hour)
        if opened != [each for each in self._of(identity) if each.is_open]:
            return False  # A reading or the user has added to them meanwhile.
        if max(opened[-1].time, *(row.start for row in rows[-1:] + hourly[-1:]), 0) > now():
            found.compiled, found.is_unclear = opened, True  # The clock is wrong, or has been.
        else:
            found.compare(self._of(identity), rows, hourly)
        to_do = [each for each in opened if each.status == Status.TO_DO]
        if not set(opened) <= set(found.compiled):
            return False
        if found.adjustments and not found.is_unclear:
            if is_new := self._sent.keys().isdisjoint(to_do):  # At most once a start.
                self._sent |= dict.fromkeys(to_do, found.adjustments)
                self._async_adjust(energy, found.adjustments, to_do)
                activity.log_left_out(energy, found.left_out)
                await energy.async_wait()
            return is_new
        self.log[:] = [each for each in self.log if each not in found.unseen]
        for each in opened:
            is_asked = each.status == Status.TO_ASK and each in found.counted
            each.status = Status.DONE if each in to_do and not found.is_unclear else Status.LEFT
            if is_asked and not is_same(each.excess, 0):
                activity.async_report(hass, entry, activity.ASK, energy, each)
            elif found.is_unclear and each.cause != RESUMED and each not in found.unseen:
                activity.async_report(hass, entry, "jump_not_corrected", energy, each)
        sent = [self._sent.pop(each) for each in to_do if each in self._sent]
        if sent and not found.is_unclear:
            await self._async_follow_energy(value, energy, sent[0], to_do)
        return False

    async def _async_follow_energy(
        self, value: Value, energy: Statistic, sent: list[Adjustment], jumps: list[Correction]
    ) -> None:
        """Correct the cost and the hourly statistic, now that the energy has been read back."""
        hass, entry, hour = self._hass, self._entry, hour_of(sent[0].start)
        if cost := await async_statistic(hass, self._prices.cost_id(energy.id)):
            rows = await cost.async_timeline(hour)
            if rows and rows[-1].start < now():
                self._async_adjust(cost, cost_adjustments(sent, rows), jumps)
        for jump in jumps if any(each.cost is None for each in sent) else ():
            if jump.cause != RESUMED:
                activity.async_report(hass, entry, "cost_not_corrected", energy, jump)
        if statistic := await async_statistic(hass, hourly_id(entry, value), energy.unit):
            log = [
                replace(
                    c, time=c.time - LIST_SECONDS, status=Status.TO_DO if c in jumps else c.status
                )
                for c in self._of(value.identity)
                if c.cause != RESUMED
            ]
            rows = await statistic.async_timeline(hour - HOUR)
            (found := Findings(0, 0)).compare(log, rows, ())
            adjustments = [] if found.is_unclear else found.adjustments
            if cost := await async_statistic(hass, cost_id(statistic.id)):
                costs = await cost.async_timeline(hour - HOUR)
                self._async_adjust(cost, hourly_cost_adjustments(adjustments, rows, costs), jumps)
            self._async_adjust(statistic, adjustments, jumps)

    def _of(self, identity: str) -> list[Correction]:
        own = (each for each in self.log if each.identity == identity)
        return sorted(own, key=lambda each: (each.time, each.cause == RESUMED))

    @callback
    def _async_adjust(
        self, statistic: Statistic, adjustments: list[Adjustment], jumps: list[Correction]
    ) -> None:
        cause = next(
            (c.cause for c in jumps[::-1] if c.cause not in (RESUMED, Cause.FALL)), RESUMED
        )
        for start, amount, _, is_continuation in adjustments:
            statistic.async_adjust(start, amount)
            kind = RESUMED if is_continuation else cause
            activity.async_log_write(self._coordinator, statistic, kind, start, amount)
