"""Chargers, fuses, slow sensors and tariffs."""

import asyncio

import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.common.clock import now
from custom_components.iec62056.guard.policy.directions import exporting
from custom_components.iec62056.guard.policy.model import Load, Phase
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.entries import add_meter, entity_id, issues, open_form, restart, submit
from tests.support.meters import P1_LINES, connect, connect_pusher, iec_meter
from tests.support.stored import open_stored

from .devices import BLIND_TANK, CHARGER, DIMMER, ROOM, SWITCH, TANK

QUARTER = {"capacity_tariff": "quarter"}
CANNOT = "binary_sensor.peak_guard_overload"


async def test_a_charger_is_throttled_paused_and_raised_slowly(house):
    await house.add_guard()
    await house.add_load(CHARGER, kind="other", power=7360)
    for base, amperes in ((2000, 13), (3600, 6), (3700, 0)):
        await house.run(4, base)
        assert house.setting(CHARGER) == amperes
    seen = []
    for _ in range(150):
        await house.run(2, base=0)
        seen.append(house.setting(CHARGER))
    assert sorted(set(seen)) == [0, 6, 8, 10, 12, 14, 16]
    assert seen.count(10) >= 14


async def test_a_chargers_new_setting_is_its_ceiling(house):
    await house.add_guard()
    await house.add_load(CHARGER, kind="other", advanced={"max_off_time": 100})
    await house.run(200, base=3000)
    assert house.setting(CHARGER) == 8
    await house.call("number.set_value", entity_id=CHARGER, value=11)
    await house.run(4)
    assert house.setting(CHARGER) == 8
    await house.run(200, base=0)
    assert house.setting(CHARGER) == 11


@pytest.mark.parametrize(
    ("settings", "lowest", "amperes"),
    [({"power": 11_000}, 0, 14), ({"advanced": {"phase": "all"}}, 0, 14), ({"power": 3680}, 6, 10)],
)
async def test_a_chargers_phases_decide_what_an_ampere_is(bare_home, settings, lowest, amperes):
    await bare_home.add_guard()
    charger = {"min": lowest, "max": 16, "step": 0.1, "unit_of_measurement": "A"}
    await bare_home.add_load(CHARGER, "16", charger, **settings)
    for kilowatts, expected in (("6.2", amperes), ("30", lowest)):
        bare_home.set("sensor.power", kilowatts)
        await asyncio.sleep(1)
        assert float(bare_home[CHARGER]) == expected


@pytest.mark.parametrize(("draw", "paused"), [(2, [TANK]), (300, [SWITCH, TANK]), (900, [SWITCH])])
async def test_a_load_counts_with_what_its_own_sensor_says(house, draw, paused):
    house.set("sensor.plug", draw, "W")
    await house.add_guard()
    await house.add_load(SWITCH, priority=30, advanced={"power_sensor": "sensor.plug"})
    await house.add_load(TANK)
    house.set("sensor.power", 5500, "W")
    await asyncio.sleep(1)
    assert [load for load in house.loads if not house.setting(load)] == paused


@pytest.mark.parametrize(
    ("phase", "has_neutral", "amperes"),
    [
        (Phase.ALL, True, [5.8] * 3),
        (Phase.ALL, False, [10] * 3),
        (Phase.L1_L3, False, [17.4, 0, 17.4]),
        (Phase.L1_L2, True, [10, 10, 0]),
        (Phase.L2, True, [0, 17.4, 0]),
        (Phase.L2, False, [17.4] * 3),
    ],
)
def test_the_currents_of_4_kw(phase, has_neutral, amperes):
    load = Load(id="x", power=4000, phase=phase, has_neutral=has_neutral)
    assert [round(load.amperes(n), 1) for n in range(3)] == amperes


@pytest.mark.parametrize(
    ("amperes", "watts", "surely", "maybe"),
    [
        ((13, 13, 13), -9000, {0, 1, 2}, {0, 1, 2}),
        ((13, 13, 13), 9000, set(), set()),
        ((13, 13, 13), 6500, set(), set()),
        ((13, 13, 13), 0, set(), {0, 1, 2}),
        ((20, 2, 3), -3450, {0}, {0, 1}),
        ((25, 2, 2), 6600, set(), set()),
        ((-13, -13, 5), -4800, set(), set()),
        ((13,), -3000, {0}, {0}),
    ],
)
def test_which_phases_export(amperes, watts, surely, maybe):
    assert exporting(dict(enumerate(amperes)), watts, 230) == (surely, maybe)


