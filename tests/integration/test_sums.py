"""One accident at a time, with the real recorder and the Energy dashboard's cost sensor."""

import asyncio

import pytest
from homeassistant.components.recorder import get_instance

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.meter.statistics import sums, tables
from custom_components.iec62056.meter.statistics.tables import async_in_recorder
from tests.support.accidents import DAY, HOUR, PRICE
from tests.support.entries import restart
from tests.support.recorder import hourly, last_row


@pytest.fixture
def recorder_config():
    return {"commit_interval": 3000, "include": {"entity_globs": ["sensor.*_energy_import*"]}}


@pytest.fixture
async def priced(site):
    """A meter at 5000 kWh, of which 1 kWh is in the statistics."""
    (meter,) = await site.add_meters(1, register=5000)
    await meter.use(1)
    await meter.catch_up()
    return meter


async def assert_used(meter, kwh):
    await meter.catch_up()
    await meter.site.finish_the_hour()
    assert (await meter.errors(), meter.used) == ([], pytest.approx(kwh))


@pytest.mark.parametrize("is_purged", [False, True])
async def test_eleven_days_of_silence(site, priced, is_purged):
    await site.outage(11 * DAY, lambda _: 300, is_purged=is_purged)
    await assert_used(priced, 301)


async def test_a_new_ratio_costs_nothing(priced):
    await priced.new_ratio(40)
    await priced.use(1)
    await assert_used(priced, 41)


async def test_a_new_ratio_while_the_sensor_is_disabled(priced):
    await priced.toggle()
    await priced.new_ratio(40)
    await priced.use(1)
    await priced.settle()
    await assert_used(priced, 41)


@pytest.mark.parametrize("register", [3, 4000, 90_000])
async def test_a_new_meter_costs_nothing(priced, register):
    await priced.new_meter(register)
    await priced.use(1)
    await assert_used(priced, 2)


async def test_a_store_from_before_a_new_ratio(priced):
    await priced.entry.runtime_data.store.async_save()
    priced.snapshot()
    await priced.new_ratio(40)
    await priced.use(1)
    await priced.catch_up()
    await priced.stale_store()
    await priced.use(1)
    await assert_used(priced, 81)


@pytest.mark.parametrize("part", ["file", "runs", "totals", "reading", "notes"])
async def test_a_damaged_store_loses_no_energy(priced, part):
    await priced.damaged_store(part)
    await priced.use(1)
    await assert_used(priced, 2)


async def test_a_check_that_fails_halfway_is_done_again(priced, monkeypatch, expected_logs):
    expected_logs.append("^Error executing query")

    def fail(*_):
        raise tables.SQLAlchemyError

    with monkeypatch.context() as patch:
        patch.setattr(sums, "mark_checked", fail)  # The sums have been shifted by then.
        await priced.new_ratio(40)
        await priced.catch_up()
        assert (await last_row(priced.hass, priced.sensor))["sum"] == pytest.approx(195_040)
    await assert_used(priced, 1)


async def test_checking_again_changes_nothing(hass, priced):
    await priced.new_ratio(40)
    await priced.adjust()
    await assert_used(priced, 1)
    before = await hourly(hass, priced.sensor, "sum")
    for _ in range(2):
        await restart(hass, priced.entry)
        await asyncio.sleep(20)
    assert await hourly(hass, priced.sensor, "sum") == before


async def test_a_meter_that_has_doubled_while_its_entry_was_removed(hass, site):
    (meter,) = await site.add_meters(1, register=52)
    await site.finish_the_hour()
    await hass.config_entries.async_remove(meter.entry.entry_id)
    site.freezer.tick(3 * DAY)
    meter.count(150)
    await meter.start()
    await assert_used(meter, 150)


async def test_a_start_at_the_time_of_the_power_cut(priced):
    await priced.entry.runtime_data.store.async_save()
    await priced.kill(lambda: priced.count(110))
    await assert_used(priced, 111)


async def test_a_jump_is_priced_at_the_price_entity(hass, site, priced):
    hass.states.async_set("sensor.price", PRICE * 1000, {"unit_of_measurement": "EUR/MWh"})
    await site.set_source(priced, is_on=False)
    await site.set_source(
        priced, is_on=True, number_energy_price=None, entity_energy_price="sensor.price"
    )
    await site.periods(1)
    await priced.new_ratio(40)
    await priced.use(1)
    await assert_used(priced, 41)


async def test_a_correction_that_version_0_2_had_yet_to_apply(hass, hass_storage, site, priced):
    """That version has written a jump into a row, and has stored how to take the jump out."""
    await hass.config_entries.async_unload(priced.entry.entry_id)
    row = await last_row(hass, priced.sensor)

    def leave_as_version_0_2(database):
        statistic = database.statistic(priced.sensor, "kWh")
        statistic.shift(700, row["start"])
        for rows in (statistic.short, statistic.hourly):
            rows._update(True, created_ts=1)

    await tables.async_transaction(hass, leave_as_version_0_2)
    stored = hass_storage[f"{DOMAIN}.{priced.entry.entry_id}"]["data"]
    del stored["runs"]
    stored["notes"]["corrections"] = [{"identity": "1.8.0", "period": row["start"], "amount": -700}]
    await hass.config_entries.async_setup(priced.entry.entry_id)
    await assert_used(priced, 1)


async def test_a_task_that_the_recorder_drops_is_an_error(hass, site, monkeypatch):
    recorder = get_instance(hass)
    queue = recorder.queue_task
    monkeypatch.setattr(
        recorder, "queue_task", lambda task: isinstance(task, tables._Call) or queue(task)
    )
    with pytest.raises(tables.DatabaseError):
        await async_in_recorder(hass, lambda _: None)


@pytest.mark.parametrize("error", [-3 * HOUR, 3 * HOUR, 400 * DAY, -400 * DAY])
async def test_readings_under_a_wrong_clock(site, priced, error):
    for _ in range(5):
        await site.finish_the_hour()
    site.set_clock_error(error)
    await priced.use(1)
    await priced.catch_up()
    site.set_clock_error(0)
    await site.pass_the_false_times()
    await priced.catch_up()
    await site.finish_the_hour()
    assert await priced.errors() == []
