"""The repairs that follow from a validated reading."""

from collections.abc import Iterable
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ...common.issues import async_clear_issue, async_raise_issue, async_set_issue, plain_text
from ...metering import Fault, Reading
from ..data import MeterState
from ..settings import MeterSettings

WRONG_SCALE, GUESSED = "wrong_scale", "guessed_meaning"
_MISFIT, _LOCKED = "totals_misfit", "meter_locked"


@callback
def async_report_other_meter(
    hass: HomeAssistant, entry: ConfigEntry, settings: MeterSettings, reading: Reading
) -> None:
    """Offer to replace the entry's meter with the meter that has answered."""
    if reading.serial:
        async_raise_issue(
            hass,
            entry,
            Fault.OTHER_METER.value,
            {"entry_id": entry.entry_id, "serial": reading.serial, "meter_id": reading.meter_id},
            expected=plain_text(settings.serial or ""),
            found=plain_text(reading.serial),
        )


@callback
def async_report_guesses(hass: HomeAssistant, entry: ConfigEntry, keys: Iterable[str]) -> None:
    """Ask the user to check assignments that were made for them. This outlasts a restart."""
    severity = ir.IssueSeverity.WARNING
    async_raise_issue(
        hass, entry, GUESSED, None, severity, is_persistent=True, keys=", ".join(keys)
    )


@callback
def async_update_issues(
    hass: HomeAssistant, entry: ConfigEntry, settings: MeterSettings, state: MeterState
) -> None:
    """Raise or clear the repairs after a reading of the right meter."""
    async_clear_issue(hass, entry, Fault.OTHER_METER)
    async_clear_issue(hass, entry, Fault.PORT_UNSUPPORTED)
    async_set_issue(hass, entry, _LOCKED, is_raised=state.is_locked)

    check, scale = state.scale_check, settings.scales.get("energy")
    if not check.is_misfit:
        if check.excess == 0:  # After a start, the check takes hours to come to a result.
            async_clear_scale_issues(hass, entry)
    elif check.excess and scale is not None and not settings.meanings:
        exponent = scale - check.excess
        fix: dict[str, Any] = {"entry_id": entry.entry_id, "exponent": exponent}
        async_raise_issue(hass, entry, WRONG_SCALE, fix, size=f"{10**exponent:g}")
    else:
        async_raise_issue(hass, entry, _MISFIT)


@callback
def async_clear_scale_issues(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Delete the repairs about energy that disagrees with the power."""
    async_clear_issue(hass, entry, WRONG_SCALE)
    async_clear_issue(hass, entry, _MISFIT)
