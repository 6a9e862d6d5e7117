"""History from the meter's memory, against the real recorder."""

import asyncio
import re
import time
from datetime import timedelta
from decimal import Decimal
from functools import partial
from itertools import accumulate, count, pairwise
from unittest.mock import patch

import pytest
from homeassistant.components import persistent_notification
from homeassistant.components.energy import async_get_manager
from homeassistant.components.recorder import Recorder, get_instance
from homeassistant.const import EVENT_LOGBOOK_ENTRY
from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers.storage import Store
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.meter.statistics.history import plans, reader
from custom_components.iec62056.meter.statistics.rows import StatisticsRow
from custom_components.iec62056.metering import Fault, Meter, MeterError
from custom_components.iec62056.metering.model.history import Period
from tests.support.entries import add_meter, entity_id, restart, set_options, state
from tests.support.meters import connect, connect_bus, connect_pusher, mbus_meter, sml_telegram
from tests.support.recorder import hourly, insert_rows, last_row, purge_short_rows
from tests.support.remembering import BILLING, remembering_meter, used_in, watt_hours
from tests.support.stored import open_stored

HOUR, DAY = 3600, 86_400
SET_UP = 1_797_250_800  # When the virtual clock starts.
BOTH = r"- \*\*Energy import, Energy export\*\*: "
# Compiling takes most of the time, and some tests depend on whole hours alone.
FEW_PERIODS = pytest.mark.parametrize("compile_seconds", [1200])
pytestmark = pytest.mark.usefixtures("recorder_mock", "failures_expected", "in_berlin", "compiling")


@pytest.fixture
def recorder_config():
    return {
        "commit_interval": 3000,
        "include": {"entity_globs": ["*_energy_*", "*water_meter_total"]},
    }


@pytest.fixture
async def in_berlin(hass):
    await hass.config.async_set_time_zone("Europe/Berlin")


@pytest.fixture
def start(hass, ports):
    async def start(meter, **settings):
        connect(ports, meter).burst_seconds = 1
        entry = await add_meter(hass, scan_interval=120, **settings)
        return entry, entity_id(hass, entry, "1.8.0")

    return start


@pytest.fixture
def outage(hass, ports, freezer):
    """Two hours of readings, an outage, and an hour of readings. Give the hours inside it."""

    async def outage(entry, seconds, meanwhile=None, *, is_down=True):
        await asyncio.sleep(2 * HOUR)
        began = int(time.time())
        if is_down:
            await hass.config_entries.async_unload(entry.entry_id)
            await asyncio.sleep(HOUR)
            freezer.tick(seconds - HOUR)
        else:
            ports.unplug()
            await asyncio.sleep(seconds)
        if meanwhile:
            await meanwhile()
        if is_down:
            await hass.config_entries.async_setup(entry.entry_id)
        else:
            ports.replug()
        await asyncio.sleep(HOUR)
        return range(began - began % HOUR + HOUR, began + seconds - HOUR, HOUR)

    return outage


async def results(hass, entry):
    history = (await async_get_config_entry_diagnostics(hass, entry))["history"]
    return [each["outcomes"].get("1.8.0") for each in history["results"]]


async def assert_booked(hass, sensor, hours, ratio=1, direction=0):
    bars = await hourly(hass, sensor)
    right = {hour: used_in(hour, ratio, direction) for hour in hours}
    assert {hour: bars.get(hour) for hour in hours} == pytest.approx(right, abs=0.001)
    assert min(bars.values()) >= -1e-9
    # The sum has counted all, but for the first hour's energy before the first reading.
    states, sums = [await hourly(hass, sensor, kind) for kind in ("state", "sum")]
    steps = [b - a for a, b in pairwise(sums[hour] - states[hour] for hour in sums)]
    assert [-3 < step < 0 for step in steps if abs(step) > 1e-6] in (
        [],
        [True] * (min(hours) < SET_UP),
    )


