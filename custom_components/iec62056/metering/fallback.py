"""Applies fallback settings, such as a lower baud rate, to a meter whose polls keep failing."""

import logging
import time
from collections.abc import Collection
from dataclasses import replace

from .base.reader import Reader
from .healing import Healing, Remedy
from .model.errors import Fault

_LOGGER = logging.getLogger(__name__)

# If the user has set `rate_change`, the option that stays at 300 Bd is not tried either.
_ALSO_FIXED = {"rate_change": "option"}


class FallbackSettings:
    """Changes a reader's connection as a `Healing` decides. The caller stores the `Healing`."""

    def __init__(self, reader: Reader, healing: Healing, user_settings: Collection[str]) -> None:
        """Take the reader's connection as the usual settings. `user_settings` are never changed."""
        self._reader = reader
        self._healing = healing
        self._usual = reader.connection
        self._fixed = {*user_settings, *(_ALSO_FIXED.get(name) for name in user_settings)}
        self._applied: Remedy = {}
        if not self._fixed.isdisjoint([*healing.remedy, *(healing.proven or ())]):
            healing.reset()

    def apply_proven(self) -> None:
        """Apply the settings that last worked, for a meter on which no others may be tried."""
        self._apply(self._healing.proven or self._healing.remedy)

    def before_poll(self) -> None:
        """Apply the settings that the next poll is to use."""
        self._healing.review(time.time())
        self._apply(self._healing.remedy)

    def succeeded(self) -> None:
        """Count a good poll."""
        self._healing.succeeded()

    def failed(self, fault: Fault) -> bool:
        """Count a failed poll. Return True if it was a trial, and working settings are back."""
        remedies = [each for each in self._reader.remedies(fault) if self._is_allowed(each)]
        if not (remedies and self._healing.failed(remedies, time.time())):
            return False
        self._apply(self._healing.remedy)
        return True

    def _is_allowed(self, remedy: Remedy) -> bool:
        is_new = replace(self._usual, **remedy) != self._usual
        # A meter that stays at its first baud rate has no change of rate that could fail.
        changes_rate = not (self._usual.option or "").startswith("00")
        return is_new and changes_rate and self._fixed.isdisjoint(remedy)

    def _apply(self, remedy: Remedy) -> None:
        if remedy == self._applied:
            return
        _LOGGER.info("Reading a meter with %s", remedy or "its usual settings")
        undone = {name: getattr(self._usual, name) for name in self._applied}
        self._reader.connection = replace(self._reader.connection, **undone | remedy)
        self._applied = remedy
