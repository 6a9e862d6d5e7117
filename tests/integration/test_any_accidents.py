"""Any order of accidents leaves each sum and each cost true, and no hour negative.

A sequence is one meter's. Several meters share a Home Assistant, and so its outages and its clock.
`--sequences N` runs N sequences, and `-k` with a site's number repeats that site.

A wrong clock and a bad file destroy the evidence of other accidents. So by default they strike only
when the earlier accidents are in the statistics, and only readings happen under a wrong clock. With
`--overlapping` anything happens at any moment, and some sequences end wrong: docs/performance.md
has the figures.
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


BAD_FILES = (PricedMeter.stale_store, PricedMeter.damaged_store)


async def befall(meter, *, overlapping):
    meter.snapshot()
    is_reading = meter.site.clock_error and not overlapping
    accident = PricedMeter.use if is_reading else meter.chance.choice(ACCIDENTS)
    meter.story.append(accident.__name__)
    if needs_space := accident in BAD_FILES and not overlapping:
        await meter.catch_up()
    await accident(meter)
    if needs_space:
        await meter.catch_up()


async def befall_the_site(site, chance, *, overlapping):
    kind = chance.choice(["outage", "purge", "clock", "clock"])
    if (site.clock_error or kind == "clock") and not overlapping:
        await asyncio.gather(*(meter.catch_up() for meter in site.meters))
    if site.clock_error:
        kind = "clock right"
        site.set_clock_error(0)
        if not overlapping:
            await site.pass_the_false_times()
    elif kind == "clock":
        site.set_clock_error(chance.choice([-1, 1]) * chance.choice([700, 3 * HOUR, 400 * DAY]))
        kind = f"clock {site.clock_error:+}"
    else:
        seconds, most = (11 * DAY, 400) if kind == "purge" else (5 * HOUR, 20)
        await site.outage(seconds, lambda m: m.chance.uniform(0, most), is_purged=kind == "purge")
    for meter in site.meters:
        meter.story.append(kind)


async def test_any_order(site, number, request, expected_logs):
    overlapping = request.config.getoption("overlapping")
    # Under a wrong clock the recorder may compile an hour that has an imported row.
    expected_logs += ["^Error executing query", "duplicate", "^Unhandled database error"]
    chance, first = random.Random(number), number * METERS_ON_A_SITE
    meters = await site.add_meters(*range(first, first + METERS_ON_A_SITE))
    for _ in range(STEPS):
        if chance.random() < (0.5 if site.clock_error else 0.25):
            await befall_the_site(site, chance, overlapping=overlapping)
        await asyncio.gather(*(befall(meter, overlapping=overlapping) for meter in meters))
        await asyncio.sleep(wait := chance.choice([0, 5, INTERVAL, PERIOD]))
        for meter in meters:
            meter.story.append(wait)

    if site.clock_error:
        await befall_the_site(site, chance, overlapping=overlapping)
    await asyncio.gather(*(meter.toggle() for meter in meters if not meter.is_enabled))
    await asyncio.gather(*(meter.settle() for meter in meters))
    await site.pass_the_false_times()
    await site.finish_the_hour()
    wrong = [
        f"WRONG {m.seed}: {errors} after {m.story}" for m in meters if (errors := await m.errors())
    ]
    assert not wrong, "\n".join(wrong)
