"""In any order of accidents, no hour and no running sum is worse than a plain sensor's.

A sequence is one meter's. Twenty meters share a Home Assistant, and so its clock, its price, its
outages and its power cuts. `--sequences N` runs N sequences; docs/performance.md has the figures,
and lists the coincidences that are left out because no reader could tell them from use.
"""

import asyncio
import random
from collections import Counter

import pytest
from homeassistant.components.recorder import get_instance
from homeassistant.util import dt as dt_util

from tests.support.accidents import DAY, FALSE_DATE, HOUR, INTERVAL, PERIOD, PricedMeter
from tests.support.recorder import last_row

METERS_ON_A_SITE, STEPS = 20, 8
ACCIDENTS = [
    *[PricedMeter.use] * 2,
    *[PricedMeter.new_ratio, PricedMeter.new_meter, PricedMeter.accept_new_meter] * 2,
    *[PricedMeter.misread_for_a_while, PricedMeter.take_out_jumps] * 2,
    PricedMeter.reset,
    PricedMeter.leap,
    PricedMeter.run_backwards,
    PricedMeter.toggle,
    PricedMeter.adjust,
    PricedMeter.mend,
    PricedMeter.import_history,
]


@pytest.fixture
def recorder_config():
    return {"commit_interval": 3000, "include": {"entity_globs": ["sensor.*_energy_import*"]}}


def pytest_generate_tests(metafunc):
    if "number" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("first_sequence", "sequences"))
        sites = range(first // METERS_ON_A_SITE, (first + count) // METERS_ON_A_SITE)
        metafunc.parametrize("number", sites, ids=[f"site{n:04}" for n in sites])


async def befall(meter):
    """The accidents of one meter. They wait neither for each other nor for the site's."""
    overlapping = []
    for _ in range(STEPS):
        meter.snapshot()
        accident = meter.chance.choice(ACCIDENTS)
        wait = meter.chance.choice([0, 5, INTERVAL, PERIOD, 2 * PERIOD, 3 * PERIOD])
        meter.story += [accident.__name__, wait]
        overlapping.append(asyncio.create_task(accident(meter)))
        await asyncio.sleep(wait)
        await meter.use()
    await asyncio.gather(*overlapping)


def lose_a_file(meter):
    accident = meter.chance.choice([None] * 4 + [meter.restore_old_store, meter.damage_store])
    if accident:
        meter.story.append(accident.__name__)
        accident()


def use_unnoticed(meter):
    """The computer was off or suspended, and its clock has not noticed yet."""
    if meter.is_steady:  # Nobody could tell this use from another jump at the same time.
        meter.count(meter.chance.choice([20, 170, 1800]))


async def befall_the_site(site, chance):
    kind = chance.choice(["price", "price", "outage", "purge", "clock", "cut", "cut", "suspend"])
    for meter in site.meters:
        meter.story.append(kind.upper())
    if kind == "price":
        site.set_price(chance.choice([0.1, 0.3, 0.9]), is_known=chance.random() < 0.6)
    elif kind == "clock":
        errors = [-700, 700, -3 * HOUR, 3 * HOUR, FALSE_DATE, 400 * DAY]
        site.set_clock_error(0 if site.clock_error else chance.choice(errors))
    elif kind == "cut":
        await site.power_cut(lose_a_file)
    elif kind == "suspend":
        for meter in site.meters:
            use_unnoticed(meter)
    else:
        seconds, most = (11 * DAY, 300) if kind == "purge" else (5 * HOUR, 20)
        await site.outage(seconds, lambda m: m.chance.uniform(0, most), is_purged=kind == "purge")


async def run_site(site, number):
    chance, first = random.Random(number), number * METERS_ON_A_SITE
    await asyncio.sleep(chance.uniform(0, HOUR))
    seeds = range(first, first + METERS_ON_A_SITE)
    await site.add_meters(*seeds[:2])
    await site.add_meters(*seeds[2:6], has_past=True, has_memory=True)
    await site.add_meters(*seeds[6:], has_past=True)
    sequences = asyncio.gather(*map(befall, site.meters))
    for _ in range(4):
        await asyncio.sleep(chance.uniform(0, 4 * PERIOD))
        await befall_the_site(site, chance)
    await sequences
    site.set_clock_error(0)
    await site.judge()
    return {meter: meter.verdict for meter in site.meters}


async def test_any_order(site, number, expected_logs):
    expected_logs.append("during a long silence")
    verdicts = await run_site(site, number)
    counts = Counter(map(str, verdicts.values()))
    print(f"\nVERDICTS {dict(counts)}")
    worse = [
        f"WORSE {m.seed}: {v.worse[:2]} after {m.story}" for m, v in verdicts.items() if v.worse
    ]
    print(*worse, sep="\n")
    assert not worse, "\n".join(worse)


async def test_throwing_an_outages_energy_away_is_judged_worse(hass, site):
    (meter,) = await site.add_meters(1, has_past=True)
    await site.outage(5 * HOUR, lambda _: 7)
    await meter.catch_up()
    start = dt_util.utc_from_timestamp((await last_row(hass, meter.sensor))["start"])
    get_instance(hass).async_adjust_statistics(meter.sensor, start, -7, "kWh")
    await site.judge()
    assert [each.split(":")[0] for each in meter.verdict.worse] == [
        "energy of 12-14 18h",
        "sum to energy of 12-14 18h",
        "sum beside the follower",
    ]
