"""The guard in Home Assistant."""

import asyncio
import json
import random

import pytest
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers.json import json_dumps
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.guard.switching.switcher import LOAD_SWITCHER
from tests.support.entries import issues, restart

HEATER, REASON, ENABLED = "switch.heater", "sensor.heater_reason", "switch.peak_guard_enabled"
THERMOSTAT = {
    "hvac_modes": ["off", "heat", "auto"],
    "temperature": 21,
    "current_temperature": 20.5,
    "min_temp": 7,
}


async def test_it_acts_on_the_reading_and_gives_back_after_the_delay(hass, home):
    events = async_capture_events(hass, "iec62056_guard_action")
    lines = async_capture_events(hass, "logbook_entry")
    await home.add_load("switch.spare", priority=20)
    home.base = 3500
    home.report()
    await asyncio.sleep(0.001)
    assert (home[HEATER], home["sensor.heater_state"]) == ("off", "paused")
    assert (home["switch.spare"], home["sensor.peak_guard_headroom"]) == ("on", "-500")
    await home.run(56, base=0)
    assert (home[HEATER], home[REASON]) == ("off", "waiting_for_delay")
    await home.run(6)
    assert (home[HEATER], home["sensor.heater_state"]) == ("on", "running")

    assert [(each.data["entity_id"], each.data["message"]) for each in lines] == [
        ("switch.spare", "was added to the peak guard"),
        (HEATER, "was paused by the peak guard (Over the preferred limit)"),
        (HEATER, "was restored by the peak guard (Within the limits)"),
    ]
    assert [each.data["action"] for each in events] == ["pause", "resume"]


async def test_a_load_joins_without_a_reload_and_with_one_line_of_activity(hass, home):
    await home.run(2)
    running, known = home.guard.runtime_data, hass.states.async_entity_ids()
    lines = async_capture_events(hass, "logbook_entry")
    changes = async_capture_events(hass, "state_changed")
    await home.add_load("switch.spare", priority=20)
    assert home.guard.runtime_data is running
    assert [each.data["entity_id"] for each in changes if each.data["entity_id"] in known] == []
    assert [(each.data["entity_id"], each.data["message"]) for each in lines] == [
        ("switch.spare", "was added to the peak guard")
    ]
    await home.run(4, base=9500)
    assert (home["switch.spare"], home["sensor.spare_state"]) == ("off", "paused")


async def test_its_page_shows_the_power_the_limit_and_what_is_held_back(home):
    def page():
        return [home[f"sensor.peak_guard_{n}"] for n in ("house_power", "limit_now", "held_back")]

    await home.add_load("switch.spare", priority=20)
    await home.run(4, base=500)
    assert page() == ["2500", "5000", "Nothing"]
    await home.run(4, base=6000)
    assert page() == ["6000", "5000", "heater, spare: Not enough headroom"]
    await home.run(120, base=0)
    assert page() == ["2000", "5000", "Nothing"]
    await home.call("number.set_value", "number.peak_guard_preferred_limit", value=4000)
    assert page() == ["2000", "4000", "Nothing"]
    home.is_silent = True
    await home.run(600)
    assert page()[:2] == ["unknown", "4000"]


async def test_a_slow_meter_does_not_cost_a_second_load(home):
    await home.add_load("switch.spare", priority=20)
    for _ in range(5):
        home.set("sensor.power", "5.5")
        await asyncio.sleep(2)
    assert (home[HEATER], home["switch.spare"]) == ("off", "on")


async def test_loads_return_one_at_a_time(home):
    await home.add_load("switch.spare", priority=20)
    await home.run(4, base=6000)
    await home.run(70, base=0)
    assert (home[HEATER], home["switch.spare"]) == ("off", "on")
    await home.run(30)
    assert home[HEATER] == "on"


