"""Short ways to search and to poll through the library."""

import pytest

from custom_components.iec62056.metering.links.port import Port
from custom_components.iec62056.metering.meter import Meter
from custom_components.iec62056.metering.model.connection import Connection
from custom_components.iec62056.metering.model.errors import MeterError
from custom_components.iec62056.metering.search.detect import detect

from .ports import DEVICE


async def find_all(device=DEVICE, **wish):
    async with Port(device) as port:
        return await detect(port, Connection.from_dict(wish))


async def find(device=DEVICE, **wish):
    (found,) = await find_all(device, **wish)
    return found


async def poll(connection, device=DEVICE):
    meter = Meter(device, connection)
    try:
        return await meter.read()
    finally:
        await meter.close()


async def fault_of(attempt):
    with pytest.raises(MeterError) as caught:
        await attempt
    return caught.value.fault
