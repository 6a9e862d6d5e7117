"""Whatever happens on the line, it is said once and heals by itself."""

import asyncio
from unittest.mock import patch

import pytest
from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import STATE_UNAVAILABLE

from custom_components.iec62056.metering.han.decoder import HanDecoder
from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.entries import (
    add_meter,
    entity_id,
    issues,
    open_reconfigure,
    restart,
    set_options,
    state,
    submit,
    try_meter,
)
from tests.support.meters import (
    HEAT_LINES,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
)

pytestmark = pytest.mark.usefixtures("failures_expected")
HOUR = 3600


async def until_mid_readout(meter):
    readouts = meter.readouts
    while meter.readouts == readouts:  # noqa: ASYNC110
        await asyncio.sleep(0.5)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda _: b"", "did not answer"),
        (lambda data: data[:200], "stopped in the middle"),
        (lambda data: data.replace(b"231", b"931"), "wrong checksum"),
        (lambda data: data * (len(data) < 99), "sent no data"),
    ],
)
async def test_a_failure_is_logged_once_and_heals(hass, entry, wire, caplog, damage, words):
    wire.damage = damage
    await asyncio.sleep(230)
    assert state(hass, entry, "32.7.0") == STATE_UNAVAILABLE
    assert state(hass, entry, "failed_readouts") == "3"
    assert caplog.text.count(words) == 1
    wire.damage = bytes
    await asyncio.sleep(70)
    assert state(hass, entry, "32.7.0") == "231"


async def test_unplugging_in_mid_readout(hass, entry, meter, ports, caplog):
    await until_mid_readout(meter)
    ports.unplug()
    await asyncio.sleep(130)
    assert state(hass, entry, "32.7.0") == STATE_UNAVAILABLE
    assert "went away while reading" in caplog.text
    ports.replug()
    await asyncio.sleep(70)
    assert state(hass, entry, "32.7.0") == "231"


@pytest.mark.parametrize("asked", [False, True])
async def test_unloading_in_mid_readout_leaves_nothing(
    hass, entry, meter, ports, clock, asked, expected_logs
):
    expected_logs.append("Error executing service")
    tasks = asyncio.all_tasks()
    if asked:
        await hass.services.async_call(
            "button", "press", {"entity_id": entity_id(hass, entry, "read_now")}
        )
    await until_mid_readout(meter)
    start = clock.now()
    assert await hass.config_entries.async_unload(entry.entry_id)
    await hass.async_block_till_done()
    assert (clock.now() - start < 0.1, ports.open_devices) == (True, [])
    assert asyncio.all_tasks() <= tasks


async def test_start_up_does_not_wait_for_the_meter(hass, entry, ports, clock):
    start = clock.now()
    await restart(hass, entry)
    assert (entry.state, clock.now() - start < 0.1) == (ConfigEntryState.LOADED, True)
    assert state(hass, entry, "32.7.0") == STATE_UNAVAILABLE
    await asyncio.sleep(3)
    assert state(hass, entry, "32.7.0") == "231"


async def test_removal_deletes_what_was_stored(hass, entry, hass_storage):
    await restart(hass, entry)
    assert f"iec62056.{entry.entry_id}" in hass_storage
    await hass.config_entries.async_remove(entry.entry_id)
    assert f"iec62056.{entry.entry_id}" not in hass_storage


async def test_another_meter_raises_a_repair_and_publishes_nothing(hass, entry, meter):
    meter.lines.set("C.1.0", "[x]<b>77")
    meter.lines.set("1.8.0", "000052.400*kWh")
    await asyncio.sleep(600)
    assert state(hass, entry, "1.8.0") == STATE_UNAVAILABLE
    assert issues(hass)["other_meter"].translation_placeholders["found"] == " x  b 77"
    meter.lines = iec_meter().lines
    await asyncio.sleep(70)
    assert (state(hass, entry, "1.8.0"), issues(hass)) == ("52.337", {})


async def test_a_battery_meter_is_read_once_a_day_whatever_restarts(hass, ports):
    meter = iec_meter(identification="/LUGCUH50", lines=HEAT_LINES)
    connect(ports, meter, asleep=True)
    entry = await add_meter(hass)
    for _ in range(3):
        await restart(hass, entry, downtime=7 * HOUR)
        assert (state(hass, entry, "6.8.0"), meter.readouts) == ("41.250", 1)
    await asyncio.sleep(3 * HOUR + 60)
    assert meter.readouts == 2


