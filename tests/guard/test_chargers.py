"""Chargers and cars that are not the plain kind."""

import asyncio
import random

import pytest
from homeassistant.const import EVENT_LOGBOOK_ENTRY
from pytest_homeassistant_custom_component.common import async_capture_events

from .devices import CHARGER

AMPERES = {"min": 0, "max": 16, "step": 1, "unit_of_measurement": "A"}


async def run(home, seconds, watts):
    """Report a power that depends on the charger's current. Return the highest."""
    seen = []
    for _ in range(0, seconds, 5):
        seen.append(watts(float(home[CHARGER])))
        home.set("sensor.power", str(seen[-1] / 1000))
        await asyncio.sleep(5)
    return max(seen)


@pytest.mark.parametrize(("before", "after", "amperes"), [(16, 32, 16), (32, 16, 16), (16, 13, 13)])
@pytest.mark.usefixtures("few_ticks")
async def test_the_ceiling_stays_when_the_highest_current_changes(
    bare_home, before, after, amperes
):
    await bare_home.add_guard()
    await bare_home.add_load(CHARGER, "16", AMPERES | {"max": before}, kind="other", power=3000)
    await run(bare_home, 30, lambda now: 3000 + 230 * now)
    bare_home.set(CHARGER, max=after)
    await run(bare_home, 400, lambda now: 200 + 230 * now)
    assert float(bare_home[CHARGER]) == amperes
    assert bare_home["sensor.charger_reason"] == "within_limits"


@pytest.mark.usefixtures("few_ticks")
async def test_one_that_cannot_stop_starts_low_behind_its_switch(bare_home):
    def beside(base):
        return lambda now: base + 690 * now * (bare_home["switch.charging"] == "on")

    await bare_home.add_guard()
    number = AMPERES | {"min": 6}
    await bare_home.add_load(CHARGER, "16", number, kind="other", power=11_000, priority=25)
    await bare_home.add_load("switch.charging", kind="other", power=4140)
    await run(bare_home, 600, beside(2500))
    assert bare_home["switch.charging"] == "off"
    assert await run(bare_home, 600, beside(500)) == 500 + 4140


async def test_one_that_cannot_stop_does_not_wait_for_a_sauna(bare_home):
    await bare_home.add_guard()
    await bare_home.add_load(CHARGER, "16", AMPERES | {"min": 6}, kind="other", power=3680)
    await bare_home.add_load("switch.sauna", kind="other", power=6000, priority=19)
    await run(bare_home, 60, lambda now: 9000 + 230 * now)
    await run(
        bare_home, 400, lambda now: 1300 + 230 * now + 6000 * (bare_home["switch.sauna"] == "on")
    )
    assert (float(bare_home[CHARGER]), bare_home["switch.sauna"]) == (16, "off")


async def test_one_on_two_phases_has_its_full_current_on_both(bare_home):
    def watts(now):
        bare_home.set("sensor.l1", str(16 + now), unit_of_measurement="A")
        return 230 * (16 + 2 * now)

    limits = dict.fromkeys(("preferred_limit", "normal_limit", "max_limit"), 20_000)
    await bare_home.add_guard(**limits, phases={"phase_limit": 20, "current_l1": "sensor.l1"})
    await bare_home.add_load(CHARGER, "16", AMPERES, kind="other", advanced={"phase": "l1_l2"})
    await run(bare_home, 20, watts)
    assert await run(bare_home, 400, watts) == 230 * 16


async def test_a_car_on_one_of_three_phases_is_known_by_its_draw(bare_home):
    def watts(now):
        bare_home.set("sensor.car", str(230 * now), unit_of_measurement="W")
        return 1500 + 230 * now

    await bare_home.add_guard()
    own = {"power_sensor": "sensor.car"}
    await bare_home.add_load(CHARGER, "16", AMPERES, kind="other", power=11_000, advanced=own)
    await run(bare_home, 200, watts)
    assert float(bare_home[CHARGER]) == 15


