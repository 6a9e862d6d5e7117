"""Passes the config flow's reading to the new entry. A second read would cost time and battery."""

from typing import NamedTuple

from homeassistant.core import HomeAssistant, callback
from homeassistant.util.hass_dict import HassKey

from ...const import DOMAIN
from ...metering.base.found import Found
from ..data import Moment


class Handover(NamedTuple):
    """What a search has found, and when."""

    found: Found
    moment: Moment


# By port and address.
_WAITING: HassKey[dict[tuple[str, str | None], Handover]] = HassKey(f"{DOMAIN}_handover")


@callback
def async_hand_over(hass: HomeAssistant, device: str, handover: Handover) -> None:
    """Leave a reading for the entry that is about to be set up."""
    hass.data.setdefault(_WAITING, {})[device, handover.found.connection.address] = handover


@callback
def async_take_over(hass: HomeAssistant, device: str, address: str | None) -> Handover | None:
    """Return and forget the reading that a config flow has left for a meter."""
    return hass.data.get(_WAITING, {}).pop((device, address), None)
