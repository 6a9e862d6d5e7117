"""The teaching step, for the config flow and for the options."""

from abc import abstractmethod
from typing import Any

from homeassistant.config_entries import ConfigEntryBaseFlow, ConfigFlowResult

from .mapping import Lesson


class TeachingSteps(ConfigEntryBaseFlow):
    """Asks for one register after another."""

    _lesson: Lesson

    async def async_step_teach(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """Ask what a raw register is."""
        error = self._lesson.learn(user_input) if user_input else None
        if user_input and not error and not self._lesson.goes_on(user_input):
            return self._async_taught()
        known = user_input if error else self._lesson.suggestion()
        return self.async_show_form(
            step_id="teach",
            data_schema=self.add_suggested_values_to_schema(self._lesson.form(), known),
            errors={"base": error} if error else None,
        )

    @abstractmethod
    def _async_taught(self) -> ConfigFlowResult:
        """End the flow with the lesson's meanings."""
