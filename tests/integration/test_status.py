"""The Status sensor, and the repair for a fault that lasts."""

import asyncio

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry
from serialx import SerialException

from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.entries import add_meter, issues, restart, set_options, state, submit, try_meter
from tests.support.meters import KEY, aidon_list, connect, connect_pusher, encrypted, iec_meter

PROXY = "esphome-hass://esphome/head?port_name=meter"
OTHER_PROXY = "esphome-hass://esphome/new?port_name=cellar"

pytestmark = pytest.mark.usefixtures("failures_expected")


def silence(_):
    return b""


@pytest.mark.parametrize(
    ("damage", "status"),
    [(silence, "silent"), (lambda data: data.replace(b"231", b"931"), "garbled")],
)
async def test_the_status_says_why_there_is_no_value(hass, entry, wire, damage, status):
    assert state(hass, entry, "status") == "ok"
    wire.damage = damage
    await asyncio.sleep(230)
    assert (state(hass, entry, "32.7.0"), state(hass, entry, "status")) == ("unavailable", status)
    wire.damage = bytes
    await asyncio.sleep(70)
    assert state(hass, entry, "status") == "ok"


async def test_the_status_follows_one_fault_into_another(hass, entry, wire, ports):
    ports.unplug()
    await asyncio.sleep(130)
    assert state(hass, entry, "status") == "port_gone"
    wire.damage = silence
    ports.replug()
    await asyncio.sleep(130)
    assert state(hass, entry, "status") == "silent"


async def test_the_status_is_unknown_until_the_first_readout_ends(hass, entry):
    await restart(hass, entry)
    assert state(hass, entry, "status") == "unknown"
    await asyncio.sleep(3)
    assert state(hass, entry, "status") == "ok"


async def test_a_meter_that_stops_pushing(hass, ports):
    wire = connect_pusher(ports, lambda: han_frame(aidon_list()))
    entry = await add_meter(hass)
    wire.damage = silence
    await asyncio.sleep(1200)
    assert (state(hass, entry, "status"), list(issues(hass))) == ("silent", ["no_readings"])
    wire.damage = bytes
    await asyncio.sleep(70)
    assert (state(hass, entry, "status"), issues(hass)) == ("ok", {})


async def test_a_changed_key_asks_for_the_new_one_and_raises_no_second_repair(hass, ports):
    keys = [KEY]
    connect_pusher(ports, lambda: han_frame(encrypted(aidon_list(), keys[-1], None)))
    entry = (await submit(hass, await try_meter(hass), {"key": KEY}))["result"]
    keys.append("00" * 16)
    await asyncio.sleep(1200)
    assert (state(hass, entry, "status"), issues(hass)) == ("wrong_key", {})
    assert len(list(entry.async_get_active_flows(hass, {"reauth"}))) == 1


async def test_another_meter_has_only_its_own_repair(hass, ports):
    lists = [aidon_list()]
    connect_pusher(ports, lambda: han_frame(lists[-1]))
    entry = await add_meter(hass)
    lists.append(aidon_list(serial=b"7359990000000009"))
    await asyncio.sleep(1200)
    assert (state(hass, entry, "status"), list(issues(hass))) == ("other_meter", ["other_meter"])


async def test_ten_minutes_of_failures_raise_a_repair_until_the_next_reading(hass, entry, wire):
    for _ in range(2):  # The second outage is timed anew.
        wire.damage = silence
        await asyncio.sleep(590)
        assert issues(hass) == {}
        await asyncio.sleep(610)
        assert issues(hass)["no_readings"].translation_placeholders["advice"] == (
            "The meter did not answer. Check the position of the head or the wiring, "
            "and the address."
        )
        wire.damage = bytes
        await asyncio.sleep(900)
        assert (state(hass, entry, "status"), issues(hass)) == ("ok", {})


async def test_one_failure_raises_no_repair_however_old_it_is(hass, entry, wire):
    await set_options(hass, entry, scan_interval=3600)
    await asyncio.sleep(10)
    wire.damage = silence
    while state(hass, entry, "failed_readouts") == "0":  # noqa: ASYNC110
        await asyncio.sleep(10)
    await asyncio.sleep(900)
    assert (state(hass, entry, "failed_readouts"), issues(hass)) == ("1", {})
    await asyncio.sleep(3600)
    assert list(issues(hass)) == ["no_readings"]


@pytest.fixture(params=["polled", "pushing"])
async def behind_proxy(request, hass, ports):
    """An entry whose proxy belongs to the ESPHome entry `head`. OTHER_PROXY has the same meter."""
    MockConfigEntry(domain="esphome", entry_id="head").add_to_hass(hass)
    for device in (PROXY, OTHER_PROXY):
        if request.param == "polled":
            connect(ports, iec_meter(), device=device)
        else:
            connect_pusher(ports, lambda: han_frame(aidon_list()), device=device)
    entry = await add_meter(hass, PROXY)
    await asyncio.sleep(200)
    return entry


@pytest.mark.parametrize("is_deleted", [False, True])
async def test_a_proxy_that_is_renamed_or_deleted_has_a_repair_until_the_meter_moves(
    hass, ports, behind_proxy, is_deleted
):
    ports.unplug(PROXY)
    if is_deleted:
        ports.errors[PROXY] = SerialException("No ESPHome config entry with id 'head'")
        del hass.config_entries._entries["head"]
    else:
        ports.errors[PROXY] = ValueError("Serial proxy with name 'meter' does not exist in {}")
    for seconds in (130, 1200):
        await asyncio.sleep(seconds)
        assert list(issues(hass)) == ["proxy_gone"]
    assert state(hass, behind_proxy, "status") == "port_gone"
    assert "spelling" not in str(behind_proxy.runtime_data.last_exception)

    await submit(hass, await try_meter(hass, OTHER_PROXY), {})
    await asyncio.sleep(10)
    assert (state(hass, behind_proxy, "status"), issues(hass)) == ("ok", {})


async def test_a_proxy_that_is_offline_is_like_any_other_port(hass, ports, behind_proxy):
    ports.unplug(PROXY)
    ports.errors[PROXY] = SerialException()
    await asyncio.sleep(500)
    assert issues(hass) == {}
    await asyncio.sleep(700)
    assert list(issues(hass)) == ["no_readings"]
