"""What a healthy meter writes to the recorder and to the Activity page."""

import asyncio
from decimal import Decimal
from itertools import islice
from statistics import fmean

import pytest
from homeassistant.components.logbook.helpers import is_sensor_continuous
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import MockConfigEntry, async_capture_events

from custom_components.iec62056.meter.entities.throttle import StateThrottle
from custom_components.iec62056.metering.model.obis import measured
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support import household
from tests.support.entries import add_meter, entity_id, open_form, set_options, state, submit
from tests.support.meters import (
    Readout,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
)
from tests.support.ports import DEVICE


@pytest.fixture
async def lines(ports):
    lines = Readout(
        [
            "C.1.0(1)",
            "1.8.0(100.000*kWh)",
            "1.7.0(2.000*kW)",
            "2.7.0(0*W)",
            "32.7.0(230.0*V)",
            "31.7.0(8.00*A)",
        ]
    )
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, period=1)
    return lines


@pytest.mark.parametrize(
    ("key", "unit", "noise", "step"),
    [
        ("1.7.0", "kW", "2.040", "2.142"),
        ("2.7.0", "W", "4", "54"),
        ("32.7.0", "V", "231.9", "229.9"),
        ("31.7.0", "A", "8.49", "8.50"),
    ],
)
async def test_a_step_shows_at_once_and_noise_within_a_minute(hass, lines, key, unit, noise, step):
    entry = await add_meter(hass)
    await asyncio.sleep(2.5)
    before = state(hass, entry, key)
    for sent, seconds, shown in ((noise, 5, before), (step, 1, step), (noise, 55, noise)):
        lines.set(key, f"{sent}*{unit}")
        await asyncio.sleep(seconds)
        is_converted = unit == "kW" and shown is not before
        assert state(hass, entry, key) == (shown.replace(".", "") if is_converted else shown)


async def test_a_total_is_exact_at_the_end_of_the_hour(hass, lines, freezer):
    freezer.move_to("2026-12-14 12:58:00+00:00")
    entry, shown = await add_meter(hass), set()
    await asyncio.sleep(0.5)
    while (now := dt_util.utcnow()).hour == 12:
        total = state(hass, entry, "1.8.0")
        assert total == lines[1][6:-5] or now.strftime("%M:%S") < "59:57"
        shown.add(total)
        lines.set("1.8.0", f"{Decimal(lines[1][6:-5]) + Decimal('0.001')}*kWh")
        await asyncio.sleep(1)
    assert 3 <= len(shown) <= 9


@pytest.mark.parametrize("how", ["option", "entry of 0.1.0"])
async def test_every_push_can_be_had(hass, lines, how):
    if how == "option":
        await set_options(hass, entry := await add_meter(hass), every_push=True)
    else:
        data = {"device": DEVICE, "protocol": "p1", "baud_rate": 115200, "manual": []}
        entry = MockConfigEntry(domain="iec62056", data=data, options={"scan_interval": 0})
        entry.add_to_hass(hass)
        await hass.config_entries.async_setup(entry.entry_id)
    await set_options(hass, entry, transformer_ratio=1)  # Saving other options keeps it.
    await asyncio.sleep(3)
    for volts in ("230.1", "230.2"):
        lines.set("32.7.0", f"{volts}*V")
        await asyncio.sleep(1)
        assert state(hass, entry, "32.7.0") == volts


async def test_a_guard_sees_every_push(hass, lines):
    entry = await add_meter(hass)
    form = {"power_sensor": entity_id(hass, entry, "1.7.0"), "preferred_limit": 2010}
    guard = (await submit(hass, await open_form(hass, "guard"), form))["result"]
    await asyncio.sleep(2)
    lines.set("1.7.0", "2.020*kW")
    await asyncio.sleep(1)
    assert (state(hass, entry, "1.7.0"), state(hass, guard, "headroom")) == ("2000", "-10")


async def test_an_outage_shows_at_once_and_so_does_its_end(hass, lines, ports, failures_expected):
    entry = await add_meter(hass)
    await asyncio.sleep(2)
    ports.unplug()
    await asyncio.sleep(1)
    assert state(hass, entry, "32.7.0") == "unavailable"
    ports.replug()
    await asyncio.sleep(7)
    assert state(hass, entry, "32.7.0") == "230.0"


@pytest.mark.parametrize(
    ("base", "noise"), [((70, 45, 110), 6), ((30, 20, 30), 12), ((900, 700, 800), 40)]
)
def test_the_hourly_mean_of_the_power_stays_true(base, noise):
    house, throttle, rows = household.seconds(1, base, noise), StateThrottle(), 0
    for hour in range(4):
        true, shown = [round(sum(watts)) for _, watts in islice(house, 3600)], []
        for second, watts in enumerate(true, hour * 3600):
            if throttle.passes(measured("1.7.0", "", Decimal(watts), "W"), second):
                rows, last = rows + 1, watts
            shown.append(last)
        assert fmean(shown) == pytest.approx(fmean(true), rel=0.005)
    assert rows < 4 * 3600 / 2


@pytest.mark.parametrize("kind", ["iec", "mbus"])
async def test_a_healthy_meter_writes_no_activity(hass, ports, kind):
    if kind == "iec":
        connect(ports, iec_meter())
    else:  # A heat cost allocator and its clock.
        connect_bus(ports, meter := mbus_meter("11111111", "026E 0100 046D 0A0C2E3C", medium=8))
    entry = await add_meter(hass, scan_interval=10)
    events = async_capture_events(hass, EVENT_STATE_CHANGED)
    if kind == "mbus":
        meter.telegrams[0] = meter.telegrams[0][:-8] + bytes.fromhex("0200 046D 0B0C2E3C")
    await asyncio.sleep(60)
    changed = {event.data["entity_id"] for event in events}
    assert [
        each for each in changed if not is_sensor_continuous(hass, er.async_get(hass), each)
    ] == []
    assert kind == "iec" or state(hass, entry, "heat_cost_units") == "2"


async def test_an_existing_entry_keeps_its_last_good_readout(hass, wire, entity_registry):
    data = {"device": DEVICE, "protocol": "iec", "manual": []}
    entry = MockConfigEntry(
        domain="iec62056", unique_id="X", data=data, options={"scan_interval": 60}
    )
    entry.add_to_hass(hass)
    entity_registry.async_get_or_create("sensor", "iec62056", "X_last_readout", config_entry=entry)
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(5)
    assert state(hass, entry, "last_readout") == "2026-12-14T12:20:02+00:00"
