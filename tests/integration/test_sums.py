"""One accident at a time, with the real recorder, the real cost sensor, and plain sensors."""

import asyncio
import time
from decimal import Decimal

import pytest
from homeassistant.components.recorder import Recorder, get_instance
from homeassistant.const import EVENT_LOGBOOK_ENTRY
from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from tests.support.accidents import DAY, FALSE_DATE, HOUR, INTERVAL, PRICE
from tests.support.entries import confirm_repair, restart, set_options
from tests.support.plain import ATTRIBUTES
from tests.support.recorder import insert_rows, last_row, purge_short_rows


@pytest.fixture
def recorder_config():
    return {"commit_interval": 3000, "include": {"entity_globs": ["sensor.*_energy_import*"]}}


@pytest.fixture
async def priced(site):
    """A meter at 5000 kWh with months of statistics. It has just used 1 kWh."""
    (meter,) = await site.add_meters(1, register=5000, has_past=True)
    await meter.use(1)
    await meter.catch_up()
    return meter


async def writes(meter):
    found = (await async_get_config_entry_diagnostics(meter.hass, meter.entry))["corrections"]
    return [(each["cause"], pytest.approx(each["amount"])) for each in found]


async def assert_counted(meter, kwh, priced_kwh=None, repairs=()):
    """Also that no hour is worse than the plain sensor's."""
    await meter.site.settle()
    await meter.judge_hours()
    assert meter.verdict.worse == []
    cost = (kwh if priced_kwh is None else priced_kwh) * PRICE
    assert await meter.totals() == pytest.approx([kwh, cost], abs=0.001)
    assert [each.translation_key for each in meter.issues()] == list(repairs)


async def test_in_ordinary_life_nothing_is_written(hass, site, priced):
    await site.outage(5 * HOUR, lambda _: 7)
    await priced.misread_for_a_while("0", readings=1)
    await priced.settle()
    await restart(hass, priced.entry)
    await priced.reset()
    await assert_counted(priced, 8.004)
    assert await writes(priced) == []


# The cases in which version 0.3 was worse than a plain sensor. test_history.py has the import.


async def test_a_price_that_returns_later_than_the_meter(site, priced):
    site.set_price(PRICE, is_known=False)
    await site.outage(5 * HOUR, lambda _: 19)
    await priced.catch_up()
    site.set_price(PRICE)
    await priced.use(1)
    await assert_counted(priced, 21)


async def test_a_virtual_machine_whose_clock_is_right_only_after_three_readings(site, priced):
    await priced.use(168)
    await priced.settle()
    site.clock.jump(7 * DAY)
    await site.settle()
    assert await priced.totals() == pytest.approx([169, 169 * PRICE])


@pytest.mark.parametrize(("kwh", "repairs"), [(110, []), (1800, ["jump_counted"])])
async def test_a_start_without_a_clock_after_weeks_of_heating(hass, priced, kwh, repairs):
    await hass.config_entries.async_unload(priced.entry.entry_id)
    await priced.use(kwh)
    await hass.config_entries.async_setup(priced.entry.entry_id)
    await assert_counted(priced, kwh + 1, repairs=repairs)


async def test_taking_the_entity_id_of_a_sensor_with_another_total(
    hass, site, entity_registry, expected_logs
):
    expected_logs.append("Cannot (rename statistic_id|migrate history)")
    old = "sensor.old_energy_import"
    hass.states.async_set(old, 26_800, ATTRIBUTES)
    (meter,) = await site.add_meters(1, register=5000)
    await site.finish_the_hour()
    hass.states.async_remove(old)
    entity_registry.async_update_entity(meter.sensor, new_entity_id=old)
    await site.finish_the_hour()
    await meter.use(1)
    await site.periods(1)
    await site.finish_the_hour()
    assert list((await meter.bars(old)).values()) == [0, 5000, 1]  # As for any sensor.
    assert await writes(meter) == []


@pytest.mark.parametrize("is_purged", [False, True])
@pytest.mark.parametrize("accident", ["use", "new_meter"])
async def test_one_start_with_a_date_of_eight_months_ago(site, priced, accident, is_purged):
    before = await priced.bars()
    await site.finish_the_hour()
    if is_purged:
        await purge_short_rows(site.hass)
    await site.power_cut(lambda _: site.set_clock_error(FALSE_DATE))
    await getattr(priced, accident)(2016)
    await priced.catch_up()
    site.set_clock_error(0)
    await site.settle()
    assert (await priced.bars()).items() >= before.items()
    assert await priced.bars() == await priced.bars(priced.twin.entity_id)


