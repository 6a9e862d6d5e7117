"""The diagnostics of a guard. Users attach them to public bug reports."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from homeassistant.core import valid_entity_id

from .coordinator import GuardEntry


def diagnostics(entry: GuardEntry) -> dict[str, Any]:
    """Return the settings, and what the guard last saw and decided."""
    guard = entry.runtime_data
    readings = asdict(guard.readings)
    readings["pace"] = readings.pop("interval")  # The released name.
    content = {
        "options": entry.options,
        "readings": readings,
        "decision": asdict(guard.data),
        "tariff": guard.window and guard.window.as_dict(),
        "loads": {
            load.id: {
                "settings": load.settings,
                "claim": (pause := guard.switcher.paused_loads.active.get(load.entity_id))
                and pause.as_dict(),
            }
            for load in guard.parts
        },
    }
    numbers: dict[str, int] = {}
    return {key: _cleaned(each, numbers) for key, each in content.items()}


def _cleaned(data: object, numbers: dict[str, int]) -> object:
    """Replace entity ids, which may hold a serial number, and infinity, which is not JSON."""
    if isinstance(data, Mapping):
        return {key: _cleaned(each, numbers) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return [_cleaned(each, numbers) for each in data]
    if isinstance(data, str) and valid_entity_id(data):
        return f"{data.partition('.')[0]}.redacted_{numbers.setdefault(data, len(numbers) + 1)}"
    return None if isinstance(data, float) and not math.isfinite(data) else data
