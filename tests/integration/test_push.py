"""Meters that send short and long lists."""

import asyncio
from datetime import datetime
from itertools import count

import pytest
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.helpers import device_registry as dr
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056 import async_remove_config_entry_device
from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.han import layouts
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import (
    add_meter,
    entity_id,
    issues,
    restart,
    set_options,
    state,
    try_meter,
)
from tests.support.meters import P1_LINES, Readout, aidon_list, connect_pusher, kamstrup_list

NOON = datetime(2026, 12, 14, 12)


@pytest.fixture
async def lists(ports):
    """The last of these is pushed again and again; those before it, once."""
    queue = [aidon_list()]
    connect_pusher(
        ports, lambda: han_frame(queue.pop(0) if queue[1:] else queue[0]), first_delay=0.5
    )
    return queue


async def test_short_lists_blank_nothing_and_hourly_totals_survive_a_restart(hass, lists):
    entry = await add_meter(hass)
    assert entity_id(hass, entry, "1.8.0") is None
    lists[:] = [aidon_list(wh=5000, clock=NOON), aidon_list(77, long=False)]
    await asyncio.sleep(10)
    assert [state(hass, entry, key) for key in ("1.7.0", "32.7.0", "1.8.0")] == [
        "77",
        "230.3",
        "5.000",
    ]
    await restart(hass, entry, downtime=60)
    await asyncio.sleep(5)
    assert [state(hass, entry, key) for key in ("1.7.0", "32.7.0", "1.8.0")] == [
        "77",
        "unknown",
        "5.000",
    ]
    response = await hass.services.async_call(
        DOMAIN, "read", {"config_entry_id": entry.entry_id}, True, return_response=True
    )
    assert response["serial"] == "7359990000000001"


async def test_the_short_lists_of_another_meter_are_refused_too(hass, lists, failures_expected):
    entry = await add_meter(hass)
    lists[:] = [aidon_list(serial=b"7359990000000009"), aidon_list(77, long=False)]
    await asyncio.sleep(30)
    assert (state(hass, entry, "1.7.0"), list(issues(hass))) == ("unavailable", ["other_meter"])


@pytest.mark.parametrize(("interval", "updates"), [(0, 24), (19, 3)])
async def test_the_rate_of_publishing_can_be_limited(hass, ports, interval, updates):
    watts = count(1)
    connect_pusher(ports, lambda: han_frame(aidon_list(next(watts))))
    entry = await add_meter(hass)
    await set_options(hass, entry, scan_interval=interval, every_push=True)
    await asyncio.sleep(5)
    events, power = async_capture_events(hass, EVENT_STATE_CHANGED), entity_id(hass, entry, "1.7.0")
    await asyncio.sleep(60)
    assert sum(event.data["entity_id"] == power for event in events) == pytest.approx(
        updates, abs=1
    )


async def test_an_upgrade_keeps_the_scale_and_an_option_changes_it(hass, lists, monkeypatch):
    lists[:] = [kamstrup_list()]
    entry = await add_meter(hass)
    monkeypatch.setitem(layouts._MAKERS["KAMSTRUP"].scales, "current", 0)
    await restart(hass, entry)
    await asyncio.sleep(5)
    assert state(hass, entry, "31.7.0") == "8.66"
    await set_options(hass, entry, scales={"current": "-3"})
    await asyncio.sleep(5)
    assert state(hass, entry, "31.7.0") == "0.866"


