"""Creates a meter's coordinator, and adds the statistics features that work here."""
# ruff: noqa: PLC0415

from contextlib import suppress
from functools import partial

from homeassistant.components import persistent_notification
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import CoreState, HomeAssistant
from homeassistant.exceptions import HomeAssistantError

from ..common.entries import has_plain_names
from ..common.issues import async_set_issue
from ..common.optional import async_import_optional
from ..common.storage import UNREADABLE, new_store
from ..const import DOMAIN, LOGGER
from ..metering import Connection
from ..metering.protocols import pushes
from .coordinator.base import MeterCoordinator
from .coordinator.handover import async_take_over
from .coordinator.listening import ListeningCoordinator
from .coordinator.polling import PollingCoordinator


async def async_create_meter(hass: HomeAssistant, entry: ConfigEntry) -> MeterCoordinator:
    """Return a loaded coordinator. Nothing here waits for the meter: a readout can take minutes."""
    connection = Connection.from_dict(entry.data)
    # The first question about a protocol imports it.
    is_pushing = await hass.async_add_import_executor_job(pushes, connection)
    coordinator = (ListeningCoordinator if is_pushing else PollingCoordinator)(hass, entry)
    await coordinator.async_load()
    if "recorder" in hass.config.components:
        try:
            works = await _async_add_statistics(coordinator)
        except Exception:  # noqa: BLE001 (the sensors must not depend on the statistics)
            LOGGER.exception("Setting up the statistics of %s failed", entry.title)
            works = False
        async_set_issue(hass, entry, "statistics_off", is_raised=not works)
    if "energy" in hass.config.components and await async_import_optional(
        hass, "meter.dashboard.dashboard"
    ):
        from .dashboard.dashboard import MeterDashboard

        coordinator.dashboard = MeterDashboard(coordinator)
    coordinator.async_resume(async_take_over(hass, entry.data[CONF_DEVICE], connection.address))
    return coordinator


async def async_remove_meter(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete a removed meter's files and notifications, and say what stays in the dashboard."""
    for kind in ("history", "dashboard"):
        persistent_notification.async_dismiss(hass, f"{DOMAIN}_{kind}_{entry.entry_id}")
    if "energy" in hass.config.components and await async_import_optional(
        hass, "meter.dashboard.removal"
    ):
        from .dashboard.removal import async_report_remains

        await async_report_remains(hass, entry)
    history = f"{entry.entry_id}.history"
    names = [entry.entry_id, history]
    with suppress(HomeAssistantError, OSError, NotImplementedError, *UNREADABLE):
        stored = await new_store(hass, history).async_load() or {}
        names += [f"{history}.{int(number)}" for number in stored["part_files"]]
    for name in names:
        await new_store(hass, name).async_remove()


async def _async_add_statistics(coordinator: MeterCoordinator) -> bool:
    hass, modules = coordinator.hass, ("corrector", "units", "history.importer")
    if not await async_import_optional(hass, *(f"meter.statistics.{name}" for name in modules)):
        return False
    from .statistics.corrector import Corrector
    from .statistics.history.importer import HistoryImporter
    from .statistics.hourly import HourlyStatistics
    from .statistics.prices import async_prices
    from .statistics.recorder import async_statistic_ids
    from .statistics.units import async_relabel_units

    if has_plain_names(coordinator.config_entry) and hass.state is CoreState.running:
        coordinator.statistic_ids = await async_statistic_ids(hass)
    prices = await async_prices(hass)
    coordinator.corrections = corrector = Corrector(coordinator, prices)
    HourlyStatistics(coordinator, corrector.log)
    coordinator.async_subscribe(partial(async_relabel_units, coordinator))
    if isinstance(coordinator, PollingCoordinator):
        importer = HistoryImporter(coordinator, corrector, prices)
        await importer.async_load()
        coordinator.history = importer
    return True