@pytest.mark.parametrize("register", [5000, 101, 30])
async def test_a_net_meter_that_runs_back_and_forward(site, register):
    (meter,) = await site.add_meters(1, register=register)
    await site.periods(1)
    for kwh in [-2] * 6 + [2] * 7:
        await meter.use(kwh)
        await asyncio.sleep(INTERVAL + 5)
    await assert_counted(meter, 2)


async def test_rows_whose_ids_are_not_in_the_order_of_time(hass, site, priced):
    hour = priced.began // HOUR * HOUR - 5 * HOUR
    merged = [(hour + n * 300, 4990, 350) for n in range(36)]
    await insert_rows(hass, priced.sensor, merged[::12], merged)
    before = await priced.bars()
    await restart(hass, priced.entry)
    await site.settle()
    assert (await priced.bars()).items() >= before.items()
    assert (await last_row(hass, priced.sensor))["sum"] == pytest.approx(361)


async def test_energy_that_the_recorder_excludes_keeps_its_cost(hass, site, priced, monkeypatch):
    recorder = get_instance(hass)
    includes = recorder.entity_filter
    with monkeypatch.context() as patch:
        patch.setattr(recorder, "entity_filter", lambda n: n != priced.sensor and includes(n))
        for _ in range(3):
            await priced.use(1)
            await site.settle()
    await site.settle()
    assert await priced.totals() == pytest.approx([4, 4 * PRICE])


@pytest.mark.parametrize("address", ["1-0:1.8.0*255", "1-1:1.8.0", "1.8"])
async def test_another_spelling_of_the_address_during_an_outage(site, priced, address):
    def use(meter):
        meter.total_lines = lambda total: [f"{address}({total:.3f}*kWh)"]
        return 21

    await site.outage(DAY, use)
    await assert_counted(priced, 22)


@pytest.mark.parametrize("readings", [1, 10])
async def test_a_missing_tariff_line_is_no_fall(hass, priced, readings):
    def lines(total):
        return [f"1.8.1({total - 2000:.3f}*kWh)", "1.8.2(2000.000*kWh)"]

    for count, seconds in ((2, 1), (1, readings), (2, 1)):
        priced.total_lines = lambda total, count=count: lines(total)[:count]
        await asyncio.sleep(seconds * INTERVAL + 5)
        assert hass.states.get(priced.sensor).state == "5001.000"
    await assert_counted(priced, 1)


# The known causes.


@pytest.mark.parametrize("is_purged", [False, True])
async def test_eleven_days_of_silence(site, priced, is_purged):
    await site.outage(11 * DAY, lambda _: 300, is_purged=is_purged)
    await assert_counted(priced, 301)


async def test_a_total_that_has_doubled_in_a_long_silence_adds_no_use(site, caplog, expected_logs):
    expected_logs.append("during a long silence")
    (meter,) = await site.add_meters(1, register=900, has_past=True)
    await meter.catch_up()
    await site.outage(11 * DAY, lambda _: 2000, is_purged=True)
    await site.settle()
    assert (await meter.totals())[0] == pytest.approx(0)
    assert "rose by 2000.000 kWh during a long silence" in caplog.text


async def test_a_misreading_before_an_outage_does_not_confirm_a_reset_after_it(site, priced):
    misreading = asyncio.create_task(priced.misread_for_a_while("0.1", readings=2))
    await asyncio.sleep(2 * INTERVAL - 5)
    await site.outage(5 * HOUR, lambda _: priced.set_register(0) or 16)
    await misreading
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(17)


@pytest.mark.parametrize("ratio", [1, 40])
async def test_a_young_meter_may_double_in_a_long_silence(site, ratio):
    (meter,) = await site.add_meters(1, register=20, has_past=False)
    await meter.new_ratio(ratio)
    await site.settle()
    await site.outage(11 * DAY, lambda _: 200, is_purged=True)
    await assert_counted(meter, 200 * ratio)


async def test_two_jumps_in_the_last_hour_before_a_long_silence_add_no_use(site, priced):
    await priced.leap("3")
    await priced.settle()
    await priced.reset()
    await priced.settle()
    await site.outage(11 * DAY, lambda _: 100, is_purged=True)
    await site.settle()
    await priced.take_out_jumps()
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(101.004)


