import asyncio

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from tests.support.entries import add_meter, entity_id, restart, state
from tests.support.meters import connect, iec_meter
from tests.support.ports import DEVICE

POWER = "calculated_power_import"


@pytest.fixture
async def offset(ports, clock):
    """A meter that sends only its total, which rises by 1800 W. The list adds to it."""
    offset, start = [1000], clock.now()
    connect(ports, meter := iec_meter())
    meter.lines = lambda: ["C.1.0(1)", f"1.8.0({offset[0] + (clock.now() - start) / 2000:.3f}*kWh)"]
    return offset


async def test_it_is_on_for_a_meter_with_only_totals_and_follows_the_ratio(hass, offset):
    entry = await add_meter(hass, transformer_ratio=2)
    assert state(hass, entry, POWER) == "unknown"
    await restart(hass, entry)
    await asyncio.sleep(400)
    shown = hass.states.get(entity_id(hass, entry, POWER))
    assert float(shown.state) == pytest.approx(3600, rel=0.01)
    assert shown.name.endswith("Power import (calculated)")


async def test_it_is_off_where_the_meter_sends_power(hass, entry, entity_registry):
    assert entity_registry.async_get(entity_id(hass, entry, POWER)).disabled


async def test_it_is_off_for_an_entry_that_had_none(hass, offset, entity_registry):
    data = {"device": DEVICE, "protocol": "iec", "manual": []}
    entry = MockConfigEntry(domain="iec62056", data=data, options={"scan_interval": 60})
    entry.add_to_hass(hass)
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(5)
    await restart(hass, entry)
    assert entity_registry.async_get(entity_id(hass, entry, POWER)).disabled


@pytest.mark.parametrize("mishap", ["jump", "reset", "outage"])
async def test_it_is_unknown_across_a_break(hass, offset, ports, failures_expected, mishap):
    entry, shown = await add_meter(hass), []
    await asyncio.sleep(400)
    if mishap == "outage":
        ports.unplug()
        await asyncio.sleep(600)
        ports.replug()
    else:
        offset[0] = 5000 if mishap == "jump" else 0
    for _ in range(9):
        await asyncio.sleep(62)
        shown.append(state(hass, entry, POWER))
    assert shown[:4] == ["unknown"] * 4
    assert all(each == "unknown" or abs(float(each) - 1800) < 20 for each in shown)
    assert shown[-1] != "unknown"


async def test_a_register_that_moves_each_quarter_of_an_hour(hass, ports, clock):
    connect(ports, meter := iec_meter())
    start = clock.now()
    meter.lines = lambda: ["C.1.0(1)", f"1.8.0({1000 + (clock.now() - start) // 900 * 2:.3f}*kWh)"]
    entry = await add_meter(hass, scan_interval=10)
    await asyncio.sleep(3 * 900 + 120)
    assert float(state(hass, entry, POWER)) == pytest.approx(8000, rel=0.03)
