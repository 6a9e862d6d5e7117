"""Tries gentler settings while polls keep failing, and the usual ones again after a day."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

Remedy = dict[str, Any]  # Settings that replace those of the connection.

_FAILURES = 3
_POLLS = 20
_REVIEW_SECONDS = 86_400


@dataclass
class Healing:
    """What is in force, and how it has fared. All of it can be stored."""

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

    def succeeded(self) -> None:
        """Note a good poll."""
        self.outcomes = [*self.outcomes, False][-_POLLS:]
        if len(self.outcomes) == _POLLS:
            self.proven = None

    def failed(self, remedies: Sequence[Remedy], time: float) -> bool:
        """Note a failure that one of these may cure. Return True if it only ends a trial."""
        if self.proven:
            self._change(self.proven, time)
            return True
        self.outcomes = [*self.outcomes, True][-_POLLS:]
        has_never_worked = bool(self.remedy) and all(self.outcomes)
        if has_never_worked or sum(self.outcomes) >= _FAILURES:
            # After the last come the usual settings again: the cause was another.
            order = [{}, *remedies, {}]
            self._change(order[order.index(self.remedy) + 1] if self.remedy in order else {}, time)
        return False

    def _change(self, remedy: Remedy, time: float, proven: Remedy | None = None) -> None:
        self.remedy, self.since, self.proven, self.outcomes = remedy, time, proven, []
