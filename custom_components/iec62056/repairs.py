"""The repair that corrects a meter's energy scale."""

from typing import Any, override

from homeassistant.components.repairs import ConfirmRepairFlow, RepairsFlow, RepairsFlowResult
from homeassistant.core import HomeAssistant

from .const import CONF_SCALES


class ScaleRepairFlow(ConfirmRepairFlow):
    """Sets the scale that fits the meter's power, once the user agrees."""

    def __init__(self, entry_id: str, exponent: int) -> None:
        """Remember the fix."""
        self._entry_id = entry_id
        self._exponent = exponent

    @override
    async def async_step_confirm(
        self, user_input: dict[str, str] | None = None
    ) -> RepairsFlowResult:
        """Ask, then change the option."""
        entry = self.hass.config_entries.async_get_entry(self._entry_id)
        if user_input is not None and entry:
            scales = entry.options.get(CONF_SCALES, {}) | {"energy": self._exponent}
            self.hass.config_entries.async_update_entry(
                entry, options={**entry.options, CONF_SCALES: scales}
            )
        return await super().async_step_confirm(user_input)


async def async_create_fix_flow(
    _hass: HomeAssistant, _issue_id: str, data: dict[str, Any]
) -> RepairsFlow:
    """Return the flow of our one fixable issue."""
    return ScaleRepairFlow(data["entry_id"], data["exponent"])
