"""A new meter or submeter goes on with the old one's sensors and statistics."""

import asyncio

import pytest
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers import device_registry as dr

from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.entries import (
    add_meter,
    confirm_repair,
    entity_id,
    issues,
    open_reconfigure,
    restart,
    state,
    submit,
)
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    Readout,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
    sml_telegram,
)
from tests.support.recorder import last_row, purge_short_rows

pytestmark = pytest.mark.usefixtures("recorder_mock", "failures_expected", "compiling")


@pytest.fixture(autouse=True)
def falling_totals_expected(expected_logs):
    expected_logs.append("state is not strictly increasing")


async def confirm(hass, kind):
    return await confirm_repair(hass, issues(hass)[kind])


def registered(hass, entry, entity_registry):
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    return {each.id for each in devices}, set(entity_registry.entities)


async def counted(hass, sensor):
    await asyncio.sleep(620)
    row = await last_row(hass, sensor)
    return round(row["state"], 4), round(row["sum"], 4)


@pytest.mark.parametrize("total", [0.2, 300, 9000])
async def test_a_repair_that_has_waited_longer_than_the_recorder_keeps_rows(
    hass, entry, meter, total
):
    sensor, old = entity_id(hass, entry, "1.8.0"), float(state(hass, entry, "1.8.0"))
    await asyncio.sleep(600)
    meter.lines.set("1.8.0", f"{old + 1:.3f}*kWh")
    await asyncio.sleep(600)
    meter.lines.set("C.1.0", "55599999")
    meter.lines.set("1.8.0", f"{total:.3f}*kWh")
    await asyncio.sleep(3600)
    await purge_short_rows(hass)
    await confirm(hass, "other_meter")
    assert await counted(hass, sensor) == (total, 1)


@pytest.mark.parametrize("total", [0.2, 50, 9000])
async def test_the_repair(hass, entry, meter, entity_registry, total):
    sensor, before = entity_id(hass, entry, "1.8.0"), registered(hass, entry, entity_registry)
    await asyncio.sleep(600)
    meter.lines.set("C.1.0", "55599999")
    meter.lines.set("1.8.0", f"{total:.3f}*kWh")
    await asyncio.sleep(600)
    await confirm(hass, "other_meter")
    await asyncio.sleep(600)
    await restart(hass, entry)
    meter.lines.set("1.8.0", f"{total + 1:.3f}*kWh")
    assert await counted(hass, sensor) == (total + 1, 1)
    assert (entry.unique_id, issues(hass)) == ("LGZ-55599999", {})
    assert registered(hass, entry, entity_registry) == before
    assert entity_id(hass, entry, "1.8.0") == sensor


async def test_a_new_meter_that_has_its_own_entry_is_not_taken(hass, entry, meter):
    meter.lines.set("C.1.0", "55599999")
    await asyncio.sleep(100)
    await add_meter(hass)
    assert (await confirm(hass, "other_meter"))["reason"] == "already_configured"


async def replace_by_reconfigure(hass, entry):
    await asyncio.sleep(600)
    step = await submit(hass, await open_reconfigure(hass, entry), {"device": "/dev/new"})
    assert step["step_id"] == "replaced"
    assert (await submit(hass, step, {}))["reason"] == "reconfigure_successful"
    await asyncio.sleep(600)


async def test_an_optical_meter_gives_way_to_an_sml_meter(hass, entry, ports):
    sent, sensor = [20_439_059], entity_id(hass, entry, "1.8.0")
    connect_pusher(ports, lambda: sml_telegram(*sent), 9600, device="/dev/new")
    await replace_by_reconfigure(hass, entry)
    sent[0] += 10_000
    assert await counted(hass, sensor) == (2044.9059, 1)
    assert (entry.data["protocol"], entry.options["scan_interval"]) == ("sml", 0)
    step = await submit(hass, await open_reconfigure(hass, entry), {"device": "/dev/new"})
    await asyncio.sleep(20)
    assert (step["reason"], entity_id(hass, entry, "1.8.0")) == ("reconfigure_successful", sensor)


async def test_heat_goes_on_under_another_key_and_unit(hass, ports):
    connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES))
    connect_bus(ports, mbus_meter("55599999", "0406 e8030000", medium=4), device="/dev/new")
    entry = await add_meter(hass)
    sensor = entity_id(hass, entry, "6.8.0")
    await replace_by_reconfigure(hass, entry)
    assert await counted(hass, sensor) == (3.6, 0)  # 1000 kWh in GJ.
    assert entity_id(hass, entry, "heat_energy") is None


async def test_a_submeter(hass, ports, entity_registry):
    lines = Readout(P1_LINES)
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, 10)
    entry = await add_meter(hass)
    sensor = entity_id(hass, entry, "G0098765432_gas")
    before = registered(hass, entry, entity_registry)
    for turn, digit in enumerate("12", 1):
        await asyncio.sleep(600)
        lines.set("0-1:96.1.0", f"473030393837363534343{digit}")
        lines.set("0-1:24.2.1", "261218120000W)(00002.000*m3")
        await asyncio.sleep(600)
        await confirm(hass, "other_submeter")
        await asyncio.sleep(600)
        lines.set("0-1:24.2.1", "261218130000W)(00003.000*m3")
        assert await counted(hass, sensor) == (3, turn)
        assert (registered(hass, entry, entity_registry), issues(hass)) == (before, {})


@pytest.mark.parametrize("was_always_there", [True, False])
async def test_a_submeters_neighbour_is_not_its_successor(hass, ports, was_always_there):
    first, second = (
        [f"0-{n}:24.1.0(007)", f"0-{n}:96.1.0(573{n})", f"0-{n}:24.2.1(261214120000W)({n}.000*m3)"]
        for n in (1, 2)
    )
    lines = P1_LINES[:5] + first + second * was_always_there
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, 10)
    entry = await add_meter(hass)
    for present in (first + second, second):
        lines[5:] = present
        await asyncio.sleep(60)
    await restart(hass, entry)
    assert ("other_submeter" in issues(hass)) != was_always_there


async def test_swapped_adapters_of_meters_that_push(hass, ports):
    numbers = {"/dev/a": 1, "/dev/b": 2}
    for device in numbers:
        connect_pusher(ports, lambda d=device: sml_telegram(number=numbers[d]), 9600, device=device)
    first, second = await add_meter(hass, "/dev/a"), await add_meter(hass, "/dev/b")
    numbers |= {"/dev/a": 2, "/dev/b": 1}

    async def move(entry, device):
        step = await submit(hass, await open_reconfigure(hass, entry), {"device": device})
        return step["reason"]

    assert await move(first, "/dev/b") == "port_taken"
    await hass.config_entries.async_set_disabled_by(second.entry_id, ConfigEntryDisabler.USER)
    assert await move(first, "/dev/b") == "reconfigure_successful"
    await hass.config_entries.async_set_disabled_by(second.entry_id, None)
    assert await move(second, "/dev/a") == "reconfigure_successful"
    await asyncio.sleep(60)
    assert [state(hass, each, "16.7.0") for each in (first, second)] == ["-320"] * 2
    assert issues(hass) == {}
