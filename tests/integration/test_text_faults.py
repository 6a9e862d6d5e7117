"""Entries of text meters that an earlier release misread, or that check no CRC."""

import asyncio
import json
import time

import pytest
from homeassistant.helpers import entity_registry as er

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support import stored
from tests.support.entries import (
    add_meter,
    entity_id,
    issues,
    open_reconfigure,
    restart,
    state,
    submit,
    try_meter,
)
from tests.support.meters import P1_LINES, connect, connect_pusher, iec_meter
from tests.support.ports import DEVICE
from tests.support.recorder import insert_rows, keep_compiling, last_row

TOTAL = "sensor.total"


@pytest.fixture
async def meter(hass, ports):
    lines = ["C.1.0(ER23)", "0.0.0(04118820)", "1-2:1.8.0(04321.000*kWh)"]
    lines += ["1-1:1.8.1(05210.300*kWh)", "1-1:1.8.2(01804.150*kWh)"]
    lines += ["1-2:32.7.0(110.0*V)", "1-1:32.7.0(231.4*V)", "1-1:31.7.0.255(4.10*A)"]
    connect(ports, meter := iec_meter(lines=lines))
    return meter


async def test_an_entry_keeps_its_meter_and_its_entities(hass, hass_storage, meter):
    entry = await stored.open_stored(hass, hass_storage, "second_channel", "0_3")
    er.async_get(hass).async_update_entity(entity_id(hass, entry, "31.7.0.255"), disabled_by=None)
    for _ in range(2):
        await asyncio.sleep(200)
        shown = [state(hass, entry, key) for key in ("1.8.0", "32.7.0", "31.7.0.255")]
        assert (shown, issues(hass)) == (["7014.450", "231.4", "4.10"], {})
        assert entity_id(hass, entry, "31.7.0") is None
        await restart(hass, entry)
    step = await submit(hass, await open_reconfigure(hass, entry), {"device": DEVICE})
    assert (step["reason"], entry.unique_id) == ("reconfigure_successful", "LGZ-ER23")


@pytest.mark.parametrize("before", [4321, 0, 9000])
async def test_the_jump_to_the_own_channel_is_taken_out_once(
    recorder_mock, hass, hass_storage, clock, meter, monkeypatch, before
):
    file = json.dumps(stored.stored_by("0_3", "second_channel")).replace("4321.0", f"{before}.0")
    monkeypatch.setattr(stored, "stored_by", lambda *_: json.loads(file))
    meter.lines.set("1-2:1.8.0", f"{before}.000*kWh")
    at = json.loads(file)["at"]
    await asyncio.sleep(at - time.time())
    er.async_get(hass).async_get_or_create(
        "sensor", DOMAIN, "LGZ-ER23_1.8.0", suggested_object_id="total"
    )
    with clock.paused():
        rows = [[(at - at % period - period, before, 12)] for period in (3600, 300)]
        await insert_rows(hass, TOTAL, *rows)
    compiling = asyncio.create_task(keep_compiling(hass, clock))
    entry = await stored.open_stored(hass, hass_storage, "second_channel", "0_3")
    await asyncio.sleep(700)
    meter.lines.set("1-1:1.8.1", "05210.800*kWh")
    await restart(hass, entry)
    await asyncio.sleep(700)
    compiling.cancel()
    with clock.paused():
        row = await last_row(hass, TOTAL)
    assert (row["state"], row["sum"]) == pytest.approx((7014.95, 12.5))
    assert not issues(hass)


async def test_an_entry_without_a_checksum_reads_any_crc(hass, ports, expected_logs):
    expected_logs.append("The search for a meter has failed")
    lines = list(P1_LINES)
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines)[:-6] + b"0000\r\n", 115200, 10)
    assert (await try_meter(hass))["errors"] == {"base": "other_crc"}
    entry = await add_meter(hass, checksum="none")
    lines[4] = "1-0:32.7.0(230.0*V)"
    await asyncio.sleep(100)
    assert state(hass, entry, "32.7.0") == "230.0"
