"""The steps in which the user assigns raw registers to measurements."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import voluptuous as vol
from homeassistant.config_entries import ConfigEntryBaseFlow, ConfigFlowResult
from homeassistant.core import HomeAssistant
from homeassistant.helpers import selector

from ...common import fields
from ...common.issues import plain_text
from ...common.texts import async_load_texts, async_text
from ...metering import Quantity, Reading
from ...metering.assignments import (
    Assignment,
    assigned_codes,
    failed_assignments,
    interpreted,
    raw_counts,
)
from ...metering.suggestions import factor_from_display, suggestions

_REGISTER = "register"
_MEANING = "meaning"
_FACTOR = "factor"
_DISPLAY = "display"
_ANOTHER = "another"
_START_AGAIN = "start_again"
_TEACH, _TOTAL, _SUMMARY = "teach", "teach_total", "teach_summary"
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


class RegisterAssigner:
    """Collects the user's assignments for one reading, in the config flow or the options flow.

    The step `teach` repeats while the user wants. `teach_total` follows if the meter still has no
    energy total. `teach_summary` ends it, or starts again.
    """

    def __init__(self, reading: Reading, meanings: Mapping[str, str]) -> None:
        """Start from a reading to which these assignments are already applied."""
        self._start = reading, dict(meanings)
        self.reading, self.meanings = self._start
        self._suggested = suggestions(reading)
        self._step = _TEACH

    @property
    def counts(self) -> dict[str, Decimal]:
        """The registers that are not assigned yet, with their present numbers."""
        return {k: n for k, n in raw_counts(self.reading).items() if k not in self.meanings}

    async def async_next_form(
        self, flow: ConfigEntryBaseFlow, user_input: dict[str, Any] | None
    ) -> ConfigFlowResult | None:
        """Take an answer, and return the next form, or None when the user has finished."""
        error = None
        if user_input is not None and self._step == _SUMMARY:
            if not user_input.get(_START_AGAIN):
                return None
            (self.reading, self.meanings), self._step = self._start, _TEACH
        elif user_input is not None and not (error := self._take(user_input)):
            self._step = self._step_after(user_input)

        await async_load_texts(hass := flow.hass)
        suggestion = self._suggestion() if self._step == _TEACH and not error else {}
        note = ""
        if suggestion:
            added = _mapping(suggestion[_REGISTER], suggestion[_MEANING], suggestion[_FACTOR])
            result = _results(hass, interpreted(self.reading, added), added)
            note = "\n\n" + async_text(hass, "common.teach_suggestion", result="".join(result))
        done = "".join(f"\n- {line}" for line in _results(hass, self.reading, self.meanings))
        return flow.async_show_form(
            step_id=self._step,
            data_schema=flow.add_suggested_values_to_schema(
                self.form(self._step), user_input if error else suggestion
            ),
            errors={"base": error} if error else None,
            description_placeholders={
                "suggestion": note,
                "assigned": done
                and "\n\n" + async_text(hass, "common.teach_assigned") + "\n" + done,
            },
            last_step=self._step == _SUMMARY,
        )

    def form(self, step: str = _TEACH) -> vol.Schema:
        """Return a step's form, with the measurements that the reading does not have yet."""
        if step == _SUMMARY:
            return vol.Schema({vol.Optional(_START_AGAIN, default=False): fields.TICK_BOX})
        taken = {v.key for v in self.reading.values if v.quantity is not Quantity.REGISTER}
        labels = {key: f"{key}: {count:f}" for key, count in self.counts.items()}
        # The frontend would fill a required list in with its first choice, like a suggestion.
        form = {
            vol.Optional(_REGISTER): fields.labelled(labels),
            vol.Optional(_MEANING): fields.choice(
                _MEANING, (k for k, c in CODES.items() if c not in taken)
            ),
            vol.Optional(_DISPLAY): _FIGURE,
            vol.Optional(_FACTOR): _FIGURE,
            vol.Optional(_ANOTHER, default=False): fields.TICK_BOX,
        }
        hidden = (_MEANING, _ANOTHER) if step == _TOTAL else ()
        return vol.Schema({name: field for name, field in form.items() if name not in hidden})

    def _take(self, answer: Mapping[str, Any]) -> str | None:
        """Add the assignment in an answer, or return the translation key of its error."""
        if self.meanings and answer.keys().isdisjoint((_REGISTER, _MEANING, _DISPLAY)):
            return None  # The user has nothing more to assign.
        answer = {**answer, _MEANING: "1_8_0"} if self._step == _TOTAL else answer
        if _REGISTER not in answer or _MEANING not in answer:
            return "choice_needed"
        return self._add_mapping(answer)

    def _step_after(self, answer: Mapping[str, Any]) -> str:
        if self._step == _TOTAL or not self.counts:
            return _SUMMARY
        if answer.get(_ANOTHER) and _REGISTER in answer:
            return _TEACH
        return _SUMMARY if any(value.is_total for value in self.reading.values) else _TOTAL

    def _suggestion(self) -> dict[str, Any]:
        """Return the next guess from voltage, current and power, as the form's input."""
        taken = assigned_codes(self.meanings.values())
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
        key, factor = user_input[_REGISTER], Decimal(str(user_input.get(_FACTOR, 0)))
        # The display's figure wins, since the factor may be left over from a suggestion.
        if _DISPLAY in user_input:
            shown = Decimal(str(user_input[_DISPLAY]))
            if (found := factor_from_display(self.counts[key], shown)) is None:
                return "display_misfit"
            factor = found
        if not Decimal("1e-9") <= abs(factor) <= 1_000_000:
            return "size_needed"
        added = _mapping(key, user_input[_MEANING], factor)
        if failed_assignments(reading := interpreted(self.reading, added), added):
            return "meaning_misfit"
        self.reading, self.meanings = reading, self.meanings | added
        return None


def _mapping(key: str, meaning: str, factor: float | Decimal) -> dict[str, str]:
    return {key: str(Assignment(CODES[meaning], round(Decimal(str(factor)), 12)))}


def _results(hass: HomeAssistant, reading: Reading, meanings: Mapping[str, str]) -> list[str]:
    """Return what each assignment gives, such as "Voltage L1: 231.1 V"."""
    codes = assigned_codes(meanings.values())
    return sorted(
        plain_text(async_text(hass, f"entity.sensor.{value.quantity}.name", suffix=value.suffix))
        + f": **{value.value:f} {value.unit}**"
        for value in reading.values
        if value.key in codes and isinstance(value.value, Decimal)
    )