async def test_a_leap_just_before_a_long_silence_adds_no_use(site, priced):
    await priced.leap("1.2")
    await asyncio.sleep(INTERVAL + 5)
    await site.outage(11 * DAY, lambda _: 300, is_purged=True)
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(301)


async def test_a_new_meter_that_leaps_before_it_is_confirmed_adds_no_use(site, priced):
    await priced.new_meter(4000)
    await asyncio.sleep(2 * INTERVAL)
    await priced.leap("1.2")
    await asyncio.sleep(2 * INTERVAL)
    await site.outage(11 * DAY, lambda _: 300, is_purged=True)
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(1)


@pytest.mark.parametrize("is_cut", [False, True])
async def test_a_new_meter_that_leaps_after_days_of_waiting_adds_no_use(site, priced, is_cut):
    await priced.new_meter(4000)
    await asyncio.sleep(2 * INTERVAL)
    await site.outage(11 * DAY, lambda _: 100, is_purged=True)
    await site.periods(2)
    await priced.leap("1.5")
    await asyncio.sleep(INTERVAL + 5)
    if is_cut:
        await site.power_cut()
        await site.outage(DAY, lambda _: 0)
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(1)


async def test_a_lost_file_and_a_far_total_after_a_long_silence_add_no_use(
    site, priced, expected_logs
):
    expected_logs.append("during a long silence")
    await priced.new_meter(7000)
    await site.outage(11 * DAY, lambda _: 300, is_purged=True)
    await site.power_cut(lambda meter: meter.damage_store("file"))
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(1)


async def test_a_restart_in_a_long_silence_continues_the_cost_and_adds_none(site, priced):
    site.ports.unplug(priced.device)
    await site.power_cut()
    await site.outage(11 * DAY, lambda _: 300, is_purged=True)
    await assert_counted(priced, 301, priced_kwh=1)


@pytest.mark.parametrize("ratios", [[40], [40, 5], [400, 40, 1]])
@pytest.mark.parametrize("seconds", [0, 600])
async def test_a_ratio_in_the_first_minutes_or_later(site, ratios, seconds):
    (meter,) = await site.add_meters(1, register=5000)
    await asyncio.sleep(seconds)
    for ratio in ratios:
        await meter.use(0.5)
        await meter.new_ratio(ratio)
        await meter.settle()
    await assert_counted(meter, 0.5 * sum(ratios))


async def test_a_correction_is_shown_and_made_once(hass, site, priced):
    lines = async_capture_events(hass, EVENT_LOGBOOK_ENTRY)
    await priced.new_ratio(40)
    for _ in range(2):
        await priced.catch_up()
        await restart(hass, priced.entry)
    await assert_counted(priced, 1)
    assert await writes(priced) == [("rescaled", -195_039), ("rescaled", -195_039 * PRICE)]
    assert [line.data["message"] for line in lines] == [
        f"adjusted the statistics of {name} by {amount} at 2026-12-14 12:25 "
        "(a new ratio, multiplier or register)"
        for name, amount in (
            (priced.sensor, "-195039 kWh"),
            (f"{priced.sensor}_cost", "-58511.7 EUR"),
        )
    ]


async def test_a_statistic_in_watt_hours(hass, site, entity_registry):
    (meter,) = await site.add_meters(1, register=5000)
    options = {"unit_of_measurement": "Wh"}
    entity_registry.async_update_entity_options(meter.sensor, "sensor", options)
    await site.periods(2)
    get_instance(hass).async_clear_statistics([meter.sensor])
    await site.periods(2)
    await meter.new_ratio(40)
    await meter.use(1)
    await site.periods(2)
    assert (await last_row(hass, meter.sensor))["sum"] == pytest.approx(40_000)


@pytest.mark.parametrize("ratios", [[40], [40, 5], [40, 1]])
async def test_new_ratios_while_the_sensor_is_disabled(priced, ratios):
    await priced.toggle()
    for ratio in ratios:
        await priced.new_ratio(ratio)
        await priced.use(1)
        await priced.site.periods(2)
    await priced.site.settle()
    assert (await priced.totals())[0] == pytest.approx(1 + sum(ratios))


