"""A bad file costs only its bad part, and the sensors come up."""

import asyncio
from copy import deepcopy

import pytest
from homeassistant.helpers.storage import Store

from tests.support.entries import issues, restart, state
from tests.support.meters import connect
from tests.support.remembering import remembering_meter
from tests.support.stored import damaged_copies, drop_pending_save, open_stored


async def start_with(hass, entry, change):
    await hass.config_entries.async_unload(entry.entry_id)
    change()
    assert await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(15)


@pytest.fixture
async def key(hass, entry):
    await restart(hass, entry)
    return f"iec62056.{entry.entry_id}"


async def test_any_damage_to_the_meters_file(hass, hass_storage, entry, key):
    for where, data in damaged_copies(deepcopy(hass_storage[key]["data"])):
        if where[:1] == ("totals",) and where[1:2] not in ((), ("1.8.0",)):
            continue  # The other totals have the same form.
        await start_with(hass, entry, lambda data=data: hass_storage[key].update(data=data))
        assert (state(hass, entry, "1.8.0"), issues(hass)) == ("52.337", {}), where


async def test_any_damage_to_the_history_file(
    recorder_mock, hass, hass_storage, ports, failures_expected
):
    connect(ports, remembering_meter(days=3)).burst_seconds = 1
    entry, key = await open_stored(hass, hass_storage, "meter"), "iec62056.meter.history"
    for where, data in damaged_copies(deepcopy(hass_storage[key]["data"])):
        await start_with(hass, entry, lambda data=data: hass_storage[key].update(data=data))
        await asyncio.sleep(120)  # The meter may still be sending a day of its profile.
        assert float(state(hass, entry, "1.8.0")) > 20_827, where


async def test_the_keys_of_a_later_release_are_kept(hass, hass_storage, entry, key):
    def places(data):
        return data, data["notes"], data["healing"], data["totals"]["1.8.0"]

    def extend():
        hass_storage[key]["minor_version"] = 99
        for place in places(hass_storage[key]["data"]):
            place["later"] = [1]

    await start_with(hass, entry, extend)
    await asyncio.sleep(400)
    assert hass_storage[key]["minor_version"] < 99
    assert [place["later"] for place in places(hass_storage[key]["data"])] == [[1]] * 4


async def test_a_file_of_a_much_later_release_is_left_as_it_is(
    hass, hass_storage, entry, key, expected_logs
):
    expected_logs.append("cannot be loaded")
    await start_with(hass, entry, lambda: hass_storage[key].update(version=2))
    before = deepcopy(hass_storage[key])
    await asyncio.sleep(400)
    await restart(hass, entry)
    await asyncio.sleep(15)
    assert (state(hass, entry, "1.8.0"), list(issues(hass))) == ("52.337", ["file_unreadable"])
    assert hass_storage[key] == before


async def test_a_file_that_the_disk_fails_to_read_is_not_overwritten(
    hass, hass_storage, entry, key, expected_logs, monkeypatch
):
    async def fail(_):
        raise OSError

    expected_logs.append("cannot be loaded")
    with monkeypatch.context() as patch:
        await start_with(hass, entry, lambda: patch.setattr(Store, "async_load", fail))
    before = deepcopy(hass_storage[key])
    await asyncio.sleep(400)
    assert (state(hass, entry, "1.8.0"), hass_storage[key]) == ("52.337", before)
    await restart(hass, entry)
    assert issues(hass) == {}


async def test_a_zero_after_a_kill_in_the_first_minutes_is_held_back(hass, entry, meter):
    await asyncio.sleep(5)
    drop_pending_save(entry.runtime_data.store)
    await start_with(hass, entry, lambda: meter.lines.set("1.8.0", "000000.000*kWh"))
    assert state(hass, entry, "1.8.0") == "52.337"