@pytest.mark.parametrize(("counts_per_hour", "raised"), [(2000, ["wrong_scale"]), (200, [])])
async def test_totals_ten_times_the_power_raise_a_repair_that_fixes_the_scale(
    hass, ports, counts_per_hour, raised
):
    def message():
        now = dt_util.utcnow()
        if now.minute or now.second >= 10:
            return han_frame(kamstrup_list())
        return han_frame(kamstrup_list(counts=now.hour * counts_per_hour, clock=now))

    connect_pusher(ports, message, period=10)
    entry = await add_meter(hass)
    await asyncio.sleep(3 * 3600)
    assert list(issues(hass)) == raised
    for issue in issues(hass).values():
        await async_setup_component(hass, "repairs", {})
        flows = repairs_flow_manager(hass)
        step = await flows.async_init(DOMAIN, data={"issue_id": issue.issue_id})
        assert step["description_placeholders"]["size"] == "1"
        await flows.async_configure(step["flow_id"], {})
    await asyncio.sleep(3600)
    assert (float(state(hass, entry, "1.8.0")), issues(hass)) == (32, {})


async def test_a_replaced_gas_meter_is_a_new_device_and_the_old_one_can_go(hass, ports):
    lines = Readout(P1_LINES)
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200)
    entry = await add_meter(hass)
    lines.set("0-1:96.1.0", "NEW")
    lines.set("0-1:24.2.1", "261218130000W)(00000.500*m3")
    await asyncio.sleep(5)
    assert [state(hass, entry, f"{serial}_gas") for serial in ("G0098765432", "NEW")] == [
        "unknown",
        "0.500",
    ]
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    removable = [
        d.serial_number for d in devices if await async_remove_config_entry_device(hass, entry, d)
    ]
    assert removable == ["G0098765432"]


@pytest.mark.parametrize(
    ("watts", "shown"),
    [(["31245"], []), (["32.45", "3.45"], []), (["1312.45"] * 2, ["1312.45"])],
    ids=["point lost", "digits lost twice", "really longer"],
)
async def test_a_push_without_a_checksum_that_has_lost_bytes(hass, ports, watts, shown):
    def telegram():
        power = waiting.pop(0) if waiting else "312.45"
        return f"/EBZ5DD3\r\n\r\n1-0:1.8.0(52.337*kWh)\r\n1-0:16.7.0({power}*W)\r\n!\r\n".encode()

    waiting = []
    connect_pusher(ports, telegram, 9600, 2)
    entry = await add_meter(hass)
    await asyncio.sleep(10)
    waiting += watts
    seen = set()
    for _ in range(20):
        await asyncio.sleep(0.5)
        seen.add(state(hass, entry, "16.7.0"))
    assert (seen, state(hass, entry, "16.7.0")) == ({"312.45", *shown}, "312.45")


@pytest.mark.usefixtures("failures_expected")
async def test_after_an_outage_no_old_value_stands_in_for_a_doubtful_value(hass, ports):
    def telegram():
        return f"/EBZ5DD3\r\n\r\n1-0:1.8.0(52.337*kWh)\r\n1-0:16.7.0({power}*W)\r\n!\r\n".encode()

    power = "412.45"
    connect_pusher(ports, telegram, 9600, 2)
    entry = await add_meter(hass)
    await asyncio.sleep(10)
    ports.unplug()
    power = "612.45"  # One flipped bit would turn the 4 into a 6.
    await asyncio.sleep(600)
    ports.replug()
    seen = set()
    for _ in range(120):
        await asyncio.sleep(0.5)
        seen.add(state(hass, entry, "16.7.0"))
    assert seen - {"unavailable", "unknown"} == {"612.45"}


async def test_two_flows_at_once_leave_the_entry_listening_once(hass, ports):
    watts = count(1000, 200)
    connect_pusher(ports, lambda: han_frame(aidon_list(next(watts))))
    entry = await add_meter(hass)
    listeners = lambda: [t for t in asyncio.all_tasks() if "listen" in t.get_name()]  # noqa: E731
    before = len(listeners())
    steps = await asyncio.gather(try_meter(hass), try_meter(hass))
    await asyncio.sleep(10)
    shown = state(hass, entry, "1.7.0")
    await asyncio.sleep(10)
    assert {step["type"] for step in steps} == {"abort"}
    assert (len(listeners()), state(hass, entry, "1.7.0") != shown) == (before, True)
    assert before == 1
