"""Totals against the real recorder and the Energy dashboard's own validation."""

import asyncio
from datetime import UTC, datetime

import pytest
from homeassistant.components.energy import async_get_manager, validate
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.tasks import StatisticsTask
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)

from custom_components.iec62056.metering.simulator import sml
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import (
    add_meter,
    confirm_repair,
    entity_id,
    issues,
    restart,
    set_options,
    state,
)
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_fixture,
    sml_telegram,
)
from tests.support.recorder import hourly

pytestmark = pytest.mark.usefixtures("recorder_mock")
LONG_AGO = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture
def settle(hass, clock):
    async def settle():
        with clock.paused():
            for _ in range(2):
                await async_wait_recording_done(hass)

    return settle


@pytest.fixture
def five_minutes(hass, settle):
    """Let a period of statistics end, and have it compiled."""

    async def five_minutes():
        now = dt_util.utcnow().timestamp()
        await asyncio.sleep(300 - now % 300 + 1)
        await settle()
        start = dt_util.utc_from_timestamp(now - now % 300)
        get_instance(hass).queue_task(StatisticsTask(start, fire_events=True))
        await settle()
        await asyncio.sleep(1)  # The corrections.

    return five_minutes


async def rows(hass, statistic_id, period, kind):
    arguments = (hass, LONG_AGO, None, {statistic_id}, period, None, {kind})
    found = await get_instance(hass).async_add_executor_job(
        statistics.statistics_during_period, *arguments
    )
    return {
        dt_util.utc_from_timestamp(r["start"]).strftime("%H:%M"): round(r[kind], 3)
        for r in found[statistic_id]
    }


@pytest.mark.parametrize(
    ("series", "consumed"),
    [
        pytest.param([5000, 5000.1, 0, 5000.2, 99999, 5000.3], 0.3, id="glitches"),
        pytest.param([5000, 5000.1, 0, "restart", 0, "restart", 5000.3], 0.3, id="across restarts"),
        pytest.param([5000, 5000.1, 0.1, 0.2, 0.3, 0.4], 0.5, id="reset"),
        pytest.param([95000, 5000, 5000.1, 5000.2, 5000.3], 0.3, id="wrong high first"),
        pytest.param([4950, 5000, 5000.1, 5000.2, 5000.3], 0.3, id="wrong low first"),
        pytest.param([0, 5000, 5000.1, 5000.2, "restart", 5000.3], 0.3, id="zero first"),
        pytest.param([5000, 5000.1, 5003, 5000.2, 5000.3, 5000.4], 0.4, id="plausible but wrong"),
    ],
)
async def test_the_sum_is_what_was_consumed(
    hass, meter, wire, five_minutes, expected_logs, series, consumed
):
    expected_logs.append("state is not strictly increasing")
    meter.lines.set("1.8.0", f"{series[0]:.3f}*kWh")
    entry = await add_meter(hass, scan_interval=3000)
    await five_minutes()
    for number in series[1:]:
        if number == "restart":
            await restart(hass, entry)
            continue
        meter.lines.set("1.8.0", f"{number:.3f}*kWh")
        meter.lines.set("32.7", f"{meter.readouts}*V")
        await hass.services.async_call(
            "iec62056", "read", {"config_entry_id": entry.entry_id}, True
        )
        assert state(hass, entry, "32.7.0") == str(meter.readouts - 1)
        await five_minutes()
    sums = list((await rows(hass, entity_id(hass, entry, "1.8.0"), "5minute", "sum")).values())
    assert (float(state(hass, entry, "1.8.0")), sums[-1]) == (series[-1], consumed)
    assert 0 <= min(sums) <= max(sums) <= 3


async def test_a_new_transformer_ratio_is_no_consumption(hass, entry, meter, five_minutes):
    await five_minutes()
    await set_options(hass, entry, transformer_ratio=40)
    await five_minutes()
    meter.lines.set("1.8.0", "000052.437*kWh")
    await five_minutes()
    assert list((await rows(hass, entity_id(hass, entry, "1.8.0"), "5minute", "sum")).values()) == [
        0,
        0,
        4,
    ]