@pytest.mark.parametrize("tariff", ["quarter", "hour"])
@pytest.mark.usefixtures("few_ticks")
async def test_noise_does_not_stop_a_car_that_just_fits(bare_home, tariff):
    chance = random.Random(1)

    def watts(now):
        assert now
        return 700 + chance.uniform(-150, 150) + 690 * now

    bare_home.set("sensor.power", "4.84")
    await bare_home.add_guard(prices={"capacity_tariff": tariff})
    await bare_home.add_load(CHARGER, "6", AMPERES, kind="other", power=11_000)
    await run(bare_home, 7200, watts)
    assert float(bare_home[CHARGER]) == 6


HEATER, STOP = "switch.bedroom", "switch.charging"


def house_of(home, base):
    """The house with a heater of 2 kW, and a car on one phase behind its switch."""

    def watts(amperes):
        is_charging = not home.hass.states.is_state(STOP, "off")
        return base + 2000 * (home[HEATER] == "on") + 230 * amperes * is_charging

    return watts


@pytest.fixture(params=["with a switch", "down to 0 A"])
async def with_car(request, bare_home):
    await bare_home.add_guard(normal_limit=5000, max_limit=5000)
    await bare_home.add_load(HEATER, power=2000)
    more, number = {}, AMPERES
    if request.param == "with a switch":
        bare_home.set(STOP, "on")
        more, number = {"charger_switch": STOP}, AMPERES | {"min": 6}
    await bare_home.add_load(CHARGER, "16", number, kind="charger", power=3680, **more)
    return bare_home


@pytest.mark.usefixtures("few_ticks")
async def test_the_car_yields_before_the_heater_and_returns_after_it(hass, with_car):
    home, held = with_car, "sensor.peak_guard_loads_held_back"
    steps = [
        (1000, ["on", "throttled", "1"]),
        (2500, ["on", "paused", "1"]),
        (3500, ["off", "throttled", "2"]),  # The heater cannot fit, so the car may have the rest.
        (1500, ["on", "throttled", "1"]),
        (-2000, ["on", "running", "0"]),
    ]
    for base, expected in steps:
        await run(home, 900, house_of(home, base))
        assert await run(home, 60, house_of(home, base)) <= 5000
        assert [home[HEATER], home["sensor.charger_state"], home[held]] == expected, base
    assert float(home[CHARGER]) == 16


@pytest.mark.usefixtures("few_ticks")
async def test_a_car_leaves_room_on_a_phase_for_a_paused_heater(bare_home):
    home = bare_home
    home.set("sensor.l1", "0", unit_of_measurement="A", device_class="current")
    await home.add_guard(phases={"phase_limit": 20, "current_l1": "sensor.l1"})
    await home.add_load(HEATER, power=2000)
    await home.add_load(CHARGER, "16", AMPERES, kind="charger", power=3680)
    for base in (3000, 500):

        def watts(amperes, base=base):
            home.set("sensor.l1", str((total := house_of(home, base)(amperes)) / 230))
            return total

        await run(home, 900, watts)
    assert (home[HEATER], float(home[CHARGER])) == ("on", 9)


async def test_removing_the_guard_restores_the_current_and_the_switch(hass, with_car):
    await run(with_car, 30, house_of(with_car, 6000))
    await hass.config_entries.async_remove(with_car.guard.entry_id)
    await asyncio.sleep(30)
    assert (float(with_car[CHARGER]), hass.states.is_state(STOP, "off")) == (16, False)


async def test_activity_says_lowered_and_raised(hass, with_car):
    lines = async_capture_events(hass, EVENT_LOGBOOK_ENTRY)
    await run(with_car, 30, house_of(with_car, 1000))
    await run(with_car, 70, house_of(with_car, 0))
    assert [(each.data["entity_id"], each.data["message"]) for each in lines][:2] == [
        (CHARGER, "was lowered to 8 A by the peak guard (Over the maximum limit)"),
        (CHARGER, "was raised to 10 A by the peak guard"),
    ]


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"power": 11}, "power_needed"),
        ({"kind": "heater", "charger_switch": STOP}, "switch_needs_amperes"),
        ({"kind": "charger", "charger_switch": "switch.heater"}, "already_guarded"),
    ],
)
async def test_a_charger_that_cannot_work_is_refused(home, settings, error):
    home.set(CHARGER, "16", **AMPERES)
    home.set(STOP, "on")
    assert (await home.try_load(CHARGER, **settings))["errors"] == {"base": error}
