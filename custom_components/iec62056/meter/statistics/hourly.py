"""The external statistic "(hourly)", for HAN meters that send their total after each full hour.

The sensor's own statistics show each hour's energy one hour late. This module uses only the
recorder's public calls.
"""

from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial

from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.const import UnitOfEnergy
from homeassistant.core import callback
from homeassistant.helpers.recorder import get_instance
from homeassistant.util import dt as dt_util
from homeassistant.util import slugify
from homeassistant.util.unit_conversion import EnergyConverter

from ...const import DOMAIN
from ...metering import Quantity, Value
from ...metering.model.quantities import UNIT_SIZE
from ..coordinator.base import MeterCoordinator
from ..data import MeterData
from ..registry.replacement import first_id

_QUANTITIES = (Quantity.ENERGY_IMPORT, Quantity.ENERGY_EXPORT)


@callback
def async_write_hourly_totals(coordinator: MeterCoordinator, data: MeterData) -> None:
    """Write each total that has arrived just after the hour into the row of the hour before."""
    for value in data.hourly_totals:
        if value.quantity in _QUANTITIES and not value.detail and isinstance(value.value, Decimal):
            end = (dt_util.utcnow() + timedelta(minutes=30)).replace(
                minute=0, second=0, microsecond=0
            )
            total = float(value.value * UNIT_SIZE[value.unit or ""])
            write = _async_write(coordinator, value, total, end - timedelta(hours=1))
            coordinator.config_entry.async_create_task(coordinator.hass, write)


async def _async_write(
    coordinator: MeterCoordinator, value: Value, total: float, start: datetime
) -> None:
    hass, entry, log = coordinator.hass, coordinator.config_entry, coordinator.store.statistics
    statistic_id = f"{DOMAIN}:{slugify(f'{first_id(entry)}_{value.quantity}')}"
    consumed = coordinator.data.state.totals.consumed(value)
    # The sum goes on from the last row, which the user may have adjusted or deleted.
    read = partial(statistics.get_last_statistics, convert_units=False, types={"state", "sum"})
    rows = await get_instance(hass).async_add_executor_job(read, hass, 1, statistic_id)
    last = rows[statistic_id][0] if rows else {}
    used = consumed - log.hourly_consumed.get(value.identity, consumed)
    if log.hourly_offsets.pop(value.identity, None) is not None:
        used = min(max(total - (last.get("state") or total), 0), consumed)
    log.hourly_consumed[value.identity] = consumed
    coordinator.store.async_changed(urgent=True)
    statistics.async_add_external_statistics(
        hass,
        {
            "statistic_id": statistic_id,
            "source": DOMAIN,
            "name": f"{entry.title} {value.name} (hourly)",
            "unit_of_measurement": UnitOfEnergy.KILO_WATT_HOUR,
            "unit_class": EnergyConverter.UNIT_CLASS,
            "has_sum": True,
            "mean_type": StatisticMeanType.NONE,
        },
        [{"start": start, "state": total, "sum": (last.get("sum") or 0) + used if rows else 0}],
    )
