"""The diagnostics of a meter. Users attach them to public bug reports."""

import re
from typing import Any

from homeassistant.components.diagnostics import REDACTED, async_redact_data
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..metering import Connection, Reading
from ..metering.model.exchange import Exchange
from .coordinator.base import MeterEntry

_PRIVATE = {"address", "auth_key", "key", "password"}


async def async_diagnostics(hass: HomeAssistant, entry: MeterEntry) -> dict[str, Any]:
    """Return the settings, the last reading and the last exchange, without identifiers."""
    coordinator = entry.runtime_data
    connection = coordinator.meter.connection
    data = coordinator.data
    healing = coordinator.store.healing
    scheme, is_url, _ = entry.data[CONF_DEVICE].partition("://")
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
        "failed_readouts": data.failures,
        "held_back": sorted(v.key for name, v in data.values.items() if name in data.state.held),
        "corrections": [_without_serials(each) for each in coordinator.store.writes],
        "history": coordinator.history and coordinator.history.diagnostics(),
        **await hass.async_add_executor_job(
            _redacted, coordinator.exchange, connection, data.state.reading
        ),
    }


def _without_serials(write: dict[str, Any]) -> dict[str, Any]:
    name = str(write.get("statistic_id"))
    return write | {"statistic_id": re.sub(r"[0-9a-f]*\d{6}[0-9a-f]*", REDACTED, name)}


def _redacted(
    exchange: Exchange, connection: Connection, reading: Reading | None
) -> dict[str, Any]:
    from ..metering.captures.redact import redacted_exchange, redacted_reading  # noqa: PLC0415

    return {
        "reading": reading and redacted_reading(reading),
        "exchange": redacted_exchange(exchange, connection, reading),
    }
