"""Any order of accidents leaves each sum and each cost true, and no hour negative.

A sequence is one meter's. Several meters share a Home Assistant, and so its outages and its clock.
`--sequences N` runs N sequences, and `-k` with a site's number repeats that site.
"""

import asyncio
import random

import pytest

from tests.support.accidents import DAY, HOUR, INTERVAL, PERIOD, PricedMeter

METERS_ON_A_SITE, STEPS = 10, 8
ACCIDENTS = [
    *[PricedMeter.use] * 3,
    PricedMeter.reset,
    PricedMeter.new_ratio,
    PricedMeter.new_meter,
    PricedMeter.toggle,
    PricedMeter.rename,
    PricedMeter.adjust,
    PricedMeter.delete_statistics,
    PricedMeter.import_history,
    PricedMeter.kill,
    PricedMeter.stale_store,
    PricedMeter.damaged_store,
]


@pytest.fixture
def recorder_config():
    return {"commit_interval": 3000, "include": {"entity_globs": ["sensor.*_energy_import*"]}}


def pytest_generate_tests(metafunc):
    sites = range(metafunc.config.getoption("sequences") // METERS_ON_A_SITE)
    metafunc.parametrize("number", sites, ids=[f"site{n:04}" for n in sites])


async def befall(meter):
    meter.snapshot()
    meter.story.append((accident := meter.chance.choice(ACCIDENTS)).__name__)
    await accident(meter)


async def befall_the_site(site, chance):
    kind = chance.choice(["outage", "purge", "clock", "clock"])
    if site.clock_error:
        kind = "clock right"
        site.set_clock_error(0)
    elif kind == "clock":
        site.set_clock_error(chance.choice([-1, 1]) * chance.choice([700, 3 * HOUR, 400 * DAY]))
        kind = f"clock {site.clock_error:+}"
    else:
        seconds, most = (11 * DAY, 400) if kind == "purge" else (5 * HOUR, 20)
        await site.outage(seconds, lambda m: m.chance.uniform(0, most), is_purged=kind == "purge")
    for meter in site.meters:
        meter.story.append(kind)


async def test_any_order(site, number):
    chance, first = random.Random(number), number * METERS_ON_A_SITE
    meters = await site.add_meters(*range(first, first + METERS_ON_A_SITE))
    for _ in range(STEPS):
        if chance.random() < (0.5 if site.clock_error else 0.25):
            await befall_the_site(site, chance)
        await asyncio.gather(*map(befall, meters))
        await asyncio.sleep(wait := chance.choice([0, 5, INTERVAL, PERIOD]))
        for meter in meters:
            meter.story.append(wait)

    site.set_clock_error(0)
    await asyncio.gather(*(meter.toggle() for meter in meters if not meter.is_enabled))
    await asyncio.gather(*(meter.settle() for meter in meters))
    await site.finish_the_hour()
    # The recorder compiles no period twice, so pass those that it compiled under a wrong clock.
    site.freezer.tick(4 * HOUR)
    await asyncio.gather(*(meter.use() for meter in meters))
    await asyncio.gather(*(meter.settle() for meter in meters))
    await site.finish_the_hour()
    wrong = [
        f"WRONG {m.seed}: {errors} after {m.story}" for m in meters if (errors := await m.errors())
    ]
    assert not wrong, "\n".join(wrong)
