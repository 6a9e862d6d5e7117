"""What a release stored opens in every later one. A new version gets a new fixture."""

import asyncio

from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from tests.support.entries import state
from tests.support.meters import HEAT_LINES, connect, iec_meter
from tests.support.remembering import remembering_meter
from tests.support.stored import VERSION_1, open_stored, stored_by


async def test_version_1(hass, hass_storage, ports):
    for key, data in VERSION_1["stores"].items():
        hass_storage[key] = {"key": key, "version": 1, "data": data}
    meter, guard = (
        MockConfigEntry(domain=DOMAIN, entry_id=n, **VERSION_1[n]) for n in ("meter", "guard")
    )
    meter.add_to_hass(hass)
    guard.add_to_hass(hass)
    connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES), asleep=True)
    hass.states.async_set("sensor.power", "100", {"unit_of_measurement": "W"})
    await async_setup_component(hass, "input_boolean", {"input_boolean": {"heater": {}}})
    assert await async_setup_component(hass, DOMAIN, {})
    await asyncio.sleep(2)

    assert hass.states.get("input_boolean.heater").state == "on"
    assert state(hass, guard, "monthly_peak") == "4321"
    assert state(hass, meter, "6.8.0") == "99.000"
    await meter.runtime_data.async_read_now()
    assert state(hass, meter, "6.8.0") == "99.000"  # The meter's lower total is held back.


def keys_of(data, path=()):
    if isinstance(data, list):
        return {key for each in data for key in keys_of(each, path)}
    items = data.items() if isinstance(data, dict) else ()
    return {key for name, each in items for key in [(*path, name), *keys_of(each, (*path, name))]}


async def test_the_release_before_can_load_what_is_stored(recorder_mock, hass, hass_storage, ports):
    """Version 0.2 ignores an unknown key at the top of a file, and fails on any other."""
    connect(ports, remembering_meter(days=9)).burst_seconds = 1
    entry = await open_stored(hass, hass_storage, "meter_1_3")
    await asyncio.sleep(12)
    await hass.config_entries.async_unload(entry.entry_id)
    for name, old in stored_by("0_2", "meter_1_3")["stores"].items():
        written = hass_storage[name]
        shared = {key: each for key, each in written["data"].items() if key in old["data"]}
        assert (written["version"], keys_of(shared) - keys_of(old["data"])) == (1, set())
        assert written["minor_version"] > old["minor_version"]
