"""Chooses fallback settings, called remedies, while polls keep failing.

- Usual: no remedy is in force. Three failures in twenty polls move on to the first remedy.
- Fallback: a remedy is in force. If it fails too, the next remedy follows, and after the last
  remedy the usual settings.
- Trial: a day later the usual settings are tried again. One failure brings the remedy back, and
  twenty good polls end the trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

Remedy = dict[str, Any]  # Settings that replace those of the connection.

_FAILURES = 3
_POLLS = 20
_REVIEW_SECONDS = 86_400


@dataclass
class Healing:
    """The remedy in force and the results of the latest polls. All fields can be stored."""

    remedy: Remedy = field(default_factory=dict)
    since: float = 0.0
    # While the usual settings are on trial: the remedy to go back to.
    proven: Remedy | None = None
    # For each of the latest polls with these settings, whether it failed.
    outcomes: list[bool] = field(default_factory=list)

    def review(self, time: float) -> None:
        """Put the usual settings on trial, if a remedy has been in force for long enough."""
        if self.remedy and abs(time - self.since) >= _REVIEW_SECONDS:
            self._change({}, time, proven=self.remedy)

    def reset(self) -> None:
        """Go back to the usual settings, and forget all results."""
        self._change({}, 0)

    def succeeded(self) -> None:
        """Note a good poll."""
        self.outcomes = [*self.outcomes, False][-_POLLS:]
        if len(self.outcomes) == _POLLS:
            self.proven = None

    def failed(self, remedies: Sequence[Remedy], time: float) -> bool:
        """Count a failure that one of `remedies` may cure. Return True if it ends a trial."""
        if self.proven:
            self._change(self.proven, time)
            return True
        self.outcomes = [*self.outcomes, True][-_POLLS:]
        has_never_worked = bool(self.remedy) and all(self.outcomes)
        if has_never_worked or sum(self.outcomes) >= _FAILURES:
            # If no remedy helps, the cause is something else, so the usual settings come back.
            order = [{}, *remedies, {}]
            self._change(order[order.index(self.remedy) + 1] if self.remedy in order else {}, time)
        return False

    def _change(self, remedy: Remedy, time: float, proven: Remedy | None = None) -> None:
        self.remedy, self.since, self.proven, self.outcomes = remedy, time, proven, []
