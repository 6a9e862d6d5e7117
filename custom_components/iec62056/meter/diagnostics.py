"""The diagnostics of a meter. They are meant to be posted in public."""

from typing import Any

from homeassistant.components.diagnostics import REDACTED, async_redact_data
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..metering.captures.redact import redacted_exchange, redacted_reading
from .coordinator.base import MeterEntry
from .statistics.history.jobs import Agenda

_PRIVATE = {"address", "auth_key", "key", "password"}


async def async_diagnostics(hass: HomeAssistant, entry: MeterEntry) -> dict[str, Any]:
    """Return the settings, the last reading and the last exchange, without identifiers."""
    coordinator = entry.runtime_data
    connection, reading = coordinator.meter.connection, coordinator.memory.reading
    scheme, is_url, _ = entry.data[CONF_DEVICE].partition("://")
    publisher, healing = coordinator.publisher, coordinator.memory.healing
    return {
        # A local path can hold the adapter's serial number.
        "port": f"{scheme}://{REDACTED}" if is_url else "local",
        "settings": async_redact_data(connection.as_dict(), _PRIVATE),
        "options": async_redact_data(entry.options, _PRIVATE),
        "healing": {
            "changed_settings": healing.remedy,
            "since": dt_util.utc_from_timestamp(healing.since) if healing.since else None,
            "on_trial_instead_of": healing.proven,
            "failed_of_last_polls": [sum(healing.outcomes), len(healing.outcomes)],
        },
        "last_readout_succeeded": coordinator.last_update_success,
        "last_fault": coordinator.last_fault,
        "failed_readouts": coordinator.failures,
        "held_back": sorted(
            v.key for name, v in publisher.values.items() if name in publisher.held
        ),
        "history": coordinator.historian and _history(coordinator.historian.agenda),
        "reading": reading and redacted_reading(reading),
        "exchange": await hass.async_add_executor_job(
            redacted_exchange, coordinator.exchange, connection, reading
        ),
    }


def _history(agenda: Agenda) -> dict[str, Any]:
    return {
        "profile_refused": agenda.refused_with is not None,
        "jobs_waiting": len(agenda.jobs),
        "results": agenda.results,
    }
