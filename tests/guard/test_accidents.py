"""No wrong clock, bad file or full disk leaves a load off."""

import asyncio

import pytest
from homeassistant.config_entries import ConfigSubentry
from homeassistant.const import EVENT_HOMEASSISTANT_FINAL_WRITE
from homeassistant.helpers import issue_registry as ir

from tests.support.entries import confirm_repair, issues, restart
from tests.support.stored import damaged_copies

HEATER, REASON, CLAIMS = "switch.heater", "sensor.heater_reason", "iec62056.claims"
PEAK = "sensor.peak_guard_peak_this_month"
JUMPS = [-400 * 86_400, -3600, 3600, 400 * 86_400]


@pytest.mark.parametrize("seconds", JUMPS)
@pytest.mark.parametrize("restarts", [False, True])
async def test_a_paused_load_returns_after_a_jump_of_the_clock(home, clock, seconds, restarts):
    await home.run(4, base=4500)
    if restarts:
        await home.power_cut(lambda: clock.jump(seconds))
    else:
        clock.jump(seconds)
    await home.run(4)
    assert home[HEATER] == "off"
    await home.run(70, base=0)
    assert home[HEATER] == "on"


@pytest.mark.parametrize("seconds", JUMPS)
@pytest.mark.usefixtures("slow_meter")
async def test_an_override_lasts_an_hour_whatever_the_clock_does(home, clock, seconds):
    await home.run(4, base=4500)
    home.set(HEATER, "on")
    await home.run(4)
    clock.jump(seconds)
    await home.run(3500)
    assert home[HEATER] == "on"
    await home.run(110)
    assert home[HEATER] == "off"


@pytest.mark.parametrize("seconds", JUMPS)
async def test_a_dead_sensor_is_noticed_after_a_jump_of_the_clock(hass, home, clock, seconds):
    await home.run(4, base=4500)
    clock.jump(seconds)
    await asyncio.sleep(620)
    assert (home[HEATER], list(issues(hass))) == ("on", ["sensor_silent"])


@pytest.fixture
async def with_peak(bare_home):
    await bare_home.add_guard(prices={"capacity_tariff": "quarter"})
    await bare_home.add_load(HEATER)
    await bare_home.run(1600, base=2000)
    assert bare_home[PEAK] == "3000"
    return bare_home


@pytest.mark.parametrize("days", [-40, 40])
@pytest.mark.usefixtures("slow_meter")
async def test_a_window_in_another_month_deletes_no_peak(with_peak, clock, days):
    clock.jump(days * 86_400)
    await with_peak.run(1900, base=0)
    clock.jump(-days * 86_400)
    await with_peak.run(10)
    assert with_peak[PEAK] == "3000"


@pytest.mark.usefixtures("few_ticks")
async def test_the_window_is_saved_when_home_assistant_stops(hass, hass_storage, with_peak):
    stored = lambda: hass_storage[f"iec62056.{with_peak.guard.entry_id}"]["data"]["covered"]  # noqa: E731
    await restart(hass, with_peak.guard)
    before = stored()
    await with_peak.run(60)
    hass.bus.async_fire(EVENT_HOMEASSISTANT_FINAL_WRITE)
    await asyncio.sleep(0.1)
    assert stored() == pytest.approx(before + 60, abs=4)


@pytest.mark.usefixtures("slow_meter")
async def test_any_damage_to_the_guards_file_leaves_no_load_off(hass_storage, with_peak):
    home, key = with_peak, f"iec62056.{with_peak.guard.entry_id}"
    await restart(home.hass, home.guard)
    for where, data in damaged_copies(hass_storage[key]["data"]):
        await home.run(4, base=9500)
        assert home[HEATER] == "off"
        await home.power_cut(lambda data=data: hass_storage[key].update(data=data))
        await home.run(200, base=-9500)
        assert home[HEATER] == "on", where


@pytest.mark.usefixtures("slow_meter")
async def test_any_damage_to_a_record_restores_the_load_or_names_it(hass, hass_storage, home):
    await home.run(4, base=4500)
    named = []
    for where, data in damaged_copies(hass_storage[CLAIMS]["data"]):
        if isinstance(data, dict) and data.get("claims") == {}:
            continue  # That is a sound file.
        await home.power_cut(lambda data=data: hass_storage[CLAIMS].update(data=data))
        await home.run(70, base=0)
        if home[HEATER] == "off":
            issue = issues(hass).get("records_lost")
            assert issue, where
            assert issue.translation_placeholders == {"loads": HEATER}, where
            named.append(where)
        ir.async_delete_issue(hass, "iec62056", "records_lost")
        home.set(HEATER, "off")
    needed = {"claims", HEATER, "control", "original", "held", "wanted"}
    assert {where[-1] for where in named if where} <= needed