async def import_history(hass, entry, seconds=300, **data):
    data["config_entry_id"] = entry.entry_id
    await hass.services.async_call(DOMAIN, "import_history", data, blocking=True)
    await asyncio.sleep(seconds)
    (notice,) = persistent_notification._async_get_or_create_notifications(hass).values()
    return notice["message"]


@pytest.mark.parametrize("has_registers", [True, False])
async def test_three_days_down(hass, start, outage, has_registers):
    entry, sensor = await start(remembering_meter(has_registers=has_registers))
    hours = await outage(entry, 3 * DAY)
    await assert_booked(hass, sensor, hours)
    await assert_booked(hass, entity_id(hass, entry, "2.8.0"), hours, direction=1)
    assert await results(hass, entry) == ["booked"]


async def test_an_unplugged_head_with_a_ratio_and_another_unit(
    hass, start, outage, entity_registry
):
    entry, sensor = await start(remembering_meter(), transformer_ratio=40)
    entity_registry.async_update_entity_options(sensor, "sensor", {"unit_of_measurement": "Wh"})
    await asyncio.sleep(HOUR)
    entity_registry.async_update_entity_options(sensor, "sensor", {"unit_of_measurement": "MWh"})
    await assert_booked(hass, sensor, await outage(entry, 4 * HOUR, is_down=False), ratio=40)


async def test_after_the_short_rows_were_purged(hass, start, outage):
    entry, sensor = await start(remembering_meter())
    await assert_booked(hass, sensor, await outage(entry, DAY, lambda: purge_short_rows(hass)))


async def adjust_last_row(hass, sensor, kwh):
    last = dt_util.utc_from_timestamp((await last_row(hass, sensor))["start"])
    get_instance(hass).async_adjust_statistics(sensor, last, kwh, "kWh")


async def test_an_adjustment_before_the_gap_is_kept(hass, start, outage):
    entry, sensor = await start(remembering_meter())
    hours = await outage(entry, DAY, lambda: adjust_last_row(hass, sensor, -20))
    bars, adjusted = await hourly(hass, sensor), hours[0] - HOUR
    right = [used_in(adjusted) - 20, used_in(hours[0])]
    assert [bars[adjusted], bars[hours[0]]] == pytest.approx(right, abs=0.1)


async def test_a_jump_that_the_user_has_taken_out_stays_out(hass, start, outage, monkeypatch):
    monkeypatch.setattr(reader, "_PAUSE_SECONDS", 1.5 * HOUR)
    entry, sensor = await start(remembering_meter())
    hours = await outage(entry, 5 * HOUR)
    jump = dt_util.utc_from_timestamp(max(await hourly(hass, sensor)))
    get_instance(hass).async_adjust_statistics(sensor, jump, -7, "kWh")
    await asyncio.sleep(HOUR)
    assert (await hourly(hass, sensor)).keys().isdisjoint(hours[1:])
    assert await results(hass, entry) == ["adjusted"]


@pytest.mark.parametrize("has_registers", [True, False])
@pytest.mark.parametrize("error", [0.9, 1.1])
async def test_a_profile_that_disagrees_is_not_booked(hass, start, outage, has_registers, error):
    entry, sensor = await start(meter := remembering_meter(has_registers=has_registers))
    meter.profile.watt_hours = lambda at: [int(error * each) for each in watt_hours(at)]
    hours = await outage(entry, DAY)
    await asyncio.sleep(HOUR)
    assert (await hourly(hass, sensor)).keys().isdisjoint(hours[1:])
    assert await results(hass, entry) == ["disagrees"] * 2


async def test_a_meter_that_refuses_is_not_asked_again(hass, start, outage):
    entry, _ = await start(meter := remembering_meter())
    meter.profile = None
    await outage(entry, 3 * HOUR)
    asked = list(meter.received)
    await outage(entry, 3 * HOUR)
    assert ({each[:2] for each in asked}, meter.received) == ({"R5", "R6", "R2", "B0"}, asked)


