"""Saves a store rarely, to spare an SD card."""

from collections.abc import Callable
from typing import Any

from homeassistant.core import callback
from homeassistant.helpers.storage import Store


class DelayedSaver:
    """Saves a store at most once per interval, and at once when a change is urgent."""

    def __init__(
        self, store: Store[dict[str, Any]], content: Callable[[], dict[str, Any]], seconds: float
    ) -> None:
        """`content` returns what to save, and `seconds` is the longest that a change may wait."""
        self._store, self._content, self._seconds = store, content, seconds
        self.is_due = False

    @callback
    def async_changed(self, *, urgent: bool) -> None:
        """Schedule a save. Unlike `Store.async_delay_save`, another call does not postpone it."""
        if urgent or not self.is_due:
            self.is_due = True
            self._store.async_delay_save(self._take, 0 if urgent else self._seconds)

    async def async_save(self) -> None:
        """Save now."""
        await self._store.async_save(self._take())

    def _take(self) -> dict[str, Any]:
        self.is_due = False
        return self._content()
