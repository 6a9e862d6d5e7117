"""A Linky in Home Assistant."""

import asyncio

import pytest
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.json import json_dumps
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.metering import decode
from custom_components.iec62056.metering.simulator.push import PushLine
from tests.support.entries import add_meter, entity_id, issues, restart, state, try_meter
from tests.support.linky import PRM, connect_linky, historic, standard
from tests.support.meters import numbers
from tests.support.ports import DEVICE


@pytest.fixture
async def line(ports, clock):
    """A Linky in historic mode, which counts 1800 W."""
    began, wire = clock.now(), ports.plug(DEVICE)
    wire.burst_seconds = 0.2
    line = PushLine(wire, lambda: line.frame(20_000_000 + int(clock.now() - began) // 2), 1200, 1.5)
    line.frame = historic
    ports.run(line.serve())
    return line


async def test_its_sensors(hass, line, entity_registry):
    line.frame, line.baud_rate = standard, 9600
    entry = await add_meter(hass)
    await asyncio.sleep(120)
    entities = er.async_entries_for_config_entry(entity_registry, entry.entry_id)
    enabled = {
        e.unique_id.partition("_")[2] for e in entities if not (e.disabled or e.entity_category)
    }
    assert enabled == {
        *("1.8.0", "1.8.1", "1.8.2", "31.7.0", "32.7.0", "9.7.0"),
        *("1.8.3", "1.8.4", "1.8.5", "1.8.6"),  # Tempo's white and red days, still at zero.
        *("tariff", "tempo_tomorrow", "calculated_power_import", "status"),
    }
    assert float(state(hass, entry, "calculated_power_import")) == pytest.approx(1800, rel=0.1)
    apparent = hass.states.get(entity_id(hass, entry, "9.7.0")).attributes
    assert (apparent["unit_of_measurement"], state(hass, entry, "tempo_tomorrow")) == ("VA", "red")

    download = json_dumps(await async_get_config_entry_diagnostics(hass, entry))
    for secret in ("555123", PRM):
        assert (secret in download, secret.encode().hex(" ") in download) == (False, False)
    assert numbers(decode(download))["32.7.0"] == 233


@pytest.mark.parametrize("from_old_contracts", [0, 700_000])
async def test_a_change_of_mode_keeps_the_sensors_and_counts_no_jump(
    hass, line, from_old_contracts
):
    entry = await add_meter(hass)
    sensors = {key: entity_id(hass, entry, key) for key in ("1.8.0", "1.8.2", "31.7.0", "9.7.0")}
    await asyncio.sleep(20)
    await hass.config_entries.async_unload(entry.entry_id)
    line.baud_rate = 9600
    line.frame = lambda wh: standard(wh, EAST=f"{wh + 12_000_000 + from_old_contracts:09}")
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(90)
    assert {key: entity_id(hass, entry, key) for key in sensors} == sensors
    assert (state(hass, entry, "32.7.0"), issues(hass)) == ("233", {})
    data = entry.runtime_data.data
    assert data.values["1.8.0"].value > 32_000 + from_old_contracts / 1000
    assert 0 < data.state.totals.consumed(data.values["1.8.0"]) < 0.1

    line.frame, line.baud_rate = historic, 1200
    await asyncio.sleep(90)
    assert (state(hass, entry, "32.7.0"), state(hass, entry, "tariff")) == ("unknown", "HP")
    await restart(hass, entry)
    await asyncio.sleep(10)
    assert state(hass, entry, "31.7.0") == "7"


async def test_an_entry_from_before_its_maker_was_known_can_move(hass, ports):
    serial = "812261555123"
    data = {"device": "/dev/gone", "protocol": "tic", "serial": serial, "manual": []}
    entry = MockConfigEntry(
        domain="iec62056", unique_id=serial, data=data, options={"scan_interval": 0}
    )
    entry.add_to_hass(hass)
    connect_linky(ports, lambda: historic(ADCO=serial), 1200)
    assert (await try_meter(hass))["step_id"] == "move"
