"""Battery meters behind a head, and M-Bus meters whose records have changed their meaning."""

import asyncio
from unittest.mock import patch

import pytest

from tests.library.test_mbus_totals import SIX_ENERGIES, TEN_O_CLOCK, VOLUME
from tests.support.entries import add_meter, issues, restart, set_options, state, try_meter
from tests.support.meters import connect_bus, mbus_meter
from tests.support.ports import DEVICE
from tests.support.sleeping import ENERGY, SleepingMeter

TELEGRAM, DAY = "custom_components.iec62056.metering.mbus.telegram", 86_400


@pytest.mark.usefixtures("failures_expected")
async def test_a_battery_is_spared_and_the_user_is_told(hass, ports):
    wire = ports.plug(DEVICE, bits=10)
    ports.run((meter := SleepingMeter(wire, "standard", [ENERGY])).serve())
    step = await try_meter(hass, protocol="mbus", wake_up="standard")
    entry, note = step["result"], step["description_placeholders"]["battery"]
    options = await hass.config_entries.options.async_init(entry.entry_id)
    assert ("every 6 h" in note, options["description_placeholders"]["battery"]) == (True, note)

    async def wake_ups_in_a_day():
        wire.written.clear()
        for _ in range(3):
            await asyncio.sleep(DAY / 3 + 60)
            await restart(hass, entry)
        return wire.written.count(b"\x10\x40")

    assert await wake_ups_in_a_day() == 4
    meter.frames = []
    assert [await wake_ups_in_a_day() for _ in range(2)] == [9, 3]
    meter.frames = [ENERGY]
    await asyncio.sleep(DAY)
    assert state(hass, entry, "status") == "ok"


async def test_a_new_entry_asks_which_record_is_the_import(hass, ports):
    connect_bus(ports, mbus_meter("21000417", SIX_ENERGIES, medium=2, maker="PAD"))
    assert (await try_meter(hass, protocol="mbus"))["menu_options"] == ["teach", "raw"]


async def test_an_old_entry_keeps_its_guessed_sensor_and_is_asked(hass, ports):
    connect_bus(ports, mbus_meter("21000417", SIX_ENERGIES, medium=2, maker="PAD"))
    with patch(f"{TELEGRAM}._unclear_keys", return_value=set()):
        entry = await add_meter(hass, protocol="mbus")
    for _ in range(2):
        await restart(hass, entry)
        await asyncio.sleep(100)
        assert (state(hass, entry, "1.8.0"), list(issues(hass))) == ("5623.65", ["guessed_meaning"])
        assert entry.options["meanings"] == {"1.8.0#1": "1.8.0:1"}

    step = await set_options(hass, entry, meanings=[], teach=True)
    for answer in ({"register": "1.8.0#2", "meaning": "1_8_0", "factor": 1}, {}):
        step = await hass.config_entries.options.async_configure(step["flow_id"], answer)
    await asyncio.sleep(100)
    assert (state(hass, entry, "1.8.0"), issues(hass)) == ("4123.45", {})


async def test_a_gas_meter_with_only_the_last_hour(hass, ports):
    connect_bus(ports, mbus_meter("15000417", VOLUME + TEN_O_CLOCK, medium=3, maker="LGB"))
    entry = await add_meter(hass, protocol="mbus")
    assert (state(hass, entry, "gas"), entry.options["scan_interval"]) == ("4321.987", 3600)