@pytest.mark.parametrize("register", [3, 4900, 5002, 90_000])
async def test_a_new_meter_counts_from_when_it_was_first_seen(hass, site, priced, register):
    await priced.new_meter(register)
    await site.periods(1)
    await priced.use(5)
    await site.finish_the_hour()
    await restart(hass, priced.entry)
    await assert_counted(priced, 6)


@pytest.mark.parametrize("register", [3, 90_000])
async def test_a_new_meter_after_the_power_was_cut(site, priced, register):
    """The file lacks the last reading, and the cost sensor has never seen the old meter."""
    await priced.entry.runtime_data.store.async_save()
    priced.snapshot()
    await priced.use(1)
    await priced.catch_up()

    def swap(meter):
        meter.restore_old_store()
        meter.serial += 1
        meter.set_register(register)

    await site.power_cut(swap)
    await assert_counted(priced, 2)


async def test_a_small_total_from_before_a_power_cut_is_not_shown_again(site):
    (meter,) = await site.add_meters(1, register=6)
    await meter.entry.runtime_data.store.async_save()
    meter.snapshot()
    await meter.use(2)
    await meter.catch_up()
    await site.power_cut(lambda meter: (meter.restore_old_store(), meter.count(170)))
    await site.settle()
    assert (await meter.totals())[0] == pytest.approx(172)


async def test_a_fall_that_was_no_reset(priced):
    await priced.leap("0.4")
    await priced.settle()
    await priced.use(1)
    await assert_counted(priced, 2)


@pytest.mark.parametrize("factor", ["0", "0.1", "0.95", "10"])
async def test_a_wrong_total_is_taken_back_at_both_ends(site, priced, factor):
    priced.misread = lambda total: total * Decimal(factor)
    await site.periods(2)
    await site.finish_the_hour()
    await priced.use(1)
    await assert_counted(priced, 2)
    assert min((await priced.bars()).values()) > -1e-6


async def test_a_wrong_rise_that_seemed_possible_is_taken_back(site, priced):
    await site.outage(3 * DAY, lambda meter: setattr(meter, "misread", lambda n: n + 2000) or 0)
    await site.periods(2)
    await site.finish_the_hour()
    await assert_counted(priced, 1)
    assert min((await priced.bars()).values()) > -1e-6


async def test_a_store_from_before_a_new_ratio(site, priced):
    await priced.entry.runtime_data.store.async_save()
    priced.snapshot()
    await priced.new_ratio(40)
    await priced.use(1)
    await priced.catch_up()
    await site.power_cut(lambda meter: meter.restore_old_store())
    await priced.settle()
    await priced.use(1)
    await assert_counted(priced, 81)


@pytest.mark.parametrize("part", ["file", "corrections", "totals", "reading", "notes"])
async def test_a_damaged_store_loses_no_energy(site, priced, part):
    await site.power_cut(lambda meter: meter.damage_store(part))
    await priced.settle()
    await priced.use(1)
    await assert_counted(priced, 2)


async def test_an_adjustment_that_is_lost_is_sent_again_at_the_next_start(
    hass, priced, monkeypatch
):
    sent = []
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "async_adjust_statistics", lambda *call: sent.append(call))
        await priced.new_ratio(40)
        await priced.site.periods(4)
    assert len(sent) == 1
    await restart(hass, priced.entry)
    await assert_counted(priced, 1)


async def test_a_jump_that_version_0_3_had_yet_to_correct(hass, hass_storage, priced):
    await priced.new_ratio(40)
    await priced.settle()
    await hass.config_entries.async_unload(priced.entry.entry_id)
    stored, now = hass_storage[f"{DOMAIN}.{priced.entry.entry_id}"]["data"], time.time()
    del stored["corrections"]
    runs = [[5000, now - 600, 5001, now - 60, 1, 0, 0], [200_040, now, 200_040, now, 40, 0, 40]]
    stored["runs"] = {"1.8.0": runs}
    await hass.config_entries.async_setup(priced.entry.entry_id)
    await assert_counted(priced, 1, priced_kwh=195_040, repairs=["cost_not_corrected"])


# Where we do nothing, and say so.


