"""Ports that other integrations use or provide."""

import asyncio
import errno

import pytest
from homeassistant.config_entries import ConfigEntryState
from homeassistant.exceptions import ConfigEntryNotReady
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.entries import add_meter, restart, state, submit, try_meter
from tests.support.meters import aidon_list, connect, connect_pusher, iec_meter
from tests.support.ports import DEVICE

PROXY = "esphome-hass://esphome/1?port_name=meter"


def use_in_dsmr(hass, port):
    (entry := MockConfigEntry(domain="dsmr", data={"port": port})).add_to_hass(hass)
    entry.mock_state(hass, ConfigEntryState.LOADED)
    return entry


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(PROXY, PROXY), (DEVICE, DEVICE), ("socket://127.0.0.1:1", "tcp://127.0.0.1:1")],
)
async def test_another_integrations_port_is_not_opened(hass, ports, ours, theirs):
    wire, other = connect(ports, iec_meter(), device=ours), use_in_dsmr(hass, theirs)
    step = await try_meter(hass, ours)
    assert (step["errors"], wire.settings) == ({"base": "port_busy"}, {})
    assert step["description_placeholders"]["holder"] == " (dsmr)"
    other.mock_state(hass, ConfigEntryState.NOT_LOADED)
    assert (await submit(hass, step, {"device": ours}))["type"] == "create_entry"


async def test_polls_leave_a_proxy_to_an_integration_that_came_later(
    hass, ports, failures_expected
):
    wire = connect(ports, iec_meter(), device=PROXY)
    entry = await add_meter(hass, PROXY)
    other, sent = use_in_dsmr(hass, PROXY), bytes(wire.written)
    await asyncio.sleep(200)
    assert (entry.runtime_data.last_fault, wire.written) == ("port_busy", sent)
    other.mock_state(hass, ConfigEntryState.NOT_LOADED)
    await asyncio.sleep(70)
    assert state(hass, entry, "32.7.0") == "231"


async def test_a_proxy_that_another_client_holds_is_busy(hass, ports):
    ports.errors[PROXY] = OSError(errno.EBUSY, "")
    assert (await try_meter(hass, PROXY))["errors"] == {"base": "port_busy"}


@pytest.mark.parametrize("pushes", [False, True])
async def test_a_proxy_that_loads_after_us_is_no_failure(hass, ports, pushes):
    if pushes:
        wire = connect_pusher(ports, lambda: han_frame(aidon_list()), device=PROXY)
    else:
        wire = connect(ports, iec_meter(), device=PROXY)
    entry = await add_meter(hass, PROXY)
    ports.errors[PROXY] = ConfigEntryNotReady()
    await restart(hass, entry)
    await asyncio.sleep(40)
    ports.replug(PROXY)
    await asyncio.sleep(5)
    assert float(state(hass, entry, "32.7.0")) > 230
    assert (state(hass, entry, "failed_readouts"), wire.pins) == ("0", {"dtr": True, "rts": True})


async def test_a_proxy_that_never_loads_is_one(hass, ports, failures_expected):
    connect(ports, iec_meter(), device=PROXY)
    entry = await add_meter(hass, PROXY)
    ports.errors[PROXY] = ConfigEntryNotReady()
    await restart(hass, entry)
    await asyncio.sleep(130)
    assert entry.runtime_data.last_fault == "port_unreachable"
