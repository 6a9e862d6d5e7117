"""The diagnostics of a guard."""

from dataclasses import asdict
from typing import Any

from .coordinator import GuardEntry


def diagnostics(entry: GuardEntry) -> dict[str, Any]:
    """Return the settings, and what the guard last saw and decided."""
    guard = entry.runtime_data
    return {
        "options": dict(entry.options),
        "readings": asdict(guard.readings),
        "decision": asdict(guard.data),
        "tariff": guard.window and guard.window.as_dict(),
        "loads": {
            load.subentry_id: {
                "settings": dict(load.settings),
                "claim": (pause := guard.switcher.paused_loads.active.get(load.entity_id))
                and pause.as_dict(),
            }
            for load in guard.loads
        },
    }