async def test_a_rise_stays_counted_until_the_user_says_otherwise(hass, site, priced):
    await priced.leap("3")
    await assert_counted(priced, 10_003, repairs=["jump_counted"])
    (issue,) = priced.issues()
    assert issue.translation_placeholders == {
        "name": "Meter 1 Energy import",
        "statistic": priced.sensor,
        "time": "2026-12-14 12:31",
        "amount": "+10002 kWh",
    }
    ir.async_ignore_issue(hass, DOMAIN, issue.issue_id, ignore=True)
    await restart(hass, priced.entry)
    assert priced.issues()[0].dismissed_version

    site.set_price(0.9)
    await site.outage(11 * DAY, lambda _: 0, is_purged=True)
    await site.settle()
    await confirm_repair(hass, issue)
    await site.settle()
    assert await priced.totals() == pytest.approx([1, PRICE])


@pytest.mark.parametrize(
    ("amount", "left", "repairs"), [(-10_002, 1, []), (-10_000, 3, ["jump_not_corrected"])]
)
async def test_a_jump_that_the_user_has_mended_is_left_alone(hass, priced, amount, left, repairs):
    await priced.leap("3")
    await priced.catch_up()
    await priced.site.periods(1)
    start = dt_util.utc_from_timestamp((await last_row(hass, priced.sensor))["start"])
    get_instance(hass).async_adjust_statistics(priced.sensor, start, amount, "kWh")
    await priced.take_out_jumps()
    await priced.site.settle()
    assert (await priced.totals())[0] == pytest.approx(left)
    assert ([each.translation_key for each in priced.issues()], await writes(priced)) == (
        repairs,
        [],
    )


async def test_hourly_rows_in_the_future_show_that_the_clock_is_behind(hass, priced):
    await insert_rows(hass, priced.sensor, [(priced.began // HOUR * HOUR + DAY, 5001, 361)])
    await priced.new_ratio(40)
    await priced.catch_up()
    assert [each.translation_key for each in priced.issues()] == ["jump_not_corrected"]
    assert await writes(priced) == []


async def test_without_a_price_the_cost_stays(site, priced):
    site.set_price(PRICE, is_known=False)
    await priced.new_ratio(40)
    await priced.settle()
    site.set_price(PRICE)
    await priced.use(1)
    await assert_counted(priced, 41, priced_kwh=195_080, repairs=["cost_not_corrected"])


async def test_a_second_jump_has_no_price_while_the_first_is_not_priced(site, priced):
    site.set_price(PRICE, is_known=False)
    await priced.new_ratio(40)
    await priced.catch_up()
    site.set_price(PRICE)
    await priced.new_ratio(5)
    await assert_counted(priced, 1, priced_kwh=20_005, repairs=["cost_not_corrected"] * 2)


async def test_a_first_total_that_only_the_recorder_has_seen_adds_no_use(site):
    (meter,) = await site.add_meters(1, register=80_000, has_past=True)
    await meter.toggle()
    await meter.leap("3")
    await site.periods(3)
    await meter.use(2)
    await site.periods(1)
    await meter.new_meter(1)
    await site.settle()
    assert await meter.bars() == await meter.bars(meter.twin.entity_id)


async def test_a_sensor_that_was_disabled_for_longer_than_the_purge(site, priced):
    await priced.toggle()
    await site.outage(11 * DAY, lambda _: 900, is_purged=True)
    await site.periods(1)
    site.ports.unplug(priced.device)
    await priced.toggle()
    await priced.use(1)
    site.ports.replug(priced.device)
    await site.settle()
    assert (await priced.totals())[0] == pytest.approx(902)


async def test_a_sensor_without_statistics_gets_no_use_from_between_its_jumps(site):
    (meter,) = await site.add_meters(1, register=5000)
    await meter.toggle()
    await meter.new_ratio(5)
    await site.outage(DAY, lambda _: 100)
    await site.periods(1)
    await meter.new_meter(3)
    await site.settle()
    assert (await meter.totals())[0] == pytest.approx(0)


async def test_a_misreading_while_the_sensor_is_disabled_raises_no_repair(priced):
    await priced.toggle()
    await priced.misread_for_a_while("10", readings=4)
    await priced.site.periods(3)
    await assert_counted(priced, 1)


async def test_the_option_turns_corrections_off(hass, site, priced):
    await set_options(hass, priced.entry, correct_statistics=False)
    await priced.new_ratio(40)
    await site.outage(11 * DAY, lambda _: 1, is_purged=True)
    await site.settle()
    assert await priced.bars() == await priced.bars(priced.twin.entity_id)
    assert (await writes(priced), priced.issues()) == ([], [])
