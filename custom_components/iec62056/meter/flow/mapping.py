"""The step `teach`, in which the user maps raw registers to measurements."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import ConfigEntryBaseFlow, ConfigFlowResult
from homeassistant.helpers import selector

from ...common import fields
from ...metering import Quantity, Reading
from ...metering.checks.meanings import (
    Taught,
    failed_lessons,
    interpreted,
    raw_counts,
    taught_codes,
)
from ...metering.checks.suggestions import factor_from_display, suggestions

_REGISTER, _MEANING, _FACTOR, _DISPLAY, _ANOTHER = (
    "register",
    "meaning",
    "factor",
    "display",
    "another",
)
# Translation keys may hold no dots.
CODES = {
    code.replace(".", "_"): code
    for code in (
        *("1.8.0", "2.8.0", "1.8.1", "1.8.2", "2.8.1", "2.8.2", "1.7.0", "2.7.0", "16.7.0"),
        *("32.7.0", "52.7.0", "72.7.0", "31.7.0", "51.7.0", "71.7.0"),
        *("21.7.0", "41.7.0", "61.7.0", "22.7.0", "42.7.0", "62.7.0"),
        *("3.8.0", "4.8.0", "3.7.0", "4.7.0"),
    )
}
_FIGURE = selector.NumberSelector(
    selector.NumberSelectorConfig(step="any", mode=selector.NumberSelectorMode.BOX)
)


class RegisterMapper:
    """Collects the user's mappings for one reading, in the config flow or the options flow."""

    def __init__(self, reading: Reading, meanings: Mapping[str, str]) -> None:
        """Start from a reading to which these mappings are already applied."""
        self.meanings = dict(meanings)
        self.reading = reading
        self._suggested = suggestions(reading)

    @property
    def counts(self) -> dict[str, Decimal]:
        """The registers that are not mapped yet, with their present numbers."""
        return {k: n for k, n in raw_counts(self.reading).items() if k not in self.meanings}

    def next_form(
        self, flow: ConfigEntryBaseFlow, user_input: dict[str, Any] | None
    ) -> ConfigFlowResult | None:
        """Take an answer, and return the next form, or None when the user has finished."""
        error = self._add_mapping(user_input) if user_input else None
        if user_input and not error and not (user_input.get(_ANOTHER) and self.counts):
            return None
        known = user_input if error else self._suggestion()
        return flow.async_show_form(
            step_id="teach",
            data_schema=flow.add_suggested_values_to_schema(self.form(), known),
            errors={"base": error} if error else None,
        )

    def form(self) -> vol.Schema:
        """Return the form, with the measurements that the reading does not have yet."""
        taken = {v.key for v in self.reading.values if v.quantity is not Quantity.REGISTER}
        labels = {key: f"{key}: {count:f}" for key, count in self.counts.items()}
        return vol.Schema(
            {
                vol.Required(_REGISTER): fields.labelled(labels),
                vol.Required(_MEANING): fields.choice(
                    _MEANING, (k for k, c in CODES.items() if c not in taken)
                ),
                vol.Optional(_DISPLAY): _FIGURE,
                vol.Optional(_FACTOR): _FIGURE,
                vol.Optional(_ANOTHER, default=False): selector.BooleanSelector(),
            }
        )

    def _suggestion(self) -> dict[str, Any]:
        """Return the next guess from voltage, current and power, as the form's input."""
        taken = taught_codes(self.meanings.values())
        left = [
            (k, each)
            for k, each in self._suggested.items()
            if k in self.counts and each.code not in taken
        ]
        if not left:
            return {}
        key, guess = left[0]
        meaning = guess.code.replace(".", "_")
        return {
            _REGISTER: key,
            _MEANING: meaning,
            _FACTOR: float(guess.factor),
            _ANOTHER: len(left) > 1,
        }

    def _add_mapping(self, user_input: Mapping[str, Any]) -> str | None:
        """Add the mapping in an answer, or return the translation key of its error."""
        key, factor = user_input[_REGISTER], Decimal(str(user_input.get(_FACTOR, 0)))
        # The display's figure wins, since the factor may be left over from a suggestion.
        if _DISPLAY in user_input:
            shown = Decimal(str(user_input[_DISPLAY]))
            if (found := factor_from_display(self.counts[key], shown)) is None:
                return "display_misfit"
            factor = found
        if not Decimal("1e-9") <= abs(factor) <= 1_000_000:
            return "size_needed"
        added = {key: str(Taught(CODES[user_input[_MEANING]], round(factor, 12)))}
        if failed_lessons(reading := interpreted(self.reading, added), added):
            return "meaning_misfit"
        self.reading, self.meanings = reading, self.meanings | added
        return None