@pytest.mark.parametrize(
    ("entity", "state", "attributes", "advanced", "paused"),
    [
        ("climate.room", "auto", THERMOSTAT, {}, ("off", 21)),
        ("climate.room", "heat", THERMOSTAT, {"setback": 4}, ("heat", 17)),
        ("climate.room", "heat", THERMOSTAT | {"hvac_modes": ["heat"]}, {}, ("heat", 7)),
        ("water_heater.tank", "eco", {"operation_list": ["eco", "off"]}, {}, ("off", None)),
        ("water_heater.tank", "on", {"supported_features": 8}, {}, ("off", None)),
        ("number.tank", "80.0", {"min": 0, "max": 100, "step": 1}, {}, ("50.0", None)),
    ],
)
async def test_each_kind_of_load_gets_back_what_it_had(
    hass, bare_home, entity, state, attributes, advanced, paused
):
    def setting():
        return bare_home[entity], hass.states.get(entity).attributes.get("temperature")

    await bare_home.add_guard()
    await bare_home.add_load(entity, state, attributes, advanced=advanced)
    before = setting()
    await bare_home.run(10, base=4500)
    assert setting() == paused
    await bare_home.run(70, base=0)
    assert (setting(), hass.data[LOAD_SWITCHER].paused_loads.active) == (before, {})


async def test_a_room_that_cools_returns_at_once_though_its_setpoint_is_hidden(bare_home):
    await bare_home.add_guard()
    await bare_home.add_load("climate.room", "heat", THERMOSTAT)
    await bare_home.run(4, base=4500)
    bare_home.set("climate.room", temperature=None, current_temperature=18.9)
    await asyncio.sleep(0.1)
    assert bare_home["climate.room"] == "heat"


async def test_a_temperature_sensor_in_fahrenheit(hass, bare_home):
    await bare_home.add_guard()
    bare_home.set("sensor.tank", "104", unit_of_measurement="°F", device_class="temperature")
    await bare_home.add_load(
        "switch.tank", kind="boiler", temperature_sensor="sensor.tank", target_temperature=60
    )
    assert hass.states.get("sensor.tank_state").attributes["priority"] == 8


async def test_what_was_off_is_never_turned_on(home):
    home.set(HEATER, "off")
    await home.run(4, base=9500)
    assert home["binary_sensor.peak_guard_overload"] == "on"
    await home.run(100, base=0)
    assert (home.calls, home["binary_sensor.peak_guard_overload"]) == ([], "off")


async def test_the_claim_is_stored_before_switching_and_survives_a_power_cut(
    hass, home, hass_storage
):
    stored = []
    hass.bus.async_listen(
        "iec62056_guard_action",
        lambda _: stored.extend(hass_storage["iec62056.claims"]["data"]["claims"]),
    )
    await home.run(2, base=4500)
    await home.power_cut()
    await restart(hass, home.guard)
    assert (stored, home[HEATER]) == ([HEATER], "off")
    await home.run(70, base=0)
    assert (home[HEATER], hass_storage["iec62056.claims"]["data"]["claims"]) == ("on", {})


WAYS_OUT = {
    "off": lambda hass, home: home.call("switch.turn_off", ENABLED),
    "watch only": lambda hass, home: home.call("switch.turn_on", "switch.peak_guard_watch_only"),
    "removed": lambda hass, home: hass.config_entries.async_remove(home.guard.entry_id),
    "disabled": lambda hass, home: hass.config_entries.async_set_disabled_by(
        home.guard.entry_id, ConfigEntryDisabler.USER
    ),
    "load removed": lambda hass, home: asyncio.sleep(
        0, hass.config_entries.async_remove_subentry(home.guard, next(iter(home.guard.subentries)))
    ),
}


@pytest.mark.parametrize("is_reachable", [True, False])
@pytest.mark.parametrize("way", WAYS_OUT)
async def test_every_way_out_gives_back(hass, home, way, is_reachable):
    await home.run(4, base=9500)
    if not is_reachable:
        home.set(HEATER, "unavailable")
    await WAYS_OUT[way](hass, home)
    await asyncio.sleep(0.1)
    if not is_reachable:
        assert list(issues(hass)) == ["load_stranded"]
        home.set(HEATER, "off")
        await asyncio.sleep(6)
    assert (home[HEATER], issues(hass)) == ("on", {})


async def test_watch_only_shows_but_does_not_switch(home):
    await home.call("switch.turn_on", "switch.peak_guard_watch_only")
    await home.run(10, base=4500)
    assert (home[HEATER], home["sensor.heater_state"], home[REASON]) == (
        "on",
        "would_pause",
        "over_preferred_limit",
    )