async def test_the_empty_hours_of_a_power_cut_are_no_refusal(hass, start, outage):
    def with_power_cut(moment):
        return watt_hours(min(moment, max(off, moment - 6 * HOUR)))

    entry, _ = await start(meter := remembering_meter())
    off = int(time.time()) + 2 * HOUR
    meter.lines = lambda: [
        "C.1.0(55512345)",
        f"1.8.0({with_power_cut(time.time())[0] / 1000:.3f}*kWh)",
    ]
    meter.profile.watt_hours = with_power_cut
    leave_out(meter, off + 900, off + 6 * HOUR)
    await outage(entry, 6 * HOUR + 120)
    await outage(entry, 4 * HOUR)
    assert await results(hass, entry) == ["incomplete", "booked"]


async def test_a_gap_that_began_with_a_kill(hass, hass_storage, start, outage):
    async def lose_the_last_minutes():
        counter = hass_storage[f"{DOMAIN}.{entry.entry_id}"]["data"]["totals"]["1.8.0"]
        counter["last"] = counter["earlier"][-2][:2]

    entry, sensor = await start(remembering_meter())
    await assert_booked(hass, sensor, await outage(entry, 8 * HOUR, lose_the_last_minutes))


async def test_an_entry_without_the_option_never_opens_programming_mode(hass, start, outage):
    entry, _ = await start(meter := remembering_meter())
    hass.config_entries.async_update_entry(entry, options={"scan_interval": 120})
    await outage(entry, 3 * HOUR)
    await set_options(hass, entry)
    assert (meter.received, entry.options["fill_gaps"]) == ([], False)


async def test_nothing_is_filled_across_a_reset(hass, start, outage):
    async def reset():
        meter.lines = lambda: ["C.1.0(55512345)", "1.8.0(0.500*kWh)"]

    entry, _ = await start(meter := remembering_meter())
    await outage(entry, DAY, reset)
    assert (state(hass, entry, "1.8.0"), meter.received) == ("0.500", [])


@pytest.mark.parametrize("age", [0, 600, 3 * HOUR])
@pytest.mark.parametrize("has_registers", [True, False])
@FEW_PERIODS
async def test_the_time_before_day_one(hass, start, has_registers, age):
    day_one = int(time.time()) // HOUR * HOUR
    entry, sensor = await start(remembering_meter(days=3, has_registers=has_registers))
    await asyncio.sleep(age)
    message = await import_history(hass, entry, 2 * HOUR)
    assert re.fullmatch(
        BOTH + r"[67]\d hours were imported, from 2026-12-11 on\. The meter gave.*",
        message,
    )
    await assert_booked(hass, sensor, range(day_one - 67 * HOUR, day_one, HOUR))

    before = await hourly(hass, sensor, "sum")
    assert "nothing older" in await import_history(hass, entry)
    assert (await hourly(hass, sensor, "sum")).items() >= before.items()


@pytest.mark.parametrize(
    ("factor", "day_one"), [(4, "just begun"), (0.25, "just begun"), (40, "with an outage")]
)
async def test_a_profile_on_another_scale_is_not_imported(hass, start, outage, factor, day_one):
    entry, _ = await start(meter := remembering_meter(days=3, has_registers=False))
    meter.profile.watt_hours = lambda at: [int(factor * each) for each in watt_hours(at)]
    if day_one == "with an outage":
        await outage(entry, 3 * HOUR, is_down=False)
    assert re.fullmatch(BOTH + ".*does not fit.*", await import_history(hass, entry, 2 * HOUR))


