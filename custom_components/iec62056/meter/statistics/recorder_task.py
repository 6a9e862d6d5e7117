"""Runs a function in the recorder's thread, behind all that it has queued."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import override

from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.tasks import RecorderTask
from homeassistant.core import HomeAssistant
from homeassistant.helpers.recorder import get_instance


@dataclass(slots=True)
class _Call[T](RecorderTask):
    function: Callable[[Recorder], T]
    future: Future[T] = field(default_factory=Future)

    @override
    def run(self, instance: Recorder) -> None:
        if self.future.set_running_or_notify_cancel():
            try:
                self.future.set_result(self.function(instance))
            except Exception as error:  # noqa: BLE001
                self.future.set_exception(error)


async def async_in_recorder[T](hass: HomeAssistant, function: Callable[[Recorder], T]) -> T:
    """Return its result. Nothing else writes to the database meanwhile."""
    get_instance(hass).queue_task(call := _Call(function))
    return await asyncio.wrap_future(call.future)


def has_recorder(hass: HomeAssistant) -> bool:
    """Tell whether there are any statistics to look after."""
    return "recorder" in hass.config.components
