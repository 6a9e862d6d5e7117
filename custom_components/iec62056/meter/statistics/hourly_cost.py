"""The cost beside an hourly statistic, on which Home Assistant allows no price of its own."""

import math
from collections.abc import Sequence
from itertools import pairwise

from homeassistant.components.recorder import history
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT, UnitOfEnergy
from homeassistant.core import HomeAssistant, State
from homeassistant.helpers.recorder import get_instance
from homeassistant.util.dt import utc_from_timestamp
from homeassistant.util.unit_conversion import EnergyConverter

_HUNDREDTHS = {"c", "ct", "cent", "cents", "c€", "¢", "p", "øre", "öre", "ore", "snt", "gr", "rp"}
# A restart leaves an entity unavailable for a moment. The same price on both sides bridges that.
_BRIDGED_SECONDS = 120


def cost_id(statistic_id: str) -> str:
    """Return the id of the cost or compensation of an hourly statistic."""
    return f"{statistic_id}_cost"


async def async_mean_price(
    hass: HomeAssistant, price: float | str, start: float, end: float
) -> float | None:
    """Return a fixed price, or an entity's time-weighted mean. None if any part is unknown."""
    if not isinstance(price, str):
        return price
    times = utc_from_timestamp(start), utc_from_timestamp(end)
    found = await get_instance(hass).async_add_executor_job(
        history.state_changes_during_period, hass, *times, price
    )
    # The recorder may exclude the entity. Its present state is known since it last changed.
    states = found.get(price) or list(filter(None, [hass.states.get(price)]))
    return _mean(
        [(max(each.last_changed_timestamp, start), _per_kwh(each)) for each in states], start, end
    )


def _mean(changes: Sequence[tuple[float, float | None]], start: float, end: float) -> float | None:
    known = [(time, price) for time, price in changes if price is not None]
    if not known or known[0][0] > start or changes[-1][1] is None:
        return None
    for (time, before), (next_time, after) in pairwise(known):
        lost_at = next(
            (at for at, price in changes if price is None and time <= at < next_time), None
        )
        if lost_at is not None and (before != after or next_time - lost_at > _BRIDGED_SECONDS):
            return None
    spans = pairwise([*(time for time, _ in known), end])
    return sum(price * (b - a) for (_, price), (a, b) in zip(known, spans, strict=True)) / (
        end - start
    )


def _per_kwh(state: State) -> float | None:
    currency, _, per = str(state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) or "").partition("/")
    per = per.strip() or UnitOfEnergy.KILO_WATT_HOUR
    try:
        price = float(state.state) / (100 if currency.strip().lower() in _HUNDREDTHS else 1)
    except ValueError:
        return None
    if per not in EnergyConverter.VALID_UNITS or not math.isfinite(price):
        return None
    return price * EnergyConverter.convert(1, UnitOfEnergy.KILO_WATT_HOUR, per)
