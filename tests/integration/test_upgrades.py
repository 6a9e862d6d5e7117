"""Entries as version 0.1 left them, for meters whose meaning or serial number it had wrong."""

import asyncio
import json

import pytest
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.helpers import entity_registry as er
from pytest_homeassistant_custom_component.common import MockConfigEntry
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.formats.mbus.makers import COOLING_PLACES
from tests.support.entries import (
    add_meter,
    entity_id,
    issues,
    open_reconfigure,
    restart,
    state,
    submit,
)
from tests.support.meters import FIXTURES, connect_bus, mbus_meter
from tests.support.ports import DEVICE
from tests.support.regional import connect_case

# Each entity that now says something else. All others must say what they did.
CORRECTED = {
    "belgium_peak_history": {},
    "ch_e450": {},
    "gas_removed_meter_first": {"sensor.gas_meter_gas": (None, "m³", "gas")},
    "iceland_hot_water": {"sensor.gas_meter_gas": ("912.340", "m³", "water")},
    "luxembourg_serial": {},
    "mbus_abb_b23": {},
    "mbus_ime_nemo": {
        "sensor.ime_00065509_power_t1_u2": ("6140", "var", "reactive_power"),
        "sensor.ime_00065509_power_t2_u2": ("0", "var", "reactive_power"),
    },
    "mbus_zelsius_cooling": {"sensor.zri_32555703_heat_energy_t1": ("6140", "kWh", "energy")},
    "q3d_exporting": {},
    "warmtelink_lower_case_serial": {},
}


@pytest.fixture
def upgrade(hass, hass_storage, ports):
    async def upgrade(name):
        stored = json.loads((FIXTURES / f"stored_0_1/{name}.json").read_text())
        key = f"{DOMAIN}.meter"
        hass_storage[key] = {"key": key, "version": 1, "data": stored["store"]}
        entry = MockConfigEntry(domain=DOMAIN, entry_id="meter", **stored["entry"])
        entry.add_to_hass(hass)
        for sensor_id, (unique_id, is_on, *_) in stored["entities"].items():
            platform, object_id = sensor_id.split(".")
            er.async_get(hass).async_get_or_create(
                *(platform, DOMAIN, unique_id),
                config_entry=entry,
                suggested_object_id=object_id,
                disabled_by=None if is_on else er.RegistryEntryDisabler.INTEGRATION,
            )
        connect_case(ports, name)
        assert await hass.config_entries.async_setup(entry.entry_id)
        await asyncio.sleep(entry.options["scan_interval"] + 100)
        return entry, stored["entities"]

    return upgrade


def shown(hass, sensor_id):
    found = hass.states.get(sensor_id)
    number = None if found.state in ("unknown", "unavailable") else found.state
    return number, *map(found.attributes.get, ("unit_of_measurement", "device_class"))


@pytest.mark.parametrize("name", CORRECTED)
async def test_entities_stay_with_their_register(hass, upgrade, name):
    entry, entities = await upgrade(name)
    for _ in range(2):
        registry = er.async_get(hass).entities
        assert {each: registry[each].unique_id for each in entities} == {
            each: unique_id for each, (unique_id, *_) in entities.items()
        }
        assert {each: shown(hass, each) for each in CORRECTED[name]} == CORRECTED[name]
        same = {
            each: (None, None) if before[0] == "unknown" else tuple(before)
            for each, (_, _, *before) in entities.items()
            if before and each not in CORRECTED[name]
        }
        assert {each: shown(hass, each)[:2] for each in same} == same
        # No register has got a second entity, and left its first one behind.
        provided = {entity.unique_id for entity in registry.values() if not entity.disabled}
        assert len(provided) == len(hass.states.async_all())
        assert list(issues(hass)) == ["other_submeter"] * name.startswith("gas_removed")
        await restart(hass, entry)
        await asyncio.sleep(entry.options["scan_interval"] + 100)


async def test_cooling_is_named_so_and_has_one_sensor(hass, upgrade):
    await upgrade("mbus_zelsius_cooling")
    (only,) = (each for each in hass.states.async_all() if each.state == "6140")
    assert (only.entity_id, "Cooling" in only.name) == ("sensor.zri_32555703_heat_energy_t1", True)


async def test_a_scale_that_the_user_set_still_wins(hass, upgrade):
    entry, _ = await upgrade("ch_e450")
    total = entry.runtime_data.data.values["1.8.0"].value
    assert (float(total), state(hass, entry, "32.7.0")) == (74821.13, "234")


@pytest.mark.parametrize("name", ["luxembourg_serial", "warmtelink_lower_case_serial", "ch_e450"])
async def test_it_is_not_taken_for_another_meter(hass, upgrade, name):
    entry, _ = await upgrade(name)
    unique_id = entry.unique_id
    step = await submit(hass, await open_reconfigure(hass, entry), {"device": DEVICE})
    assert (step["reason"], entry.unique_id) == ("reconfigure_successful", unique_id)


async def test_statistics_in_watts_are_relabelled_as_var(recorder_mock, hass, clock, upgrade):
    sensor_id = "sensor.ime_00065509_power_t1_u2"
    metadata = {
        "statistic_id": sensor_id,
        "source": "recorder",
        "name": None,
        "unit_of_measurement": "W",
        "unit_class": "power",
        "has_sum": False,
        "mean_type": statistics.StatisticMeanType.ARITHMETIC,
    }
    with clock.paused():
        statistics.async_import_statistics(hass, metadata, [])
        await async_wait_recording_done(hass)
    await upgrade("mbus_ime_nemo")
    with clock.paused():
        await async_wait_recording_done(hass)
        found = await get_instance(hass).async_add_executor_job(statistics.get_metadata, hass)
    assert found[sensor_id][1]["unit_of_measurement"] == "var"


async def test_a_register_that_0_2_took_for_heat_keeps_its_entity(
    hass, hass_storage, ports, monkeypatch
):
    connect_bus(
        ports, mbus_meter("55512345", "0406 04210000 841006 65020000", medium=13, maker="EFE")
    )
    with monkeypatch.context() as patch:
        patch.delitem(COOLING_PLACES, "EFE")
        entry = await add_meter(hass, scan_interval=60)
        await hass.config_entries.async_unload(entry.entry_id)
    before = entity_id(hass, entry, "heat_energy_t1")
    del hass_storage[f"iec62056.{entry.entry_id}"]["data"]["runs"]
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(200)
    shown = hass.states.get(before)
    assert (shown.name.endswith("Cooling energy"), shown.state) == (True, "613")
    assert entity_id(hass, entry, "cooling_energy") is None
