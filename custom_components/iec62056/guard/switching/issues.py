"""The repairs about paused loads. They belong to no entry, since a record outlives its guard."""

from collections.abc import Iterable

from homeassistant.const import STATE_OFF
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ...const import DOMAIN, SUBENTRY_LOAD
from ..settings import CONF_SETBACK, switched_entities
from .controls import Control, Setting, number_of

_STRANDED, _CANNOT_SAVE, _RECORDS_LOST = "load_stranded", "cannot_save", "records_lost"


@callback
def async_report_stranded(hass: HomeAssistant, entity_id: str, original: Setting) -> None:
    """Say that a paused load could not be restored."""
    placeholders = {"entity_id": entity_id, "setting": str(original)}
    _async_create(hass, f"{_STRANDED}_{entity_id}", _STRANDED, placeholders, is_about_loads=True)


@callback
def async_clear_stranded(hass: HomeAssistant, entity_id: str) -> None:
    """Delete the repair about a load that could not be restored."""
    ir.async_delete_issue(hass, DOMAIN, f"{_STRANDED}_{entity_id}")


@callback
def async_report_saving(hass: HomeAssistant, *, has_worked: bool) -> None:
    """Raise or delete the repair which says that no load is paused because saving fails."""
    if has_worked:
        ir.async_delete_issue(hass, DOMAIN, _CANNOT_SAVE)
    else:
        _async_create(hass, _CANNOT_SAVE, _CANNOT_SAVE, {})


@callback
def async_report_lost_records(hass: HomeAssistant, entity_ids: Iterable[str]) -> None:
    """Name the loads that a guard may have paused, and that nothing will restore."""
    if names := set(entity_ids):
        if issue := ir.async_get(hass).async_get_issue(DOMAIN, _RECORDS_LOST):
            names.update((issue.translation_placeholders or {}).get("loads", "").split(", "))
        placeholders = {"loads": ", ".join(sorted(filter(None, names)))}
        _async_create(hass, _RECORDS_LOST, _RECORDS_LOST, placeholders, is_about_loads=True)


@callback
def async_all_loads(hass: HomeAssistant) -> dict[str, float | None]:
    """Return the entity id of every guard's loads, each with its setback."""
    return {
        entity_id: load.data.get(CONF_SETBACK)
        for entry in hass.config_entries.async_entries(DOMAIN)
        for load in entry.get_subentries_of_type(SUBENTRY_LOAD)
        for entity_id in switched_entities(load.data)
    }


@callback
def async_may_be_paused(hass: HomeAssistant, entity_id: str, setback: float | None) -> bool:
    """Return whether a load's state leaves open that a guard has paused it."""
    if (state := hass.states.get(entity_id)) is None:
        return True
    control = Control.of(state, setback)
    shown = control.read(state)
    if control.is_number:
        return shown != number_of(state.attributes.get("max"))
    if shown is None or control is Control.SETPOINT:
        return True
    return shown == STATE_OFF or control.is_blind(shown)


@callback
def _async_create(
    hass: HomeAssistant,
    issue_id: str,
    kind: str,
    placeholders: dict[str, str],
    *,
    is_about_loads: bool = False,
) -> None:
    ir.async_create_issue(
        hass,
        DOMAIN,
        issue_id,
        is_fixable=is_about_loads,
        is_persistent=is_about_loads,
        severity=ir.IssueSeverity.ERROR,
        translation_key=kind,
        translation_placeholders=placeholders,
    )
