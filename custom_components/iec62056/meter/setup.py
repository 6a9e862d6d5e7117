"""Creates a meter's coordinator, and adds the statistics features that work here."""
# ruff: noqa: PLC0415

from functools import partial

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant
from homeassistant.helpers.issue_registry import IssueSeverity

from ..common.issues import async_raise_issue
from ..common.optional import async_import_optional
from ..const import LOGGER
from ..metering import Connection
from ..metering.protocols import pushes
from .coordinator.base import MeterCoordinator
from .coordinator.handover import Handover, async_take_over
from .coordinator.listening import ListeningCoordinator
from .coordinator.polling import PollingCoordinator
from .store import MeterStore, history_store


async def async_create_meter(hass: HomeAssistant, entry: ConfigEntry) -> MeterCoordinator:
    """Return a loaded coordinator. Nothing here waits for the meter: a readout can take minutes."""
    connection = Connection.from_dict(entry.data)
    # The first question about a protocol imports it.
    is_pushing = await hass.async_add_import_executor_job(pushes, connection)
    coordinator = (ListeningCoordinator if is_pushing else PollingCoordinator)(hass, entry)
    await coordinator.async_load()
    handover = async_take_over(hass, entry.data[CONF_DEVICE], connection.address)
    if "recorder" in hass.config.components:
        try:
            works = await _async_add_public_statistics(coordinator)
            works &= await _async_add_table_statistics(coordinator, handover)
        except Exception:  # noqa: BLE001 (the sensors must not depend on the statistics)
            LOGGER.exception("Setting up the statistics of %s failed", entry.title)
            works = False
        if not works:
            async_raise_issue(hass, entry, "statistics_off", severity=IssueSeverity.WARNING)
    coordinator.async_resume(handover)
    return coordinator


async def async_remove_meter(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete a removed meter's files."""
    await MeterStore(hass, entry).async_remove()
    await history_store(hass, entry).async_remove()


async def _async_add_public_statistics(coordinator: MeterCoordinator) -> bool:
    """Add the features that use only the recorder's public calls."""
    modules = ("meter.statistics.hourly", "meter.statistics.units")
    if not await async_import_optional(coordinator.hass, *modules):
        return False
    from .statistics.hourly import async_write_hourly_totals
    from .statistics.units import async_relabel_units

    coordinator.async_subscribe(partial(async_write_hourly_totals, coordinator))
    coordinator.async_subscribe(partial(async_relabel_units, coordinator))
    return True


async def _async_add_table_statistics(
    coordinator: MeterCoordinator, handover: Handover | None
) -> bool:
    """Add the features that use the recorder's tables."""
    modules = ("meter.statistics.corrections", "meter.statistics.history.importer")
    if not await async_import_optional(coordinator.hass, *modules):
        return False
    from .statistics.corrections import SumCorrector
    from .statistics.history.importer import HistoryImporter
    from .statistics.tables import unsupported_reason

    if reason := unsupported_reason(coordinator.hass):
        LOGGER.error("Sums are not corrected and history is not imported: %s", reason)
        return False
    corrector = SumCorrector(coordinator)
    if handover:
        await corrector.async_continue(handover.found.reading)
    if isinstance(coordinator, PollingCoordinator):
        importer = HistoryImporter(coordinator)
        await importer.async_load()
        coordinator.history = importer
    return True
