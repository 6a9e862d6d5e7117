"""Builds the report about a failed search or poll, outside the event loop."""

from collections.abc import Sequence

from homeassistant.const import __version__
from homeassistant.core import HomeAssistant
from homeassistant.loader import async_get_integration

from ..const import DOMAIN
from ..metering import Connection, Fault, Reading
from ..metering.model.exchange import Turn


async def async_report_of(
    hass: HomeAssistant,
    turns: Sequence[Turn],
    fault: Fault,
    device: str,
    connection: Connection,
    reading: Reading | None = None,
) -> tuple[str, str | None]:
    """Return the report's text, and the identification that the meter has sent."""
    integration = await async_get_integration(hass, DOMAIN)
    version = f"version {integration.version}, Home Assistant {__version__}"

    def build() -> tuple[str, str | None]:
        from ..metering.captures.report import report_of  # noqa: PLC0415 (loads all protocols)

        return report_of(turns, fault, device, connection, reading, version)

    return await hass.async_add_executor_job(build)