@pytest.mark.parametrize("fault", ["deaf", "broken"])
async def test_a_failing_load_is_asked_twice_skipped_and_tried_later(home, expected_logs, fault):
    expected_logs.append("did not follow the peak guard")
    await home.add_load("switch.spare", priority=20)
    getattr(home, fault).add(HEATER)
    await home.run(30, base=3500)
    assert [call.data["service_data"]["entity_id"] for call in home.calls].count(HEATER) == 2
    assert (home[REASON], home["switch.spare"]) == ("not_responding", "off")
    getattr(home, fault).clear()
    await home.run(130, base=4500)
    assert home[HEATER] == "off"


async def test_a_pause_that_arrives_late_is_still_given_back(home, expected_logs):
    expected_logs.append("did not follow the peak guard")
    home.deaf.add(HEATER)
    await home.run(40, base=4500)
    home.deaf.clear()
    home.set(HEATER, "off")
    await home.run(70, base=0)
    assert home[HEATER] == "on"


@pytest.mark.usefixtures("few_ticks")
async def test_a_person_wins_for_a_while_except_above_the_maximum(home):
    await home.run(4, base=4500)
    home.set(HEATER, "on")
    await home.run(3500, base=7500)
    assert (home[HEATER], home[REASON]) == ("on", "manual_override")
    await home.run(110)
    assert home[HEATER] == "off"
    home.set(HEATER, "on")
    await home.run(4, base=8500)
    assert home[HEATER] == "off"


async def test_the_longest_pause_ends_and_is_followed_by_a_recovery(bare_home):
    await bare_home.add_guard()
    await bare_home.add_load(HEATER, advanced={"max_off_time": 100})
    await bare_home.run(98, base=7000)
    assert bare_home[HEATER] == "off"
    await bare_home.run(300)
    assert (bare_home[HEATER], bare_home[REASON]) == ("on", "maximum_off_time")


@pytest.mark.parametrize("state", [None, "unavailable"])
async def test_a_silent_sensor_holds_then_gives_back_and_raises_a_repair(hass, home, state):
    await home.run(700, base=4500)  # The same value, reported again and again.
    assert (home[HEATER], issues(hass)) == ("off", {})
    if state:
        home.set("sensor.power", state)
    await asyncio.sleep(590)
    assert (home[HEATER], home[REASON], issues(hass)) == ("off", "sensor_silent", {})
    await asyncio.sleep(15)
    assert (home[HEATER], list(issues(hass))) == ("on", ["sensor_silent"])
    await home.run(4)
    assert (home[HEATER], issues(hass)) == ("off", {})


async def test_automations_can_set_the_limits(hass, home):
    await home.run(2, base=3000)
    await home.call("number.set_value", "number.peak_guard_maximum_limit", value=3500)
    assert home[HEATER] == "off"
    await restart(hass, home.guard)
    assert float(home["number.peak_guard_maximum_limit"]) == 3500


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ({}, "on"),
        ({"weekday_hours": ["4"]}, "on"),
        ({"expensive_hours": True, "weekday_hours": ["4"]}, "off"),  # 12:20 UTC in the tests' zone.
        ({"expensive_hours": True, "weekend_hours": ["4"]}, "on"),
        ({"expensive_entity": "binary_sensor.price"}, "off"),
    ],
)
async def test_expensive_hours(bare_home, prices, expected):
    bare_home.set("binary_sensor.price", "on")
    await bare_home.add_guard(prices=prices)
    await bare_home.add_load(HEATER)
    await bare_home.run(2)
    assert bare_home[HEATER] == expected


@pytest.mark.usefixtures("few_ticks")
async def test_a_capacity_tariff_spends_the_windows_budget_and_keeps_its_peaks(hass, bare_home):
    await bare_home.add_guard(prices={"capacity_tariff": "quarter"})
    await bare_home.add_load(HEATER)
    await bare_home.run(1050, base=1000)
    await bare_home.run(100, base=6000)
    assert bare_home[HEATER] == "on"
    await bare_home.run(360, base=1000)
    await restart(hass, bare_home.guard)
    assert int(bare_home["sensor.peak_guard_peak_this_month"]) == pytest.approx(2556, abs=15)
    assert int(bare_home["sensor.peak_guard_forecast_for_this_window"]) == 2000
    assert '"daily_peaks":{"2026-12-14"' in json_dumps(
        await async_get_config_entry_diagnostics(hass, bare_home.guard)
    )


