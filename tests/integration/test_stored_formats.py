"""What a release stored opens in every later one. A new version gets a new fixture."""

import asyncio

from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from tests.support.entries import state
from tests.support.meters import HEAT_LINES, connect, iec_meter
from tests.support.stored import VERSION_1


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
