"""Reads and writes the Energy dashboard's settings. Their internal names are used only here."""

from collections.abc import Mapping, Sequence
from typing import Any

import voluptuous as vol
from homeassistant.components.energy import async_get_manager
from homeassistant.components.energy.data import ENERGY_SOURCE_SCHEMA
from homeassistant.core import HomeAssistant
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.helpers.singleton import singleton
from homeassistant.util.hass_dict import HassKey

from ...common.signals import DASHBOARD_CHANGED
from ...const import DOMAIN
from .sources import Source


async def async_preferences(hass: HomeAssistant) -> Mapping[str, Any]:
    """Return the settings. From now on `DASHBOARD_CHANGED` is sent when they change."""
    await _async_listen(hass)
    return (await async_get_manager(hass)).data or {}


async def async_set_sources(
    hass: HomeAssistant, old: Sequence[Source], sources: Sequence[Source]
) -> None:
    """Set the sources: the old ones that stay, and new ones."""
    try:
        new = ENERGY_SOURCE_SCHEMA(list(sources))
    except vol.Invalid:  # Before 2026.12, a grid source needs this key.
        required = {"cost_adjustment_day": 0}
        new = ENERGY_SOURCE_SCHEMA(
            [{**s, **required} if s["type"] == "grid" else s for s in sources]
        )
    manager = await async_get_manager(hass)
    await manager.async_update({"energy_sources": [*old, *new]})  # type: ignore[typeddict-item]


# A listener cannot be removed from the manager, so all entries share one.
@singleton(HassKey[bool](f"{DOMAIN}_dashboard_listener"), async_=True)
async def _async_listen(hass: HomeAssistant) -> bool:
    async def changed() -> None:
        async_dispatcher_send(hass, DASHBOARD_CHANGED)

    (await async_get_manager(hass)).async_listen_updates(changed)
    return True
