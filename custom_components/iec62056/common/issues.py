"""Repair issues, each tied to a config entry."""

import re

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..const import DOMAIN


def plain_text(text: str) -> str:
    """Replace the characters of a meter's text that would be Markdown or HTML."""
    return re.sub(r"[^\w .,+()-]", " ", text).replace("_", " ").replace("www.", "www ")


@callback
def async_raise_issue(
    hass: HomeAssistant,
    entry: ConfigEntry,
    kind: str,
    fix: dict[str, str | int | float | None] | None = None,
    severity: ir.IssueSeverity = ir.IssueSeverity.ERROR,
    **placeholders: str,
) -> None:
    """Raise an issue. `fix` is the data for the issue's repair flow, if it has one."""
    ir.async_create_issue(
        hass,
        DOMAIN,
        f"{kind}_{entry.entry_id}",
        data=fix,
        is_fixable=fix is not None,
        severity=severity,
        translation_key=kind,
        translation_placeholders={"name": plain_text(entry.title), **placeholders},
    )


@callback
def async_report_statistics_off(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Say that a meter's statistics are not being corrected."""
    async_raise_issue(hass, entry, "statistics_off", severity=ir.IssueSeverity.WARNING)


@callback
def async_clear_issue(hass: HomeAssistant, entry: ConfigEntry, kind: str) -> None:
    """Delete an issue if it is there."""
    ir.async_delete_issue(hass, DOMAIN, f"{kind}_{entry.entry_id}")


@callback
def async_delete_issues(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete all issues of an entry."""
    for domain, issue_id in list(ir.async_get(hass).issues):
        if domain == DOMAIN and issue_id.endswith(entry.entry_id):
            ir.async_delete_issue(hass, DOMAIN, issue_id)
