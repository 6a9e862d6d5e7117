"""One meter's part in the Energy dashboard."""

import asyncio
from collections.abc import Iterable
from typing import Any

from homeassistant.components import persistent_notification
from homeassistant.core import callback
from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.issue_registry import IssueSeverity
from homeassistant.helpers.start import async_at_started
from homeassistant.util.hass_dict import HassKey

from ...common.issues import async_clear_issue, async_raise_issue, plain_text
from ...common.signals import DASHBOARD_CHANGED
from ...common.texts import async_entity_name, async_text
from ...const import DOMAIN
from ...metering import Role
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.devices import async_sensor_id
from ..statistics.hourly import async_hourly_statistics
from ..validation.calculated_power import calculable_powers
from . import sources
from .preferences import async_add_sources, async_preferences
from .sources import Additions, Candidate

_COUNTED_TWICE = "counted_twice"
# Two calls at once must not both add the same source.
_LOCK: HassKey[asyncio.Lock] = HassKey(f"{DOMAIN}_dashboard_lock")


class MeterDashboard:
    """Adds a meter's sensors to the dashboard, and raises a repair while two of them overlap."""

    def __init__(self, coordinator: MeterCoordinator) -> None:
        """Check the dashboard at start, at the first reading, and whenever it changes."""
        self._coordinator = coordinator
        self._hass, self._entry = hass, entry = coordinator.hass, coordinator.config_entry
        self._hourly_names: dict[str, str] = {}
        self._has_read = False
        entry.async_on_unload(async_at_started(hass, self._async_schedule_check))
        entry.async_on_unload(
            async_dispatcher_connect(hass, DASHBOARD_CHANGED, self._async_schedule_check)
        )
        coordinator.async_subscribe(self._async_note_reading)

    async def async_add(self, *, by_tariff: bool) -> dict[str, Any]:
        """Add what is missing, and tell the user in a notification."""
        hass = self._hass
        async with hass.data.setdefault(_LOCK, asyncio.Lock()):
            candidates = await self._async_candidates()
            others = {
                e.entity_id for e in er.async_get(hass).entities.values() if e.platform == DOMAIN
            }
            plan = sources.plan(
                candidates, await async_preferences(hass), others, by_tariff=by_tariff
            )
            if plan.sources:
                await async_add_sources(hass, plan.sources)
        if not (plan.added or plan.present or plan.blocked):
            reading = self._coordinator.data.state.reading
            key = "energy_comes_later" if reading and reading.awaits_totals else "no_total"
            raise ServiceValidationError(translation_domain=DOMAIN, translation_key=key)
        persistent_notification.async_create(
            hass,
            "\n\n".join(self._paragraphs(plan)),
            async_text(hass, "common.dashboard_title", name=plain_text(self._entry.title)),
            f"{DOMAIN}_dashboard_{self._entry.entry_id}",
        )
        return {"added": plan.added, "present": plan.present, "left_out": list(plan.blocked)}

    def _paragraphs(self, plan: Additions) -> Iterable[str]:
        def text(key: str, **placeholders: str) -> str:
            return async_text(self._hass, f"common.dashboard_{key}", **placeholders)

        if plan.added:
            yield text("added", names=self._names(plan.added))
        if not self._hourly_names.keys().isdisjoint(plan.added):
            yield text("hourly")
        if plan.present:
            yield text("present", names=self._names(plan.present))
        for other in dict.fromkeys(plan.blocked.values()):
            left_out = (name for name, each in plan.blocked.items() if each == other)
            yield text("blocked", names=self._names(left_out), other=self._names([other]))
        yield f"[{text('open')}](/energy) · [{text('settings')}](/config/energy)"

    def _names(self, statistic_ids: Iterable[str]) -> str:
        return ", ".join(
            plain_text(self._hourly_names.get(each) or async_entity_name(self._hass, each))
            for each in statistic_ids
        )

    async def _async_candidates(self) -> list[Candidate]:
        hass, entry = self._hass, self._entry
        values = [v for v in self._coordinator.data.values.values() if v.role is not Role.HIDDEN]
        pushed = values if self._coordinator.meter.pushes else []
        hourly = await async_hourly_statistics(hass, entry, pushed)
        self._hourly_names = {each.statistic_id: each.name for each in hourly}
        named = [(value.identity, value) for value in values]
        named += [(f"calculated_{power.quantity}", power) for power in calculable_powers(values)]
        registered = er.async_get(hass).entities
        return [
            *(
                Candidate(entity_id, value, is_enabled=not registered[entity_id].disabled)
                for name, value in named
                if (entity_id := async_sensor_id(hass, entry, name))
            ),
            *(Candidate(each.statistic_id, each.value, is_hourly=True) for each in hourly),
        ]

    @callback
    def _async_note_reading(self, _: MeterData) -> None:
        if not self._has_read:
            self._has_read = True
            self._async_schedule_check()

    @callback
    def _async_schedule_check(self, _: object = None) -> None:
        check = self._async_check()
        self._entry.async_create_background_task(self._hass, check, "dashboard", eager_start=False)

    async def _async_check(self) -> None:
        hass, entry = self._hass, self._entry
        if not (await async_preferences(hass)).get("energy_sources"):
            pairs = []
        else:
            candidates = await self._async_candidates()
            pairs = sources.counted_twice(candidates, await async_preferences(hass))
        if not pairs:
            async_clear_issue(hass, entry, _COUNTED_TWICE)
            return
        lines = "\n".join(f"- {self._names([a])} + {self._names([b])}" for a, b in pairs)
        async_raise_issue(hass, entry, _COUNTED_TWICE, severity=IssueSeverity.WARNING, pairs=lines)
