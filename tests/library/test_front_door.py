import asyncio
from itertools import count

import pytest

from custom_components.iec62056 import metering
from custom_components.iec62056.metering import Fault, MeterError, decode
from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support import meters
from tests.support.ports import DEVICE


async def test_the_first_read_is_the_searchs_and_the_port_is_given_up(ports):
    meters.connect(ports, simulated := meters.iec_meter())
    async with metering.connect(DEVICE) as meter:
        assert ((await meter.read())["32.7.0"].value, simulated.readouts) == (231, 1)
        simulated.lines.set("32.7", "228*V")
        assert (await meter.read())["32.7.0"].value == 228
    assert ports.open_devices == []


@pytest.mark.parametrize("reads_before", [0, 2])
async def test_a_read_after_a_while_gives_no_old_push(ports, reads_before):
    watts = count(1)
    meters.connect_pusher(ports, lambda: han_frame(meters.aidon_list(next(watts))))
    async with metering.connect(DEVICE) as meter:
        for _ in range(reads_before):
            await meter.read()
        await asyncio.sleep(60)
        assert (await meter.read())["1.7.0"].value == next(watts) - 1


async def test_one_of_several_meters_is_picked_by_its_address(ports):
    meters.connect_bus(
        ports, meters.mbus_meter("11111111", address=3), meters.mbus_meter("22222222", address=4)
    )
    with pytest.raises(ValueError, match=r"11111111.*22222222"):
        async with metering.connect(DEVICE, protocol="mbus"):
            pass
    async with metering.connect(DEVICE, protocol="mbus", address=4) as meter:
        assert (await meter.read()).serial == "22222222"
    assert ports.open_devices == []


def test_decode_takes_the_commands_flags():
    capture = han_frame(meters.encrypted(meters.kamstrup_list(), auth_key=None))
    assert decode(capture.hex(), key=meters.KEY, scale={"power": 1})["1.7.0"].value == 20_000
    with pytest.raises(MeterError) as caught:
        decode(capture)
    assert caught.value.fault is Fault.KEY_NEEDED
    with pytest.raises(TypeError, match=r"'baudrate' is not one of .*baud_rate"):
        decode(capture, baudrate=300)
