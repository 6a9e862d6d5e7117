"""Tells the user how an import has ended."""

from homeassistant.components import persistent_notification
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers.translation import async_get_translations
from homeassistant.util import dt as dt_util

from ....common.issues import plain_text
from ....const import DOMAIN
from ....metering.model.history import HOUR
from .plans import Outcome, Plan


async def async_report(hass: HomeAssistant, entry: ConfigEntry, plans: dict[str, Plan]) -> None:
    """Show a notification with a line for each sensor, by its entity id."""
    texts = await async_get_translations(hass, hass.config.language, "common", [DOMAIN])

    def text(key: str, **placeholders: object) -> str:
        return texts[f"component.{DOMAIN}.common.history_{key}"].format(**placeholders)

    lines = []
    for entity_id, plan in plans.items():
        since = dt_util.utc_from_timestamp(plan.rows[0].start + HOUR if plan.rows else 0)
        line = text(plan.outcome, hours=len(plan.rows) - 1, since=dt_util.as_local(since).date())
        if plan.estimated_hours:
            line += " " + text("estimated", hours=plan.estimated_hours)
        if plan.unknown_hours:
            line += " " + text("unknown", hours=plan.unknown_hours)
        lines.append(f"- `{entity_id}`: {line}")
    persistent_notification.async_create(
        hass,
        "\n".join(lines) or text(Outcome.NO_STATISTICS),
        text("title", name=plain_text(entry.title)),
        f"{DOMAIN}_history_{entry.entry_id}",
    )