def meter_in_a_house(watts, factor=1):
    """A profile without registers. `watts` gives import and export for the hour of the day."""
    began = int(time.time()) // DAY * DAY - 5 * DAY
    minutes = [watts(minute / 60 % 24) for minute in range(8 * 24 * 60)]
    totals = [list(accumulate(each, initial=6e7)) for each in zip(*minutes, strict=True)]

    def counted(moment, factor=1):
        return [int(factor * each[int(moment - began) // 60] / 60) for each in totals]

    meter = remembering_meter(days=2, has_registers=False)
    meter.profile.watt_hours = partial(counted, factor=factor)
    meter.lines = lambda: [
        "C.1.0(55512345)",
        *(f"{n}.8.0({wh / 1000:.3f}*kWh)" for n, wh in enumerate(counted(time.time()), 1)),
    ]
    return meter


HOUSES = {
    "sun at noon": lambda hour: (0, 2000) if 9 <= hour < 15 else (800, 0),
    "car at night": lambda hour: (7400 if 1 <= hour < 3 else 200, 0),
    "car just before the hour": lambda hour: (11_250 if 13.96 < hour < 15 or hour < 2 else 250, 0),
}


@pytest.mark.parametrize(
    ("house", "factor"),
    [
        ("sun at noon", 4),
        ("sun at noon", 1),
        ("car at night", 0.25),
        ("car just before the hour", 1),
    ],
)
@FEW_PERIODS
async def test_the_scale_is_judged_by_hours_that_show_it(hass, start, house, factor):
    entry, sensor = await start(meter_in_a_house(HOUSES[house], factor))
    message = await import_history(hass, entry, 6 * HOUR)
    assert ("were imported" if factor == 1 else "does not fit") in message.splitlines()[0]
    assert (len(await hourly(hass, sensor)) > 40) == (factor == 1)


async def test_the_scale_is_judged_behind_a_long_outage_on_day_one(hass, start, freezer):
    entry, _ = await start(remembering_meter(days=4, has_registers=False))
    await set_options(hass, entry, fill_gaps=False)
    await asyncio.sleep(900)
    await hass.config_entries.async_unload(entry.entry_id)
    await asyncio.sleep(HOUR)
    freezer.tick(29 * HOUR)
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(2 * HOUR)
    assert "were imported" in await import_history(hass, entry)


@pytest.mark.parametrize("wait", [300, 2 * HOUR])
@FEW_PERIODS
async def test_billing_values_are_not_joined_to_another_ratio(hass, start, expected_logs, wait):
    expected_logs.append("not strictly increasing")
    meter = remembering_meter(["0.1.2*8(2612010000)", "1.8.0*8(20310*kWh)"])
    meter.profile = None
    entry, _ = await start(meter, transformer_ratio=40)
    await asyncio.sleep(2 * HOUR)
    await set_options(hass, entry, transformer_ratio=1)
    await asyncio.sleep(wait)
    assert "import**: The meter's memory does not fit" in await import_history(hass, entry)


@pytest.mark.parametrize("has_registers", [True, False])
@FEW_PERIODS
async def test_a_readout_in_whole_kwh(hass, start, has_registers):
    def lines():
        totals = enumerate(watt_hours(time.time()), 1)
        return ["C.1.0(55512345)", *(f"{n}.8.0({wh // 1000}*kWh)" for n, wh in totals)]

    (meter := remembering_meter(days=3, has_registers=has_registers)).lines = lines
    await asyncio.sleep(42 * 60)
    entry, _ = await start(meter)
    await asyncio.sleep(3 * HOUR)
    assert re.fullmatch(BOTH + ".*were imported.*", await import_history(hass, entry))


def leave_out(meter, start, end):
    """Have a profile lack the periods that end in a span, without saying why."""
    write = meter.profile._standard

    def with_hole(ends):
        parts = [each for each in ends if each <= start], [each for each in ends if each > end]
        return [line for part in parts for line in write(part)] or ["P.01(ERROR)"]

    meter.profile._standard = with_hole


@FEW_PERIODS
async def test_a_hole_just_before_day_one_is_called_one(hass, start):
    day_one = int(time.time()) // HOUR * HOUR
    entry, _ = await start(meter := remembering_meter(days=3, has_registers=False))
    leave_out(meter, day_one - 1800, day_one - 900)
    await asyncio.sleep(2 * HOUR)
    assert "has gaps" in await import_history(hass, entry, 600)


async def test_hours_that_the_meter_does_not_remember_are_counted(hass, start, outage):
    day_one = int(time.time()) // HOUR * HOUR
    entry, _ = await start(meter := remembering_meter(days=2))
    leave_out(meter, day_one - 30 * HOUR, day_one - 20 * HOUR)
    assert "10 hours are missing" in await import_history(hass, entry, HOUR)
    await outage(entry, 3 * DAY)
    history = (await async_get_config_entry_diagnostics(hass, entry))["history"]
    assert history["results"][-1]["unknown_hours"] == 24


async def test_a_sensor_that_is_renamed_meanwhile_gets_the_history(hass, start, entity_registry):
    entry, old = await start(remembering_meter(days=10))
    await asyncio.sleep(2 * HOUR)
    new = "sensor.grid_energy_import"
    rename = partial(entity_registry.async_update_entity, old, new_entity_id=new)
    hass.loop.call_later(20, rename)
    await import_history(hass, entry, 600)
    assert (len(await hourly(hass, new)) > 230, await hourly(hass, old)) == (True, {})


@FEW_PERIODS
async def test_a_second_import_takes_the_place_of_a_running_one(hass, start):
    entry, sensor = await start(remembering_meter(days=10))
    await asyncio.sleep(2 * HOUR)
    await hass.services.async_call(DOMAIN, "import_history", {"config_entry_id": entry.entry_id})
    await asyncio.sleep(10)
    assert "imported, from 2026-12-13" in await import_history(hass, entry, 900, since="2026-12-13")
    assert len(await hourly(hass, sensor)) < 48


async def test_polls_go_on_and_a_restart_resumes(hass, start):
    entry, sensor = await start(meter := remembering_meter(days=40))
    button = {"entity_id": entity_id(hass, entry, "import_history")}
    await hass.services.async_call("button", "press", button, blocking=True)
    await asyncio.sleep(250)
    assert meter.readouts >= 3
    assert 15 < meter.received.count("R5 P.01") < 40
    await restart(hass, entry)
    await asyncio.sleep(HOUR)
    assert len(await hourly(hass, sensor)) == 40 * 24 + 1
    assert meter.received.count("R5 P.01") < 40 + 14 + 8


async def test_an_import_that_version_0_2_has_begun_goes_on(hass, hass_storage, ports):
    connect(ports, remembering_meter(days=3)).burst_seconds = 1
    entry = await open_stored(hass, hass_storage, "meter")
    stored = entry.runtime_data.data.state
    assert stored.totals.last(stored.reading.values[1]).total == 20827.605
    await asyncio.sleep(2 * HOUR)
    hours = range(int(time.time()) // HOUR * HOUR - 2 * DAY, int(time.time()) - 3 * HOUR, HOUR)
    await assert_booked(hass, entity_id(hass, entry, "1.8.0"), hours)


@FEW_PERIODS
async def test_billing_periods_come_before_the_profile(hass, start):
    entry, sensor = await start(remembering_meter(BILLING, days=1))
    assert "estimates" in await import_history(hass, entry, 2 * HOUR, since="2026-11-02")
    bars = list((await hourly(hass, sensor)).values())
    assert bars[: 1 + 29 * 24] == pytest.approx([0, *[1] * 29 * 24])
    await assert_booked(hass, sensor, [int(time.time()) // HOUR * HOUR - 5 * HOUR])


@pytest.mark.parametrize("with_cost", [True, False])
@FEW_PERIODS
async def test_imported_hours_are_priced_only_on_request(hass, start, with_cost):
    assert await async_setup_component(hass, "energy", {})
    entry, sensor = await start(remembering_meter())
    source = {"type": "grid", "stat_energy_from": sensor, "stat_cost": None}
    source |= {"entity_energy_price": None, "number_energy_price": 0.25, "cost_adjustment_day": 0}
    await (await async_get_manager(hass)).async_update({"energy_sources": [source]})
    await asyncio.sleep(2 * HOUR)
    own = await hourly(hass, f"{sensor}_cost")
    since = dt_util.now().date() - timedelta(days=2)
    message = await import_history(hass, entry, 900, since=since, with_cost=with_cost)
    costs, energy = await hourly(hass, f"{sensor}_cost"), await hourly(hass, sensor)
    imported = {hour: bar * 0.25 for hour, bar in energy.items() if hour < SET_UP - HOUR}
    right = own | (imported if with_cost else {})
    assert (len(imported) > 48, "were priced" in message) == (True, with_cost)
    assert {hour: costs.get(hour) for hour in right} == pytest.approx(right, abs=1e-6)
    assert (min(costs) < SET_UP - HOUR) == with_cost


async def test_an_import_that_the_meter_ignores_ends_within_a_minute(hass, ports):
    wire = connect(ports, remembering_meter())
    entry = await add_meter(hass, scan_interval=120)
    wire.written.clear()
    # The meter enters programming mode, and answers no request there.
    wire.damage = lambda data: data * (wire.written.rfind(b"\x01R") <= wire.written.rfind(b"/?"))
    message = await import_history(hass, entry, 60)
    assert (b"\x01R" in wire.written, "is running" in message) == (True, False)


async def test_a_battery_meter_is_asked_nothing_more(hass, ports):
    wire = connect_bus(ports, mbus_meter("55512345", "0413 e8030000 4413 20030000 426c 5e3b"))
    entry = await add_meter(hass, protocol="mbus")
    written = bytes(wire.written)
    assert "estimates" in await import_history(hass, entry, 3000)
    row = await last_row(hass, entity_id(hass, entry, "water"))
    assert (row["sum"], wire.written) == (pytest.approx(0.2), written)


@pytest.mark.parametrize("lost", ["async_import_statistics", "async_adjust_statistics"])
async def test_a_restart_finishes_an_import_also_without_the_meter(
    hass, ports, start, monkeypatch, expected_logs, lost
):
    expected_logs.append("^The next start finishes")
    entry, sensor = await start(remembering_meter(days=30))
    await asyncio.sleep(2 * HOUR)
    before, real, calls = await hourly(hass, sensor), getattr(Recorder, lost), count()
    with monkeypatch.context() as patch:
        # The first call of an import has its newest hours.
        skip = lost == "async_import_statistics"
        patch.setattr(Recorder, lost, lambda *call: next(calls) < skip and real(*call))
        await import_history(hass, entry, 0)
        while next(iter((await hourly(hass, sensor)).values())) >= 0:  # noqa: ASYNC110
            await asyncio.sleep(10)
        await hass.config_entries.async_unload(entry.entry_id)
    ports.unplug()
    await hass.config_entries.async_setup(entry.entry_id)
    await asyncio.sleep(400)
    bars = await hourly(hass, sensor)
    assert {hour: bars[hour] for hour in before} == pytest.approx(before)
    await assert_booked(hass, sensor, range(min(before) - 29 * DAY, min(before), HOUR))


@pytest.mark.parametrize("has_registers", [True, False])
@FEW_PERIODS
async def test_hours_that_the_user_has_imported_stay(hass, start, has_registers):
    """They have a sum, and not the optional state."""
    entry, sensor = await start(remembering_meter(days=4, has_registers=has_registers))
    day_one = int(time.time()) // HOUR * HOUR
    own = [(day_one - (48 - n) * HOUR, None, n - 47) for n in range(48)]
    await insert_rows(hass, sensor, own)
    await asyncio.sleep(3 * HOUR)
    before = await hourly(hass, sensor)
    message = await import_history(hass, entry)
    assert "From 2026-12-12 on, the sensor already had statistics" in message
    bars = await hourly(hass, sensor)
    assert {hour: bars[hour] for hour in before} == pytest.approx(before)
    older = range(own[0][0] - 40 * HOUR, own[0][0], HOUR)
    assert [bars[hour] for hour in older] == pytest.approx(list(map(used_in, older)), abs=0.001)
    assert "already cover that time" in await import_history(hass, entry, since="2026-12-13")


async def test_a_meter_that_pushes_has_no_history(hass, ports):
    connect_pusher(ports, sml_telegram, 9600)
    entry = await add_meter(hass)
    assert entity_id(hass, entry, "import_history") is None
    with pytest.raises(ServiceValidationError, match="cannot be asked"):
        await import_history(hass, entry)


async def test_moving_in_from_another_integration(hass, start, entity_registry, expected_logs):
    expected_logs.append("Cannot (rename statistic_id|migrate history)")
    old, began = "sensor.old_energy_import", watt_hours(time.time())[0]
    kind = {
        "device_class": "energy",
        "state_class": "total_increasing",
        "unit_of_measurement": "Wh",
    }
    await async_setup_component(hass, "sensor", {})
    for _ in range(20):
        hass.states.async_set(old, watt_hours(time.time())[0], kind)
        await asyncio.sleep(300)
    hass.states.async_remove(old)
    _, sensor = await start(remembering_meter())
    await asyncio.sleep(600)
    entity_registry.async_update_entity(sensor, new_entity_id=old)
    await asyncio.sleep(HOUR)
    row = await last_row(hass, old)
    assert row["sum"] == pytest.approx(row["state"] - began, abs=1)
    assert row["state"] == pytest.approx(watt_hours(time.time())[0], abs=500)


async def test_failures_that_are_not_in_a_row_do_not_end_an_import(hass, start, monkeypatch):
    entry, sensor = await start(remembering_meter(days=12))
    read_day, calls = Meter.read_day, count(1)

    async def fail_every_third(*arguments, **named):
        if next(calls) % 3 == 0:
            raise MeterError(Fault.NO_DATA)
        return await read_day(*arguments, **named)

    monkeypatch.setattr(Meter, "read_day", fail_every_third)
    assert "were imported" in await import_history(hass, entry, 2 * HOUR)
    assert (next(calls) > 12, len(await hourly(hass, sensor)) > 11 * 24) == (True, True)


async def test_a_refused_profile_is_asked_for_again_after_a_day(hass, start, outage):
    entry, sensor = await start(meter := remembering_meter())
    profile, meter.profile = meter.profile, None
    await outage(entry, 3 * HOUR)
    meter.profile = profile
    await assert_booked(hass, sensor, await outage(entry, DAY))


async def test_an_import_right_after_the_statistics_were_deleted(hass, start):
    entry, sensor = await start(remembering_meter(days=2))
    await asyncio.sleep(HOUR + 20)
    get_instance(hass).async_clear_statistics([sensor])
    await import_history(hass, entry, 3 * HOUR)
    now = int(time.time()) // HOUR * HOUR
    await assert_booked(hass, sensor, range(now - DAY, now - 5 * HOUR, HOUR))


async def test_a_ratio_that_ends_in_zero_does_not_hide_another_scale(hass, start):
    entry, _ = await start(
        meter := remembering_meter(days=3, has_registers=False), transformer_ratio=1000
    )
    meter.profile.watt_hours = lambda at: [2 * each for each in watt_hours(at)]
    assert re.fullmatch(BOTH + ".*does not fit.*", await import_history(hass, entry, 2 * HOUR))


@pytest.mark.parametrize("recorder_config", [{"exclude": {"domains": ["sensor"]}}])
async def test_nothing_is_imported_for_a_sensor_that_the_recorder_excludes(hass, start):
    entry, sensor = await start(remembering_meter(days=1))
    assert "were imported" not in await import_history(hass, entry)
    assert await hourly(hass, sensor) == {}


async def test_the_cost_of_an_outage_is_spread_like_its_energy(hass, start, outage):
    entry, sensor = await start(remembering_meter())
    assert await async_setup_component(hass, "energy", {})
    source = {"type": "grid", "stat_energy_from": sensor, "number_energy_price": 0.5}
    source |= {"stat_cost": None, "entity_energy_price": None, "cost_adjustment_day": 0}
    await (await async_get_manager(hass)).async_update({"energy_sources": [source]})
    hours = await outage(entry, 6 * HOUR, is_down=False)
    costs = await hourly(hass, f"{sensor}_cost")
    assert [costs[hour] for hour in hours] == pytest.approx(
        [used_in(h) / 2 for h in hours], abs=0.001
    )


@FEW_PERIODS
async def test_each_day_of_an_import_is_written_once(hass, hass_storage, start):
    entry, _ = await start(remembering_meter(days=30))
    write, starts = Store._async_write_data, []

    async def note_days(store, data):
        await write(store, data)
        starts.extend(day[0][0] for day in hass_storage[store.key]["data"].get("days", ()) if day)

    with patch.object(Store, "_async_write_data", note_days):
        await import_history(hass, entry, HOUR)
    assert len(starts) == len(set(starts)) >= 28
    assert [key for key in hass_storage if ".history." in key] == []


@pytest.mark.parametrize(("release", "name"), [("0_2", "meter_1_3"), ("0_3", "meter")])
@FEW_PERIODS
async def test_a_stored_import_goes_on(hass, hass_storage, ports, release, name):
    connect(ports, remembering_meter(days=9)).burst_seconds = 1
    entry = await open_stored(hass, hass_storage, name, release)
    await asyncio.sleep(2 * HOUR)
    now = int(time.time()) // HOUR * HOUR
    hours = range(now - 8 * DAY, now - 3 * HOUR, HOUR)
    await assert_booked(hass, entity_id(hass, entry, "1.8.0"), hours)


async def test_an_import_shows_at_once_that_it_runs_and_then_how_far_it_is(hass, start):
    entry, _ = await start(remembering_meter(days=30))
    assert (await import_history(hass, entry, 0)).startswith("The import is running")
    assert re.search(
        "read back to 2026-12-0., and stops at 2025-11-09", await import_history(hass, entry, 60)
    )


@FEW_PERIODS
async def test_without_a_date_old_billing_values_and_empty_registers_are_left_out(hass, start):
    old = [
        "0.1.2*6(2301010000)",
        "1.8.0*6(5*kWh)",
        "1.8.2(0*kWh)",
        "1.8.2*6(0*kWh)",
        "1.8.2*8(0*kWh)",
    ]
    entry, sensor = await start(remembering_meter([*BILLING, *old], days=1))
    assert "T2" not in await import_history(hass, entry, HOUR)
    assert 399 * 24 < len(await hourly(hass, sensor)) < 401 * 24


async def test_a_filled_gap_is_in_activity(hass, start, outage):
    lines = async_capture_events(hass, EVENT_LOGBOOK_ENTRY)
    entry, _ = await start(remembering_meter())
    await outage(entry, 5 * HOUR)
    pattern = (
        r"spread \+[\d.]+ kWh over the hours of an outage in the statistics of \S+_(\w+), from .*"
    )
    assert [re.fullmatch(pattern, line.data["message"])[1] for line in lines] == [
        "import",
        "export",
    ]


async def test_totals_at_each_midnight_are_estimated_like_billing_periods():
    days = [Period(n * DAY, DAY, {}, {"1.8.0": Decimal(24 * n)}) for n in (1, 2, 3)]
    profile = reader.profile_of(days, "1.8.0", [], Decimal(1), 0.001)
    plan = plans.prepend(profile, 72, 0, [StatisticsRow(3 * DAY, 72, 0)])
    assert (plan.estimated_hours, [row.sum for row in plan.rows]) == (48, list(range(-48, 1)))
