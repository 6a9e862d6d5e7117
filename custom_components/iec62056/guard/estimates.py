"""What a guard has learnt in memory. It survives a reload, as after adding a load."""

from collections import defaultdict
from dataclasses import dataclass, field

from homeassistant.core import HomeAssistant
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from .policy.budget import PeakReserve
from .policy.effects import EffectEstimator

_BY_ENTRY: HassKey[dict[str, Estimates]] = HassKey(f"{DOMAIN}_estimates")


@dataclass
class Estimates:
    """The house's usual use, and for each sensor the switching that it has not shown yet."""

    reserve: PeakReserve = field(default_factory=PeakReserve)
    sensors: dict[str, EffectEstimator] = field(
        default_factory=lambda: defaultdict(EffectEstimator)
    )


def estimates_of(hass: HomeAssistant, entry_id: str) -> Estimates:
    """Return a guard's estimates."""
    return hass.data.setdefault(_BY_ENTRY, {}).setdefault(entry_id, Estimates())


def forget_estimates(hass: HomeAssistant, entry_id: str) -> None:
    """Forget a removed guard's estimates."""
    hass.data.get(_BY_ENTRY, {}).pop(entry_id, None)