@pytest.mark.parametrize(("watts", "seconds"), [(-9000, 70), (0, 210)])
async def test_export_is_no_load(house, watts, seconds):
    sensors = {f"current_l{n}": f"sensor.l{n}" for n in (1, 2, 3)}
    await house.add_guard(phases={"phase_limit": 20, **sensors})
    await house.add_load(TANK, power=2000, advanced={"max_off_time": 200})
    await house.run(2, base=6000)
    for _ in range(seconds // 10):
        house.set("sensor.power", watts, "W")
        for sensor in sensors.values():
            house.set(sensor, 13, "A")
        await asyncio.sleep(10)
    assert house.setting(TANK)


async def test_a_sensor_that_rests_at_zero_is_not_dead(hass, house):
    await house.add_guard(TANK)
    await house.run(2, base=6000)
    house.set("sensor.power", 0, "W")
    await asyncio.sleep(70)
    assert house.setting(TANK)
    await asyncio.sleep(1000)
    assert (issues(hass), house["sensor.peak_guard_headroom"]) == ({}, "5000")


@pytest.mark.parametrize("priority", [20, 30], ids=["prompt", "not yet polled"])
async def test_a_reload_between_two_readings_pauses_once(hass, house, priority):
    await house.add_guard(TANK)
    await house.add_load(SWITCH, priority=priority)
    house.set("sensor.power", 5500, "W")
    await asyncio.sleep(1)
    await restart(hass, house.guard)
    await asyncio.sleep(30)
    assert sum(map(house.setting, house.loads)) == 1


@pytest.mark.usefixtures("few_ticks")
async def test_a_slow_sensors_interval_is_followed(hass, house):
    await house.add_guard(TANK, prices=QUARTER)
    reasons = set()
    for step in range(240):
        if step % 10 == 0:
            house.set("sensor.power", 3000 + step % 20, "W")
        await asyncio.sleep(30)
        reasons |= {house["sensor.tank_reason"]} if step > 30 else set()
    assert reasons == {"within_limits"}
    assert int(house["sensor.peak_guard_peak_this_month"]) == pytest.approx(3005, abs=5)
    form = await hass.config_entries.options.async_init(house.guard.entry_id)
    answer = {"power_sensor": "sensor.power", "prices": QUARTER}
    step = await hass.config_entries.options.async_configure(form["flow_id"], answer)
    assert step["description_placeholders"] == {"pace": "300", "needed": "60"}


async def test_the_form_offers_to_read_our_slow_meter_more_often(hass, ports, house):
    connect(ports, iec_meter())
    meter = await add_meter(hass, scan_interval=300)
    form = {"power_sensor": entity_id(hass, meter, "16.7.0"), "prices": QUARTER}
    step = await submit(hass, await open_form(hass, "guard"), form)
    assert list(step["data_schema"].schema) == ["scan_interval", "register_reads"]
    guard = (await submit(hass, step, {}))["result"]
    assert (meter.options["scan_interval"], guard.options["tariff_first"]) == (30, True)


@pytest.mark.parametrize(
    ("is_first", "degrees", "is_heating"),
    [(True, 18, False), (True, 16.9, True), (False, 18, True)],
)
async def test_a_cold_room_breaks_the_tariff_only_below_its_floor(
    hass, house, is_first, degrees, is_heating
):
    house.set("sensor.room", degrees, "°C")
    await house.add_guard(ROOM, prices=QUARTER | {"tariff_first": is_first})
    await house.run(100, base=4800)
    assert (house[ROOM] == "heat", house[CANNOT] == "on") == (is_heating, is_heating and is_first)
    floor = hass.states.get("sensor.room_state").attributes.get("comfort_floor")
    assert floor == (17 if is_first else None)
    assert house["sensor.room_reason"] != "never_fits"


@pytest.mark.parametrize("late", [0, 30, 200])
@pytest.mark.usefixtures("few_ticks")
async def test_a_second_cooker_early_in_a_quarter_does_not_break_it(hass, house, late):
    await house.add_guard(ROOM, SWITCH, TANK, prices=QUARTER)
    await house.run(900 - int(now()) % 900 + 600, base=500)
    await house.run(100, base=3000)
    await restart(hass, house.guard)
    await house.run(896 - int(now()) % 900)
    assert not any(map(house.setting, (ROOM, SWITCH, TANK)))
    await house.run(4 + late)
    await house.run(910 - late, base=4999)
    assert 4500 < int(house["sensor.peak_guard_peak_this_month"]) <= 5000
    await house.run(300, base=500)
    assert all(map(house.setting, (ROOM, SWITCH, TANK)))


@pytest.mark.usefixtures("few_ticks")
async def test_the_longest_pause_ends_in_expensive_hours_under_a_tariff_too(hass, house):
    hass.states.async_set("binary_sensor.dear", "on")
    await house.add_guard(prices=QUARTER | {"expensive_entity": "binary_sensor.dear"})
    await house.add_load(ROOM, advanced={"max_off_time": 300})
    actions = async_capture_events(hass, "iec62056_guard_action")
    await house.run(800, base=500)
    assert [each.data["action"] for each in actions].count("resume") == 1
    assert house[ROOM] == "heat"


@pytest.mark.usefixtures("few_ticks")
async def test_a_throttled_dimmer_is_not_overdue_and_takes_no_rooms_heat(house):
    house.set("sensor.room", 18, "°C")
    house.set("sensor.power", 5200, "W")
    await house.add_guard(ROOM, prices=QUARTER)
    await house.add_load(DIMMER, kind="other", priority=30, advanced={"max_off_time": 300})
    await house.run(600, base=3400)
    for _ in range(60):
        await house.run(10)
        assert house[ROOM] == "heat"


async def test_a_dimmers_minimum_off_time_counts_from_its_stop(house):
    await house.add_guard()
    await house.add_load(DIMMER, kind="other", advanced={"min_off_time": 200})
    await house.run(300, base=4500)
    await house.run(10, base=6000)
    await house.run(150, base=0)
    assert house.setting(DIMMER) == 0
    await house.run(60)
    assert house.setting(DIMMER) == 80


@pytest.mark.parametrize(("floor", "mode"), [(17, "off"), (23.1, "cool")])
async def test_a_floor_for_heating_does_not_count_while_cooling(bare_home, floor, mode):
    pump = {"hvac_modes": ["off", "cool"], "temperature": 23, "current_temperature": 23.3}
    await bare_home.add_guard(prices=QUARTER)
    await bare_home.add_load("climate.pump", "cool", pump, advanced={"comfort_floor": floor})
    await bare_home.run(30, base=5500)
    assert bare_home["climate.pump"] == mode


async def test_a_boiler_at_its_target_is_not_too_large(bare_home):
    tank = {"operation_list": ["off", "eco"], "temperature": 60, "current_temperature": 60}
    await bare_home.add_guard(preferred_limit=2500)
    await bare_home.add_load("water_heater.tank", "eco", tank, power=3000, kind="boiler")
    await bare_home.run(100, base=300)
    assert bare_home["sensor.tank_reason"] == "no_room"


@pytest.mark.usefixtures("few_ticks")
async def test_a_minimum_on_time_is_not_begun_where_it_would_break_a_window(house):
    await house.add_guard(prices=QUARTER)
    await house.add_load(SWITCH, advanced={"min_on_time": 900})
    await house.run(900, base=3000)
    await house.run(3600, base=4400)
    assert 4400 < int(house["sensor.peak_guard_peak_this_month"]) <= 5000


@pytest.mark.usefixtures("few_ticks")
async def test_a_charger_gives_way_to_a_cold_room_with_a_minimum_on_time(house):
    await house.add_guard(prices=QUARTER)
    await house.add_load(CHARGER, kind="other", priority=19)
    await house.add_load(ROOM, advanced={"min_on_time": 1800})
    await house.run(10, base=9500)
    await house.call("number.set_value", entity_id=CHARGER, value=32)
    await house.run(300, base=3400)
    house.set("sensor.room", 18, "°C")
    await house.run(900)
    assert house[ROOM] == "heat"


async def test_a_dimmed_boiler_without_a_temperature_gets_its_recovery(house):
    await house.add_guard(prices=QUARTER)
    await house.add_load(DIMMER, kind="boiler", advanced={"max_off_time": 300})
    await house.run(400, base=4700)
    assert house.setting(DIMMER) == 80


async def test_a_charger_is_throttled_within_its_minimum_on_time(house):
    await house.add_guard(prices=QUARTER)
    await house.add_load(CHARGER, kind="other", advanced={"min_on_time": 900})
    await house.run(30, base=6000)
    assert house.setting(CHARGER) == 6


@pytest.mark.usefixtures("few_ticks")
async def test_no_alarm_for_a_window_that_only_uses_its_margin(hass, house):
    await house.add_guard(prices=QUARTER)
    changes = async_capture_events(hass, "state_changed")
    await house.run(1600, base=4990)
    assert CANNOT not in {each.data["entity_id"] for each in changes}


async def test_a_room_that_cannot_be_set_back_raises_the_alarm_at_once(house):
    house.set("sensor.room", 18.5, "°C")
    await house.add_guard(prices=QUARTER)
    await house.add_load(ROOM, advanced={"setback": 2})
    await house.run(10, base=4500)
    assert (house["sensor.room_reason"], house[CANNOT]) == ("cannot_lower", "on")


async def test_an_existing_guard_keeps_its_behaviour_through_its_options(hass, house):
    await house.add_guard()
    old = {name: each for name, each in house.guard.options.items() if name != "tariff_first"}
    hass.config_entries.async_update_entry(house.guard, options=old)
    form = await hass.config_entries.options.async_init(house.guard.entry_id)
    answer = {"power_sensor": "sensor.power", "prices": QUARTER}
    await hass.config_entries.options.async_configure(form["flow_id"], answer)
    await hass.async_block_till_done()
    assert not house.guard.runtime_data.limits.is_budget_first


@pytest.mark.parametrize(("tariff", "seconds"), [("quarter", 900), ("hour", 3000)])
@pytest.mark.usefixtures("slow_meter")
async def test_the_peak_that_is_paid_for_is_used_and_not_raised(house, tariff, seconds):
    await house.add_guard(prices={"capacity_tariff": tariff, "use_paid_peak": True})
    for _ in range(2 * seconds // 60):
        house.set("sensor.power", 8000, "W")
        await asyncio.sleep(60)
    await house.add_load(CHARGER, kind="other")
    await house.run(900, base=4000)
    assert house.setting(CHARGER) == 16
    await house.run(1800, base=6000)
    assert int(house["sensor.peak_guard_peak_this_month"]) == 8000


async def test_the_meters_own_peak_counts_in_flanders(hass, ports, house):
    lines = [*P1_LINES, "1-0:1.6.0(261205183000W)(07.000*kW)"]
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, 10)
    sensor = entity_id(hass, await add_meter(hass), "1.7.0")
    prices = QUARTER | {"use_paid_peak": True, "tariff_first": False}
    await house.add_guard(power_sensor=sensor, prices=prices)
    assert house.guard.runtime_data.limits.preferred == pytest.approx(6930)


async def test_a_reload_does_not_call_a_load_unreachable(hass, house):
    await house.add_guard(SWITCH)
    changes = async_capture_events(hass, "state_changed")
    await restart(hass, house.guard)
    shown = [e.data["new_state"] for e in changes if e.data["entity_id"] == "sensor.plug_state"]
    assert [each.state for each in shown] == ["unavailable", "unknown", "running"]


@pytest.mark.usefixtures("few_ticks")
async def test_what_version_0_2_has_paused_comes_back(hass, hass_storage, house):
    house.loads = [SWITCH, BLIND_TANK, ROOM, CHARGER]
    await house.call("homeassistant.turn_off", entity_id=[SWITCH, BLIND_TANK])
    await house.call("climate.set_temperature", entity_id=ROOM, temperature=18)
    await house.call("number.set_value", entity_id=CHARGER, value=0)
    assert not house.setting(BLIND_TANK)
    await open_stored(hass, hass_storage, "guard")
    await house.run(600, base=-3000)
    assert list(map(house.setting, house.loads)) == [True, True, 21, 16]
    assert house["sensor.peak_guard_peak_this_month"] == "4791"
