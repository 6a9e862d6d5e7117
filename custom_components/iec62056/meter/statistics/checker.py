"""Runs the check of `sums.py` for a meter's totals: at start, and after each compilation."""

from collections.abc import Callable

from homeassistant.const import EVENT_RECORDER_5MIN_STATISTICS_GENERATED
from homeassistant.core import Event, callback
from homeassistant.helpers.start import async_at_started

from ...common.clock import now
from ...common.issues import async_report_statistics_off
from ...common.optional import async_import_optional
from ...const import LOGGER
from ...metering.model.quantities import DIMENSIONS
from ..coordinator.base import MeterCoordinator
from ..registry.devices import async_sensor_id
from .rows import Price
from .sums import CheckedTotal, check
from .tables import Database, DatabaseError, async_transaction


class SumChecker:
    """Keeps the statistics of one meter's totals true."""

    def __init__(self, coordinator: MeterCoordinator) -> None:
        """Prepare. `async_start` begins to check."""
        self._coordinator = coordinator
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self._has_prices: bool | None = None  # None until the module has been imported.

    @callback
    def async_start(self) -> None:
        """Check when Home Assistant has started, and after each compilation."""
        bus, event = self._hass.bus, EVENT_RECORDER_5MIN_STATISTICS_GENERATED
        self._entry.async_on_unload(bus.async_listen(event, self._async_schedule))
        self._entry.async_on_unload(async_at_started(self._hass, self._async_schedule))

    async def async_transaction[T](
        self, work: Callable[[Database, dict[str, Price]], T], *, was_compiled: bool = False
    ) -> T:
        """Check, and then run `work` on the checked rows in the same transaction."""
        coordinator, time = self._coordinator, now()
        # A disabled sensor is checked too. It has statistics, and may be enabled again.
        values = {
            entity_id: value
            for name, value in coordinator.data.values.items()
            if value.is_total and (entity_id := async_sensor_id(self._hass, self._entry, name))
        }
        units = {name: DIMENSIONS[value.quantity].base_unit for name, value in values.items()}
        prices = await self._async_prices(units)
        state = coordinator.data.state
        is_live = state.read_at_monotonic is not None  # The meter was read since the start.
        totals = [
            CheckedTotal(
                entity_id,
                units[entity_id],
                log.until(time) if is_live and value.identity not in state.held else log,
                prices.get(entity_id),
                [
                    (each["period"], each["amount"])
                    for each in coordinator.store.old_corrections
                    if each["identity"] == value.identity
                ],
            )
            for entity_id, value in values.items()
            if (log := state.usage_log(value))
        ]

        def run(database: Database) -> T:
            for total in totals:
                check(total, time, database, was_compiled=was_compiled)
            return work(database, prices)

        result = await async_transaction(self._hass, run)
        coordinator.store.old_corrections = []
        return result

    @callback
    def _async_schedule(self, cause: object) -> None:
        work = self._async_check(was_compiled=isinstance(cause, Event))
        self._entry.async_create_background_task(self._hass, work, "checking sums")

    async def _async_check(self, *, was_compiled: bool) -> None:
        try:
            # The event comes before its rows are committed. The transaction queues up behind them.
            await self.async_transaction(lambda *_: None, was_compiled=was_compiled)
        except DatabaseError as error:
            LOGGER.debug("The sums of %s are checked next time: %s", self._entry.title, error)
        except Exception:  # noqa: BLE001
            LOGGER.exception("Checking the sums of %s failed", self._entry.title)
            async_report_statistics_off(self._hass, self._entry)

    async def _async_prices(self, base_units: dict[str, str]) -> dict[str, Price]:
        if self._has_prices is False or "energy" not in self._hass.config.components:
            return {}
        try:
            # Nothing may wait after the first time, or an adjustment could overtake the check.
            if self._has_prices or await async_import_optional(
                self._hass, "meter.statistics.prices"
            ):
                from .prices import async_prices  # noqa: PLC0415 (optional)

                self._has_prices = True
                return await async_prices(self._hass, base_units)
        except Exception:  # noqa: BLE001 (the energy is checked without its cost)
            LOGGER.exception("Reading the Energy dashboard's prices failed")
        self._has_prices = False
        async_report_statistics_off(self._hass, self._entry)
        return {}