async def test_an_hourly_total_is_booked_in_the_hour_in_which_it_was_used(hass, ports, settle):
    totals = {13: 100_000, 14: 102_000, 15: 107_000, 16: 108_000, 17: 111_000}

    def message():
        now = dt_util.utcnow()
        is_hourly = now.minute == 0 and 10 <= now.second < 20
        return han_frame(aidon_list(wh=totals[now.hour] if is_hourly else None, clock=now))

    connect_pusher(ports, message, period=10).burst_seconds = 1
    for _ in range(2):  # The meter is removed and added again in between.
        entry = await add_meter(hass)
        await asyncio.sleep(3600 * (3 if dt_util.utcnow().hour == 12 else 2))
        await settle()
        await hass.config_entries.async_remove(entry.entry_id)
    booked = await rows(hass, "iec62056:adn_7359990000000001_energy_import", "hour", "change")
    assert booked == {"12:00": 0, "13:00": 2, "14:00": 5, "15:00": 1, "16:00": 3}


async def test_the_energy_dashboard_accepts_every_kind_of_total(hass, ports, entry, five_minutes):
    connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES), device="/dev/heat")
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", P1_LINES), 115200, device="/dev/p1")
    connect_bus(ports, mbus_fixture("hydrometer_water", 48), device="/dev/bus")
    heat, p1, water = [await add_meter(hass, f"/dev/{name}") for name in ("heat", "p1", "bus")]
    await five_minutes()
    assert await async_setup_component(hass, "energy", {})

    def source(kind, meter, key, **more):
        prices = dict.fromkeys(("stat_cost", "entity_energy_price", "number_energy_price"))
        return {"type": kind, "stat_energy_from": entity_id(hass, meter, key), **prices, **more}

    export = {
        "stat_energy_to": entity_id(hass, entry, "2.8.0"),
        "stat_rate": entity_id(hass, entry, "16.7.0"),
    }
    sources = [
        source("grid", entry, "1.8.0", **export, cost_adjustment_day=0),
        source("grid", p1, "1.8.1", cost_adjustment_day=0),
        source("gas", p1, "G0098765432_gas"),
        source("gas", heat, "6.8.0"),
        source("water", heat, "6.26.0"),
        source("water", water, "water"),
    ]
    await (await async_get_manager(hass)).async_update({"energy_sources": sources})
    assert (await validate.async_validate(hass)).as_dict()["energy_sources"] == [[]] * 6


async def test_adding_the_meter_again_with_a_ratio_is_no_consumption(hass, entry, five_minutes):
    await five_minutes()
    await hass.config_entries.async_remove(entry.entry_id)
    again = await add_meter(hass, transformer_ratio=40)
    await five_minutes()
    assert float(state(hass, again, "1.8.0")) == 2093.48
    assert list((await rows(hass, entity_id(hass, again, "1.8.0"), "5minute", "sum")).values()) == [
        0,
        0,
    ]


async def test_a_sensor_that_was_off_during_a_break_is_not_corrected(
    hass, entry, five_minutes, entity_registry
):
    await set_options(hass, entry, transformer_ratio=40)
    await five_minutes()
    entity_registry.async_update_entity(
        absolute := entity_id(hass, entry, "15.8.0"), disabled_by=None
    )
    await five_minutes()
    assert list((await rows(hass, absolute, "5minute", "sum")).values()) == [0]


async def test_a_meter_that_locks_and_unlocks_counts_nothing_twice(hass, ports, five_minutes):
    sent = {"tenths": 20_439_059, "is_locked": True}
    connect_pusher(ports, lambda: sml_telegram(**sent), 9600, 5)
    entry = await add_meter(hass)
    coordinator = entry.runtime_data
    assert (list(issues(hass)), entity_id(hass, entry, "16.7.0")) == (["meter_locked"], None)
    await five_minutes()

    sent["is_locked"] = False
    await five_minutes()
    assert (issues(hass), state(hass, entry, "16.7.0")) == ({}, "-320")
    assert (state(hass, entry, "32.7.0"), entry.runtime_data) == ("230.4", coordinator)

    sent["is_locked"] = True
    await five_minutes()
    assert (list(issues(hass)), state(hass, entry, "1.8.0")) == (["meter_locked"], "2043.9059")
    sent["tenths"] = 20_440_059
    await five_minutes()
    sums = await rows(hass, entity_id(hass, entry, "1.8.0"), "5minute", "sum")
    assert list(sums.values()) == [0, 0.906, 0.906, 1]


