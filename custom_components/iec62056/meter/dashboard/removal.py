"""Tells the user what a removed meter leaves in the Energy dashboard."""

from homeassistant.components import persistent_notification
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ...common.issues import plain_text
from ...common.texts import async_load_texts, async_text
from ...const import DOMAIN
from ..statistics.hourly import hourly_prefix
from .preferences import async_preferences
from .sources import used_statistics


async def async_report_remains(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Name the meter's statistics that are still in the dashboard. They keep showing its past."""
    own = {
        e.entity_id for e in er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id)
    }
    used = used_statistics(await async_preferences(hass))
    if names := sorted(
        name for name in used if name in own or name.startswith(hourly_prefix(entry))
    ):
        await async_load_texts(hass)
        persistent_notification.async_create(
            hass,
            async_text(hass, "common.dashboard_remains", names=", ".join(f"`{n}`" for n in names)),
            async_text(hass, "common.dashboard_title", name=plain_text(entry.title)),
            f"{DOMAIN}_removed_{entry.entry_id}",
        )
