"""Tells the user how far an import is, and how it has ended."""

from collections import defaultdict
from datetime import date

from homeassistant.components import persistent_notification
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.util import dt as dt_util

from ....common.clock import now
from ....common.issues import plain_text
from ....common.texts import async_entity_name, async_text
from ....const import DOMAIN
from ....metering.history import ProfileCursor
from ....metering.model.history import DAY, HOUR
from .plans import Outcome, Plan


@callback
def async_report_progress(
    hass: HomeAssistant, entry: ConfigEntry, cursor: ProfileCursor | None
) -> None:
    """Say that an import runs. The result replaces this notification."""
    text = _text(hass, "running")
    if cursor and cursor.days:
        text += " " + _text(hass, "progress", since=_date(cursor.until), limit=_date(cursor.since))
    _async_notify(hass, entry, text)


@callback
def async_report_result(
    hass: HomeAssistant, entry: ConfigEntry, plans: dict[str, Plan], asked: int
) -> None:
    """Show a line for each outcome, with the names of its sensors. `plans` is by entity id."""
    names = defaultdict(list)
    for entity_id, plan in plans.items():
        since = _date(plan.rows[0].start + HOUR if plan.rows else 0)
        line = _text(hass, plan.outcome, hours=len(plan.rows) - 1, since=since)
        if plan.rows and plan.rows[0].end > asked + DAY:
            line += " " + _text(hass, "memory_ends")
        if plan.rows and plan.rows[-1].end < now() - DAY:
            line += " " + _text(hass, "kept", since=_date(plan.rows[-1].end))
        if plan.rows:
            line += " " + _text(hass, "with_cost" if plan.has_cost else "no_cost")
        if plan.estimated_hours:
            line += " " + _text(hass, "estimated", hours=plan.estimated_hours)
        if plan.unknown_hours:
            line += " " + _text(hass, "unknown", hours=plan.unknown_hours)
        name = async_entity_name(hass, entity_id).removeprefix(f"{entry.title} ")
        names[line].append(plain_text(name))
    lines = [f"- **{', '.join(each)}**: {line}" for line, each in names.items()]
    _async_notify(hass, entry, "\n".join(lines) or _text(hass, Outcome.NO_STATISTICS))


def _text(hass: HomeAssistant, key: str, **placeholders: object) -> str:
    return async_text(hass, f"common.history_{key}", **placeholders)


def _date(time: float) -> date:
    return dt_util.as_local(dt_util.utc_from_timestamp(time)).date()


def _async_notify(hass: HomeAssistant, entry: ConfigEntry, message: str) -> None:
    title = _text(hass, "title", name=plain_text(entry.title))
    persistent_notification.async_create(hass, message, title, f"{DOMAIN}_history_{entry.entry_id}")