async def test_a_lost_file_names_the_loads_that_are_off(hass, hass_storage, home):
    await home.add_load("switch.first", priority=1)
    await home.run(4, base=3500)
    off = [load for load in home.watts if home[load] == "off"]
    await home.power_cut(lambda: hass_storage.pop(CLAIMS))
    assert [issues(hass)["records_lost"].translation_placeholders["loads"]] == off


async def test_no_load_is_paused_while_nothing_can_be_saved(hass, home, disk):
    disk.is_full = True
    await home.run(70, base=4500)
    assert (home[HEATER], home[REASON], list(issues(hass))) == (
        "on",
        "cannot_save",
        ["cannot_save"],
    )
    disk.is_full = False
    await home.run(400)
    assert (home[HEATER], issues(hass)) == ("off", {})


async def test_a_load_is_restored_though_nothing_can_be_saved(home, disk):
    await home.run(4, base=4500)
    disk.is_full = True
    await home.run(70, base=0)
    assert home[HEATER] == "on"


async def test_an_override_survives_a_new_entity_id(bare_home, entity_registry):
    entity_registry.async_get_or_create("switch", "test", "1", suggested_object_id="heater")
    await bare_home.add_guard()
    await bare_home.add_load(HEATER)
    await bare_home.run(4, base=4500)
    bare_home.set(HEATER, "on")
    await bare_home.run(4)
    entity_registry.async_update_entity(HEATER, new_entity_id="switch.radiator")
    bare_home.set("switch.radiator", "on")
    await bare_home.run(70)
    assert bare_home["switch.radiator"] == "on"


async def test_a_load_that_is_added_during_a_reload_is_guarded(hass, home, monkeypatch):
    forward = hass.config_entries.async_forward_entry_setups

    async def add_meanwhile(entry, platforms):
        monkeypatch.undo()
        (heater,) = entry.subentries.values()
        data = heater.data | {"entity": "switch.boiler"}
        boiler = ConfigSubentry(data=data, subentry_type="load", title="Boiler", unique_id=None)
        hass.config_entries.async_add_subentry(entry, boiler)
        await forward(entry, platforms)

    home.set("switch.boiler", "on")
    monkeypatch.setattr(hass.config_entries, "async_forward_entry_setups", add_meanwhile)
    await restart(hass, home.guard)
    await home.run(60, base=9500)
    assert home["switch.boiler"] == "off"


@pytest.fixture
async def stranded(hass, bare_home, entity_registry):
    """A paused heater whose entity and guard have been deleted."""
    entity_registry.async_get_or_create("switch", "plug", "1", suggested_object_id="heater")
    await bare_home.add_guard()
    await bare_home.add_load(HEATER)
    await bare_home.run(4, base=4500)
    entity_registry.async_remove(HEATER)
    hass.states.async_remove(HEATER)
    await hass.config_entries.async_remove(bare_home.guard.entry_id)
    await asyncio.sleep(10)
    return bare_home


@pytest.mark.parametrize(("plug", "state"), [("1", "on"), ("2", "off")])
async def test_only_the_same_device_is_restored(hass, stranded, entity_registry, plug, state):
    entity_registry.async_get_or_create("switch", "plug", plug, suggested_object_id="heater")
    stranded.set(HEATER, "off")
    await asyncio.sleep(30)
    assert (stranded[HEATER], issues(hass)) == (state, {})


async def test_a_record_without_a_guard_ends_after_a_month(hass, stranded, freezer):
    freezer.tick(31 * 86_400)
    await asyncio.sleep(10)
    stranded.set(HEATER, "off")
    await asyncio.sleep(30)
    assert (stranded[HEATER], list(issues(hass))) == ("off", ["records_lost"])


async def test_the_repair_forgets_a_stranded_load(hass, stranded):
    await confirm_repair(hass, issues(hass)["load_stranded"])
    stranded.set(HEATER, "off")
    await asyncio.sleep(30)
    assert (stranded[HEATER], issues(hass)) == ("off", {})