async def test_a_limit_per_phase(bare_home):
    bare_home.set("sensor.l2", "10", unit_of_measurement="A", device_class="current")
    await bare_home.add_guard(phases={"phase_limit": 25, "current_l2": "sensor.l2"})
    await bare_home.add_load(HEATER, advanced={"phase": "l2"})
    bare_home.set("sensor.l2", "26")
    await asyncio.sleep(0.1)
    bare_home.set("sensor.l2", "unavailable")
    await bare_home.run(590)
    assert bare_home[HEATER] == "off"
    await bare_home.run(20)
    assert bare_home[HEATER] == "on"


async def test_a_renamed_load_is_still_given_back(hass, bare_home, entity_registry):
    entity_registry.async_get_or_create("switch", "test", "1", suggested_object_id="heater")
    await bare_home.add_guard()
    await bare_home.add_load(HEATER)
    await bare_home.run(4, base=4500)
    entity_registry.async_update_entity(HEATER, new_entity_id="switch.radiator")
    bare_home.set("switch.radiator", "off")
    await bare_home.run(70, base=0)
    assert bare_home["switch.radiator"] == "on"


async def test_a_guard_cannot_be_read_like_a_meter(hass, home):
    with pytest.raises(ServiceValidationError, match="peak guard"):
        await hass.services.async_call(
            "iec62056", "read", {"config_entry_id": home.guard.entry_id}, True
        )


@pytest.mark.parametrize("seed", range(6))
async def test_whatever_happens_in_whatever_order_no_load_stays_off(
    hass, home, clock, disk, expected_logs, seed
):
    expected_logs.append("did not follow the peak guard")
    chance = random.Random(seed)
    await home.add_load("climate.room", "auto", THERMOSTAT, power=2000)
    await home.add_load("switch.unused", "off")
    home.set("switch.stranger", "on")
    running, hidden = {HEATER: "on", "climate.room": "auto"}, {}

    def toggle_reach(load):
        if load in hidden:
            home.set(load, hidden.pop(load))
        else:
            hidden[load] = home[load]
            home.set(load, "unavailable")

    for _ in range(60):
        load = chance.choice(list(running))
        match chance.randrange(11):
            case 0:
                await home.power_cut()
            case 1:
                await restart(hass, home.guard)
            case 2:
                toggle_reach(load)
            case 3:
                chance.choice([home.deaf, home.broken]).symmetric_difference_update({load})
            case 4 if load not in hidden:
                home.set(load, running[load])
            case 5:
                await home.call(
                    chance.choice(["switch.turn_on"] * 3 + ["switch.turn_off"]), ENABLED
                )
            case 6:
                home.is_silent = chance.random() < 0.3
            case 7:
                clock.jump(chance.choice([-1, 1]) * chance.choice([90, 7200, 3e7]))
            case 8:
                disk.is_full = chance.random() < 0.5
            case _:
                home.base = chance.choice([0, 4000, 6000, 9500])
        await home.run(chance.choice([0, 2, 12, 70]))
        recorded = hass.data[LOAD_SWITCHER].paused_loads.active.keys()
        assert (
            {each for each in running if hidden.get(each, home[each]) == "off"}
            <= recorded
            <= running.keys()
        )

    for load in list(hidden):
        toggle_reach(load)
    home.deaf, home.broken, home.is_silent, disk.is_full = set(), set(), False, False
    await home.run(300, base=0)
    assert {load: home[load] for load in running} == running
    assert (home["switch.unused"], home["switch.stranger"], issues(hass)) == ("off", "on", {})


async def test_a_pause_that_shows_minutes_later_is_given_back(home, expected_logs):
    expected_logs.append("did not follow the peak guard")
    home.deaf.add(HEATER)
    await home.run(4, base=4500)
    await home.run(600, base=0)
    home.deaf.clear()
    home.set(HEATER, "off")
    await home.run(70)
    assert home[HEATER] == "on"


async def test_a_state_that_bounces_is_no_person(home):
    await home.run(2, base=4500)
    for state in ("on", "off"):
        home.set(HEATER, state)
        await asyncio.sleep(2)
    await home.run(70, base=0)
    assert (home[HEATER], home[REASON]) == ("on", "within_limits")