async def test_a_battery_meter_gets_few_retries(hass, ports):
    meter = iec_meter(identification="/LUGCUH50", lines=HEAT_LINES)
    wire = connect(ports, meter, asleep=True)
    entry = await add_meter(hass)
    wire.damage = lambda data: data.replace(b"41", b"40")
    await asyncio.sleep(47 * HOUR)
    assert meter.readouts == 1 + 3
    await restart(hass, entry)
    await asyncio.sleep(60)
    assert meter.readouts == 1 + 3


async def test_a_busy_meter_is_left_alone(hass, ports):
    wire = connect_bus(ports, meter := mbus_meter("11111111", medium=2))
    await add_meter(hass, address="0")
    wire.damage, meter.requests = lambda _: b"\xe5", 0
    await asyncio.sleep(600)
    assert meter.requests == 1


async def test_a_pusher_goes_unavailable_after_a_few_missed_pushes_and_returns(hass, ports, caplog):
    wire = connect_pusher(ports, lambda: han_frame(aidon_list()))
    entry = await add_meter(hass)
    wire.damage = lambda _: b""
    await asyncio.sleep(20)
    assert state(hass, entry, "1.7.0") == "1500"
    await asyncio.sleep(200)
    assert state(hass, entry, "1.7.0") == STATE_UNAVAILABLE
    assert caplog.text.count("grid operator") == 1
    ports.unplug()
    await asyncio.sleep(20)
    ports.replug()
    wire.damage = bytes
    await asyncio.sleep(10)
    assert (state(hass, entry, "1.7.0"), wire.written) == ("1500", b"")


async def test_polls_never_overlap(hass, entry, wire):
    await set_options(hass, entry, scan_interval=1)
    wire.written.clear()
    for _ in range(5):
        await hass.services.async_call("iec62056", "read", {"config_entry_id": entry.entry_id})
    await asyncio.sleep(30)
    assert wire.written.count(b"\x06040\r\n/?!\r\n") >= 9
    assert (b"/?!\r\n/" in wire.written, state(hass, entry, "failed_readouts")) == (False, "0")


@pytest.mark.parametrize("cure", ["restart", "reconfigure"])
async def test_a_battery_meter_is_back_soon_after_its_port_is(hass, ports, cure):
    connect(ports, meter := iec_meter(identification="/LUGCUH50", lines=HEAT_LINES))
    entry = await add_meter(hass)
    ports.unplug()
    await asyncio.sleep(25 * HOUR)
    ports.replug()
    if cure == "restart":
        await restart(hass, entry)
    else:
        await submit(hass, await open_reconfigure(hass, entry), {"device": entry.data["device"]})
    await asyncio.sleep(70)
    assert (state(hass, entry, "6.8.0"), meter.readouts <= 3) == ("41.250", True)


async def test_a_pushers_stored_values_are_never_shown_as_live(hass, ports):
    wire = connect_pusher(ports, lambda: han_frame(aidon_list()))
    entry = await add_meter(hass, scan_interval=HOUR)
    wire.damage = lambda _: b""
    await restart(hass, entry, downtime=300)
    assert state(hass, entry, "1.7.0") == STATE_UNAVAILABLE


@pytest.mark.parametrize("odd", ["-.--", "1.5", "1*V"])
async def test_an_odd_value_before_a_restart_does_not_change_the_sensor(hass, entry, meter, odd):
    meter.lines.set("16.7", odd)
    await asyncio.sleep(70)
    meter.lines.set("16.7", "001.50*kW")
    await restart(hass, entry)
    await asyncio.sleep(5)
    assert state(hass, entry, "16.7.0") == "1500"


async def test_a_bug_of_ours_ends_neither_the_flow_nor_the_listening(hass, ports, expected_logs):
    expected_logs.append("^Unexpected error while")
    connect_pusher(ports, lambda: han_frame(aidon_list()))
    with patch.object(HanDecoder, "feed", side_effect=KeyError):
        assert (await try_meter(hass))["errors"] == {"base": "unreadable"}
    entry = await add_meter(hass)
    with patch.object(HanDecoder, "feed", side_effect=KeyError):
        await asyncio.sleep(20)
        assert state(hass, entry, "1.7.0") == STATE_UNAVAILABLE
    await asyncio.sleep(10)
    assert state(hass, entry, "1.7.0") == "1500"
