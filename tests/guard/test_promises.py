"""Never left off, and never against the user: with Home Assistant's own entities."""

import asyncio
import random
from contextlib import suppress

import pytest
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM
from pytest_homeassistant_custom_component.common import MockConfigEntry

from tests.support.entries import issues, restart

from .devices import BLIND_TANK, CHARGER, DIMMER, ROOM, SWITCH, TANK, power_cut

SETBACK = {"advanced": {"setback": 3}}


@pytest.mark.parametrize("kill_after", [None, 2, 30])
async def test_a_water_heater_that_cannot_show_its_pause(hass, house, kill_after):
    await house.add_guard(BLIND_TANK)
    await house.run(kill_after or 2, base=4500)
    if kill_after:
        await power_cut(hass, house.guard)
    await house.run(40)
    assert (house.setting(BLIND_TANK), house["sensor.blind_state"]) == (False, "paused")
    await house.run(80, base=0)
    assert (house.setting(BLIND_TANK), house["sensor.blind_state"]) == (True, "running")


async def test_a_pause_that_never_shows_is_undone_all_the_same(house):
    await house.add_guard(SWITCH)
    house.poll_seconds = 10**6
    await house.run(30, base=4500)
    assert (house.setting(SWITCH), house[SWITCH]) == (False, "on")
    await house.run(160, base=0)
    assert house.setting(SWITCH)


async def test_a_switch_that_is_polled_is_no_cause_for_a_repair(hass, house, caplog):
    await house.add_guard(SWITCH)
    house.poll_seconds = 30
    for base in (4500, 0) * 3:
        for _ in range(60):
            await house.run(2, base)
            assert issues(hass) == {}
        assert house.setting(SWITCH) is (not base)
    assert "did not follow" not in caplog.text


@pytest.mark.parametrize("setback", [2, 3])
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.usefixtures("slow_meter")
async def test_a_thermostat_comes_back_from_a_preset_to_what_it_had(
    hass, house, setback, is_killed
):
    await house.add_guard()
    await house.add_load(ROOM, advanced={"setback": setback})
    await house.run(30, base=4500)
    assert house.setting(ROOM) == 21 - setback
    await house.call("climate.set_preset_mode", entity_id=ROOM, preset_mode="away")
    await house.run(1500, base=0)
    assert house.setting(ROOM) == 16
    if is_killed:
        await power_cut(hass, house.guard)
    await house.call("climate.set_preset_mode", entity_id=ROOM, preset_mode="none")
    await house.run(100)
    assert house.setting(ROOM) == 21


async def test_a_night_preset_equal_to_the_setback_stays(house):
    await house.add_guard()
    await house.add_load(ROOM, **SETBACK)
    await house.run(30, base=4500)
    await house.call("climate.set_preset_mode", entity_id=ROOM, preset_mode="sleep")
    await house.run(300, base=0)
    assert house.setting(ROOM) == 18


@pytest.mark.parametrize(
    ("presets", "degrees"), [(["none"], 21), (["none", "sleep"], 18), ([], 18)]
)
async def test_a_preset_that_a_person_ends_during_a_setback_stays_ended(house, presets, degrees):
    await house.add_guard()
    await house.add_load(ROOM, **SETBACK)
    await house.call("climate.set_preset_mode", entity_id=ROOM, preset_mode="sleep")
    house.set("sensor.room", 17, "°C")
    await house.run(60, base=6000)
    assert house.setting(ROOM) == 15
    for preset in presets:
        await house.call("climate.set_preset_mode", entity_id=ROOM, preset_mode=preset)
    await house.run(300, base=0)
    assert house.setting(ROOM) == degrees


async def test_a_charger_that_is_stopped_in_its_app_while_we_raise_it_stays_so(house):
    await house.add_guard()
    await house.add_load(CHARGER, kind="other", power=7360)
    await house.run(10, base=3500)
    while house.setting(CHARGER) < 8:
        await house.run(2, base=0)
    await house.run(10)
    await house.call("input_number.set_value", entity_id="input_number.charger", value=0)
    await house.run(300)
    assert house.setting(CHARGER) == 0


@pytest.mark.parametrize("late", [0, 40])
async def test_a_thermostat_that_rounds_to_whole_celsius_comes_back(hass, bare_home, late):
    hass.config.units = US_CUSTOMARY_SYSTEM
    pump = {"hvac_modes": ["heat"], "temperature": 70, "current_temperature": 70}
    await bare_home.add_guard()
    await bare_home.add_load("climate.pump", "heat", pump, advanced={"setback": 4})
    bare_home.deaf.add("climate.pump")
    await bare_home.run(2 + late, base=6000)
    bare_home.deaf.clear()
    bare_home.set("climate.pump", temperature=64)  # It was asked for 66.
    await bare_home.run(400, base=0)
    assert hass.states.get("climate.pump").attributes["temperature"] == 70


async def test_a_poll_from_before_the_pause_does_not_leave_a_load_off(home):
    await home.run(10, base=4500)
    home.set("switch.heater", "on")
    await home.run(30, base=3500)
    home.set("switch.heater", "off")
    await home.run(200, base=0)
    assert home["switch.heater"] == "on"


