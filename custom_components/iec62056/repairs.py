"""The repairs that the user can confirm: a scale, a new meter, a jump, and a load to forget."""

from collections.abc import Callable
from typing import Any, override

from homeassistant.components.repairs import ConfirmRepairFlow, RepairsFlow, RepairsFlowResult
from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import HomeAssistant

from .const import CONF_SCALES, CONF_SERIAL
from .guard.setup import async_forget_load
from .meter.coordinator.issues import WRONG_SCALE
from .meter.registry.replacement import async_replace_meter
from .meter.registry.submeters import OTHER_SUBMETER, async_replace_submeter
from .metering import Fault

_STRANDED = "load_stranded_"
# Takes the issue's data, and returns an abort reason if the fix is not possible.
type _Fix = Callable[[HomeAssistant, ConfigEntry, dict[str, Any]], str | None]


class FixFlow(ConfirmRepairFlow):
    """Applies a fix when the user confirms it."""

    def __init__(self, fix: _Fix, data: dict[str, Any]) -> None:
        """Take the fix and the issue's data."""
        self._fix = fix
        self._issue_data = data

    @override
    async def async_step_confirm(
        self, user_input: dict[str, str] | None = None
    ) -> RepairsFlowResult:
        """Ask for confirmation, then apply the fix."""
        entry = self.hass.config_entries.async_get_entry(self._issue_data["entry_id"])
        is_confirmed = user_input is not None
        if entry and is_confirmed and (reason := self._fix(self.hass, entry, self._issue_data)):
            return self.async_abort(reason=reason)
        return await super().async_step_confirm(user_input)


class ForgetLoadFlow(ConfirmRepairFlow):
    """Ends the attempts to restore a paused load."""

    @override
    async def async_step_confirm(
        self, user_input: dict[str, str] | None = None
    ) -> RepairsFlowResult:
        """Ask for confirmation, then delete the load's record."""
        if user_input is not None:
            await async_forget_load(self.hass, self.issue_id.removeprefix(_STRANDED))
        return await super().async_step_confirm(user_input)


def _set_scale(hass: HomeAssistant, entry: ConfigEntry, data: dict[str, Any]) -> None:
    scales = entry.options.get(CONF_SCALES, {}) | {"energy": data["exponent"]}
    hass.config_entries.async_update_entry(entry, options={**entry.options, CONF_SCALES: scales})


def _replace_meter(hass: HomeAssistant, entry: ConfigEntry, data: dict[str, Any]) -> str | None:
    if entry.data[CONF_SERIAL] == data[CONF_SERIAL]:
        return None
    kept = {name: given for name, given in entry.data.items() if name != CONF_SCALES}
    is_done = async_replace_meter(
        hass, entry, data["meter_id"], kept | {CONF_SERIAL: data[CONF_SERIAL]}
    )
    return None if is_done else "already_configured"


def _replace_submeter(hass: HomeAssistant, entry: ConfigEntry, data: dict[str, Any]) -> None:
    if entry.state is ConfigEntryState.LOADED:
        async_replace_submeter(hass, entry, entry.runtime_data.store, data["old"], data["new"])
        hass.config_entries.async_schedule_reload(entry.entry_id)


def _take_out_jump(_hass: HomeAssistant, entry: ConfigEntry, data: dict[str, Any]) -> str | None:
    if entry.state is not ConfigEntryState.LOADED or not entry.runtime_data.corrections:
        return "not_loaded"
    is_known = entry.runtime_data.corrections.async_take_out(data["identity"], data["time"])
    return None if is_known else "forgotten"


_FIXES: dict[str, _Fix] = {
    "jump_counted": _take_out_jump,
    WRONG_SCALE: _set_scale,
    Fault.OTHER_METER: _replace_meter,
    OTHER_SUBMETER: _replace_submeter,
}


async def async_create_fix_flow(
    _hass: HomeAssistant, issue_id: str, data: dict[str, Any] | None
) -> RepairsFlow:
    """Return the flow for an issue. An issue without data only has to be acknowledged."""
    if issue_id.startswith(_STRANDED):
        return ForgetLoadFlow()
    if not data:
        return ConfirmRepairFlow()
    return FixFlow(next(fix for kind, fix in _FIXES.items() if issue_id.startswith(kind)), data)
