"""Chargers and cars that are not the plain kind."""

import asyncio
import random

import pytest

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