@pytest.mark.parametrize(
    ("load", "action", "data"),
    [
        (SWITCH, "scene.turn_on", {"entity_id": "scene.night"}),
        (TANK, "scene.turn_on", {"entity_id": "scene.night"}),
        (SWITCH, "scene.apply", {"entities": {SWITCH: "off"}}),
        (SWITCH, "scene.apply", {"entities": {"switch.plugs": "off"}}),
        (SWITCH, "scene.apply", {"entities": {"group.loads": "off"}}),
        (TANK, "scene.apply", {"entities": {TANK: {"state": "off"}}}),
        (SWITCH, "switch.turn_off", {"entity_id": "all"}),
        (SWITCH, "switch.turn_off", {"entity_id": "switch.plugs, Switch.Plug"}),
        (SWITCH, "switch.turn_off", {"entity_id": "switch.plugs"}),
        (SWITCH, "homeassistant.turn_off", {"entity_id": "group.loads"}),
        (SWITCH, "homeassistant.turn_off", {"area_id": "cellar"}),
        (SWITCH, "switch.turn_off", {"label_id": "heat"}),
        (SWITCH, "switch.turn_off", {"device_id": None}),
        (BLIND_TANK, "water_heater.turn_off", {"entity_id": "all"}),
        (ROOM, "climate.set_hvac_mode", {"entity_id": ROOM, "hvac_mode": "off"}),
        (DIMMER, "number.set_value", {"entity_id": DIMMER, "value": 0}),
        (CHARGER, "scene.apply", {"entities": {CHARGER: "0"}}),
    ],
)
@pytest.mark.usefixtures("few_ticks")
async def test_what_a_person_turns_off_during_a_pause_stays_off(
    hass, house, request, load, action, data
):
    await house.add_guard(load)
    (entry := MockConfigEntry()).add_to_hass(hass)
    areas, labels, devices, entities = (
        request.getfixturevalue(f"{each}_registry")
        for each in ("area", "label", "device", "entity")
    )
    device = devices.async_get_or_create(config_entry_id=entry.entry_id, identifiers={("a", "b")})
    place = {
        "area_id": areas.async_create("Cellar").id,
        "labels": {labels.async_create("Heat").label_id},
    }
    entities.async_update_entity(SWITCH, device_id=device.id, **place)
    await house.run(30, base=8000)
    assert not house.setting(load)
    await house.call(
        action, **{name: device.id if given is None else given for name, given in data.items()}
    )
    await house.run(200, base=0)
    assert not house.setting(load)


async def test_a_target_that_is_raised_during_a_pause_counts(house):
    await house.add_guard(ROOM)
    await house.run(10, base=4500)
    assert house[ROOM] == "off"
    await house.call("climate.set_temperature", entity_id=ROOM, temperature=24)
    await house.run(4)
    assert house.setting(ROOM) == 24


@pytest.mark.parametrize("seed", range(5))
async def test_both_promises_in_any_order_of_events(hass, house, clock, seed):
    """A load never has more than its user last asked for, and in the end it has just that."""
    chance = random.Random(seed)
    await house.add_guard()
    # No two are equals, whose order would follow their random ids.
    priorities = chance.sample([5, 12, 18, 21, 27, 30], 5)
    for load in (SWITCH, TANK, BLIND_TANK, DIMMER, CHARGER):
        await house.add_load(load, priority=priorities.pop())
    await house.add_load(ROOM, **SETBACK if seed % 2 else {})
    wishes = {load: house.setting(load) for load in house.loads}

    async def person(load):
        if load in (DIMMER, CHARGER):
            wishes[load] = chance.choice([0, 8, 20])
            await house.call("number.set_value", entity_id=load, value=wishes[load])
        elif load == ROOM:
            wishes[load] = chance.choice([18, 21, 22])
            await house.call("climate.set_hvac_mode", entity_id=load, hvac_mode="heat")
            await house.call("climate.set_temperature", entity_id=load, temperature=wishes[load])
        elif load != SWITCH or (
            house[load] != "unavailable" and house["input_boolean.deaf"] == "off"
        ):
            is_on = chance.random() < 0.6
            with suppress(HomeAssistantError):
                await house.call(f"homeassistant.turn_{'on' if is_on else 'off'}", entity_id=load)
                wishes[load] = is_on

    for _ in range(40):
        match chance.randrange(11):
            case 0:
                await power_cut(hass, house.guard)
            case 1:
                await restart(hass, house.guard)
            case 2:
                name = chance.choice(["reach", "deaf"])
                await house.call("input_boolean.toggle", entity_id=f"input_boolean.{name}")
            case 3:
                house.poll_seconds = chance.choice([0, 30, 200])
            case 4 | 5 | 6:
                await person(chance.choice(house.loads))
            case 7:
                clock.jump(chance.choice([-1, 1]) * chance.choice([90, 7200, 3e7]))
            case _:
                house.base = chance.choice([0, 3000, 6000, 9500])
        await house.run(chance.choice([0, 2, 12, 70]))
        await asyncio.sleep(0.1)
        assert {load for load, wish in wishes.items() if house.setting(load) > wish} == set()

    await house.call("input_boolean.turn_on", entity_id="input_boolean.reach")
    await house.call("input_boolean.turn_off", entity_id="input_boolean.deaf")
    house.poll_seconds = 0
    await house.run(700, base=-9000)
    assert {load: house.setting(load) for load in wishes} == wishes
    assert issues(hass) == {}


async def test_a_load_that_does_not_yet_show_a_persons_turn_off_is_not_claimed(house):
    await house.add_guard(SWITCH, BLIND_TANK)
    house.poll_seconds = 60
    await house.call("homeassistant.turn_off", entity_id=[SWITCH, BLIND_TANK])
    await house.run(100, base=9500)
    await house.run(400, base=0)
    assert list(map(house.setting, house.loads)) == [False, False]