@pytest.mark.parametrize(
    ("seconds", "cause", "expected"),
    [(4, "itself", "on"), (4, "action", "off"), (100, "itself", "off"), (100, "power cut", "on")],
)
async def test_a_load_that_goes_off_soon_after_its_return(home, seconds, cause, expected):
    await home.run(2, base=4500)
    await home.run(60 + seconds, base=0)
    assert home[HEATER] == "on"
    if cause == "action":
        await home.call("switch.turn_off", HEATER)
    elif cause == "power cut":
        await home.power_cut(meanwhile=lambda: home.set(HEATER, "off"))
    else:
        home.set(HEATER, "off")
    await home.run(100)
    assert home[HEATER] == expected


async def test_a_paused_load_that_someone_turns_off_stays_off(home):
    await home.run(2, base=4500)
    await home.call("switch.turn_off", HEATER)
    await home.run(100, base=0)
    assert home[HEATER] == "off"


@pytest.mark.parametrize(("is_person", "expected"), [(False, 21), (True, 18)])
async def test_a_setpoint_that_the_device_rounds_is_still_ours(
    hass, bare_home, is_person, expected
):
    await bare_home.add_guard()
    await bare_home.add_load("climate.room", "heat", THERMOSTAT, advanced={"setback": 3.5})
    await bare_home.run(2, base=4500)
    if is_person:
        await bare_home.call("climate.set_temperature", "climate.room", temperature=18)
    bare_home.set("climate.room", temperature=18)
    await bare_home.run(70, base=0)
    assert hass.states.get("climate.room").attributes["temperature"] == expected


@pytest.mark.parametrize("room", [{"temperature": 7}, {"current_temperature": 16}])
async def test_a_setback_that_would_not_help_is_not_counted(home, room):
    await home.add_load(
        "climate.room", "heat", THERMOSTAT | room, priority=30, advanced={"setback": 4}
    )
    await home.run(2, base=3500)
    assert (home["sensor.room_reason"], home[HEATER]) == ("cannot_lower", "off")


async def test_a_cooling_unit_is_turned_off_and_not_down(hass, bare_home):
    await bare_home.add_guard()
    await bare_home.add_load("climate.room", "cool", THERMOSTAT, advanced={"setback": 4})
    await bare_home.run(2, base=4500)
    assert (
        bare_home["climate.room"],
        hass.states.get("climate.room").attributes["temperature"],
    ) == ("off", 21)


async def test_a_deaf_load_does_not_keep_others_waiting(bare_home, expected_logs):
    expected_logs.append("did not follow the peak guard")
    await bare_home.add_guard(restore_delay=300)
    await bare_home.add_load(HEATER, priority=15)
    await bare_home.run(2, base=7000)
    bare_home.deaf.add("switch.deaf")
    await bare_home.add_load("switch.deaf")
    await bare_home.run(310, base=4500)
    assert bare_home[HEATER] == "on"


async def test_a_load_that_will_not_return_raises_a_repair_and_one_warning(
    hass, home, expected_logs, caplog
):
    expected_logs.append("did not follow the peak guard")
    await home.run(2, base=4500)
    home.deaf.add(HEATER)
    await home.run(500, base=0)
    assert (list(issues(hass)), caplog.text.count("did not follow")) == (["load_stranded"], 1)
    home.deaf.clear()
    await home.run(150)
    assert (home[HEATER], issues(hass)) == ("on", {})


async def test_a_room_at_its_threshold_does_not_flutter(bare_home):
    await bare_home.add_guard()
    await bare_home.add_load("climate.room", "heat", THERMOSTAT)
    for degrees in (19.0, 18.9) * 10:
        bare_home.set("climate.room", current_temperature=degrees)
        await bare_home.run(30, base=5000)
    assert len(bare_home.calls) == 2


async def test_the_diagnostics_are_json_and_name_no_entity(hass, home):
    await home.add_load("switch.plug_55512345")
    await home.run(2, base=6500)
    text = json.dumps(await async_get_config_entry_diagnostics(hass, home.guard), allow_nan=False)
    assert '"pace": ' in text  # The released name of the sensor's interval.
    assert ("55512345" in text, '"power_sensor": "sensor.redacted_1"' in text) == (False, True)