async def test_the_sum_of_tariffs_does_not_fall_with_a_lock(hass, ports, five_minutes):
    def telegram():
        size = 10 ** (exponent + 1)
        totals = {"1.8.1": 20_439_000, "1.8.2": 10_008_000}
        entries = [sml.entry(key, n // size, "Wh", exponent) for key, n in totals.items()]
        return sml.telegram(sml.server_id("EMH", 55_512_345), entries)

    exponent = -1
    connect_pusher(ports, telegram, 9600, 5)
    entry = await add_meter(hass)
    for exponent in (-1, 3, -1):
        await five_minutes()
        assert state(hass, entry, "1.8.0") == "3044.7000"
        assert ("meter_locked" in issues(hass)) == (exponent == 3)


async def test_a_total_that_reaches_a_whole_kwh_is_no_lock(hass, ports):
    def telegram():
        return sml.telegram(sml.server_id("EMH", 55_512_345), [sml.entry("1.8.0", wh, "Wh")])

    wh = 2_043_999
    connect_pusher(ports, telegram, 9600, 5)
    entry = await add_meter(hass)
    wh += 1
    await asyncio.sleep(90)
    assert (float(state(hass, entry, "1.8.0")), issues(hass)) == (2044, {})


async def test_the_hourly_statistic_keeps_an_adjustment_and_a_deletion(hass, ports, settle):
    def message():
        now = dt_util.utcnow()
        wh = 2000 * now.hour if now.minute == 0 and 10 <= now.second < 20 else None
        return han_frame(aidon_list(wh=wh, clock=now))

    connect_pusher(ports, message, period=10).burst_seconds = 1
    await add_meter(hass)
    name, recorder = "iec62056:adn_7359990000000001_energy_import", get_instance(hass)
    await asyncio.sleep(7200)
    recorder.async_adjust_statistics(
        name, dt_util.utcnow().replace(hour=13, minute=0, second=0, microsecond=0), 50, "kWh"
    )
    await settle()
    await asyncio.sleep(3600)
    await settle()
    assert await rows(hass, name, "hour", "change") == {"12:00": 0, "13:00": 52, "14:00": 2}
    recorder.async_clear_statistics([name])
    for _ in range(2):
        await settle()
        await asyncio.sleep(3600)
    await settle()
    assert await rows(hass, name, "hour", "change") == {"15:00": 0, "16:00": 2}


HOURLY = "iec62056:adn_7359990000000001_energy_import"


@pytest.fixture
async def hourly_meter(hass, ports, clock):
    """A HAN meter with a right clock, which counts 2 kWh an hour."""

    def message():
        now = dt_util.utc_from_timestamp(clock.true_time())
        wh = 100_000 + 2000 * now.hour if now.minute == 0 and 10 <= now.second < 20 else None
        return han_frame(aidon_list(wh=wh, clock=now))

    connect_pusher(ports, message, period=10).burst_seconds = 1
    return await add_meter(hass)


@pytest.mark.parametrize("hours", [-2, 2, 400 * 24])
async def test_an_hourly_list_under_a_wrong_clock(hass, hourly_meter, clock, settle, hours):
    for seconds in (0, 0, hours * 3600, -hours * 3600):
        clock.jump(seconds)
        await asyncio.sleep(3600)
        await settle()
    assert list((await rows(hass, HOURLY, "hour", "change")).items()) == [
        ("12:00", 0),
        ("13:00", 2),
        ("14:00", 2),
        ("15:00", 2),
    ]


async def test_the_hourly_statistic_goes_on_without_its_store(
    hass, hass_storage, hourly_meter, settle
):
    await asyncio.sleep(3600)
    await hass.config_entries.async_unload(hourly_meter.entry_id)
    del hass_storage[f"iec62056.{hourly_meter.entry_id}"]
    await asyncio.sleep(7200)
    await hass.config_entries.async_setup(hourly_meter.entry_id)
    await asyncio.sleep(3600)
    await settle()
    assert await rows(hass, HOURLY, "hour", "change") == {"12:00": 0, "15:00": 6}


async def test_a_jump_of_an_hourly_total_is_taken_out_of_both_statistics(hass, ports, compiling):
    def message():
        now = dt_util.utcnow()
        wh = 100_000 + 2000 * now.hour + 5_000_000 * (now.hour > 14)
        return han_frame(
            aidon_list(wh=wh if (now.minute, now.second // 10) == (0, 1) else None, clock=now)
        )

    connect_pusher(ports, message, period=10).burst_seconds = 1
    entry = await add_meter(hass)
    await asyncio.sleep(5 * 3600)
    assert list((await hourly(hass, HOURLY)).values()) == [0, 2, 5006]
    await confirm_repair(hass, issues(hass)["jump_counted"])
    await asyncio.sleep(3600)
    assert list((await hourly(hass, HOURLY)).values()) == pytest.approx([0, 2, 4, 2])
    assert max((await hourly(hass, entity_id(hass, entry, "1.8.0"))).values()) == pytest.approx(4)
