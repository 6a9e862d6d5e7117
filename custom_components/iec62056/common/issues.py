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
    *,
    is_persistent: bool = False,
    **placeholders: str,
) -> None:
    """Raise an issue. `fix` is the data for the issue's repair flow, if it has one."""
    ir.async_create_issue(
        hass,
        DOMAIN,
        f"{kind}_{entry.entry_id}",
        data=fix,
        is_fixable=fix is not None,
        is_persistent=is_persistent,
        severity=severity,
        translation_key=kind,
        translation_placeholders={"name": plain_text(entry.title), **placeholders},
    )


@callback
def async_set_issue(hass: HomeAssistant, entry: ConfigEntry, kind: str, *, is_raised: bool) -> None:
    """Raise or delete a warning."""
    if is_raised:
        async_raise_issue(hass, entry, kind, severity=ir.IssueSeverity.WARNING)
    else:
        async_clear_issue(hass, entry, kind)


@callback
def async_clear_issue(hass: HomeAssistant, entry: ConfigEntry, kind: str) -> None:
    """Delete an issue if it is there."""
    ir.async_delete_issue(hass, DOMAIN, f"{kind}_{entry.entry_id}")


@callback
def async_delete_issues(
    hass: HomeAssistant, entry: ConfigEntry, *, keeps_persistent: bool = False
) -> None:
    """Delete the issues of an entry. A persistent issue is about the past, and stays true."""
    for (domain, issue_id), issue in list(ir.async_get(hass).issues.items()):
        is_kept = keeps_persistent and issue.is_persistent
        if domain == DOMAIN and issue_id.endswith(entry.entry_id) and not is_kept:
            ir.async_delete_issue(hass, DOMAIN, issue_id)
