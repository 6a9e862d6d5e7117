"""The repairs about a dashboard that counts a meter's energy twice, or only in part."""

from homeassistant.core import callback
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.helpers.issue_registry import IssueSeverity
from homeassistant.helpers.start import async_at_started

from ...common.issues import async_clear_issue, async_raise_issue
from ...common.signals import DASHBOARD_CHANGED
from ...metering import Quantity
from ...metering.model.tariffs import tariff_number
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from . import sources
from .preferences import async_preferences
from .situation import Surveyor
from .sources import Candidate, Situation

_COUNTED_TWICE, _UNCOVERED = "counted_twice", "tariffs_incomplete"
# A meter does not update all its registers at the same moment.
_LEAST_UNCOVERED_KWH = 0.1


class DashboardRepairs:
    """Checks the dashboard at start, whenever it changes, and when the meter's values change."""

    def __init__(self, coordinator: MeterCoordinator, surveyor: Surveyor) -> None:
        """Begin to check."""
        self._surveyor = surveyor
        self._hass, self._entry = hass, entry = coordinator.hass, coordinator.config_entry
        self._identities: set[str] = set()
        self._tariffs: dict[Candidate, list[Candidate]] = {}
        # By how much each total exceeded its tariffs in the dashboard when they were last changed.
        self._differences: dict[tuple[str, ...], float] = {}
        entry.async_on_unload(async_at_started(hass, self._async_schedule))
        entry.async_on_unload(
            async_dispatcher_connect(hass, DASHBOARD_CHANGED, self._async_changed)
        )
        coordinator.async_subscribe(self._async_note_reading)

    @callback
    def _async_changed(self) -> None:
        async_clear_issue(self._hass, self._entry, _UNCOVERED)
        self._async_schedule()

    @callback
    def _async_schedule(self, _: object = None) -> None:
        check = self._async_check()
        self._entry.async_create_background_task(self._hass, check, "dashboard", eager_start=False)

    @callback
    def _async_note_reading(self, data: MeterData) -> None:
        if self._identities != data.values.keys():
            self._identities = set(data.values)
            self._async_schedule()
        if data.jumps:
            self._differences.clear()
        for whole, parts in self._tariffs.items() if not data.state.held else ():
            names = tuple(each.value.identity for each in (whole, *parts))
            total, *tariffs = values = [data.values.get(name) for name in names]
            if total is None or any(each and each.value is None for each in values):
                continue
            counted = sum(each.in_base_unit or 0 for each in tariffs if each)
            difference = (total.in_base_unit or 0) - counted
            rounding = sum(
                data.state.totals.resolution(each) for each in values if each and each.is_total
            )
            uncovered = abs(difference - self._differences.setdefault(names, difference))
            if uncovered > _LEAST_UNCOVERED_KWH + rounding:
                self._async_report_uncovered(whole)

    async def _async_check(self) -> None:
        hass, entry = self._hass, self._entry
        situation = Situation([], {}, {})
        if (await async_preferences(hass)).get("energy_sources"):
            situation = await self._surveyor.async_situation()
        self._tariffs = sources.counted_tariffs(situation)
        named = set(situation.named_tariffs)
        for whole, parts in self._tariffs.items():
            is_import = whole.value.quantity is Quantity.ENERGY_IMPORT
            if is_import and named - {tariff_number(each.value) for each in parts}:
                self._async_report_uncovered(whole)
        if pairs := sources.counted_twice(situation):
            names = self._surveyor.names
            lines = "\n".join(f"- {names([a])} + {names([b])}" for a, b in pairs)
            async_raise_issue(hass, entry, _COUNTED_TWICE, None, IssueSeverity.WARNING, pairs=lines)
        else:
            async_clear_issue(hass, entry, _COUNTED_TWICE)

    @callback
    def _async_report_uncovered(self, whole: Candidate) -> None:
        total = self._surveyor.names([whole.statistic_id])
        async_raise_issue(
            self._hass, self._entry, _UNCOVERED, None, IssueSeverity.WARNING, total=total
        )
