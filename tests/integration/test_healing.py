"""Settings that worked at set-up, and then no longer."""

import asyncio
from itertools import count

import pytest

from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from tests.support.entries import add_meter, open_reconfigure, restart, set_options, state, submit
from tests.support.meters import HEAT_LINES, connect, iec_meter, pozyton
from tests.support.ports import DEVICE

pytestmark = pytest.mark.usefixtures("failures_expected")
HOUR = 3600


async def changed(hass, entry):
    return (await async_get_config_entry_diagnostics(hass, entry))["healing"]["changed_settings"]


def spoil_above_300(wire, every=1):
    """A head that has aged, or sits askew."""
    turns = count()

    def damage(data):
        is_hit = wire.settings["baudrate"] > 300 and next(turns) // 2 % every == 0
        return data.replace(b"0", b"1", 1) if is_hit else data

    wire.damage = damage


async def test_a_later_change_of_rate_is_found_and_kept_across_a_restart(hass, ports):
    wire = connect(ports, iec_meter(needs_option=True))
    entry = await add_meter(hass)
    data, wire.lag = dict(entry.data), 0.05
    await asyncio.sleep(300)
    assert (state(hass, entry, "32.7.0"), await changed(hass, entry)) == (
        "231",
        {"switch_delay": 100},
    )
    await restart(hass, entry)
    await asyncio.sleep(300)
    assert (state(hass, entry, "failed_readouts"), entry.data) == ("0", data)


@pytest.mark.parametrize(("make", "option"), [(iec_meter, "000"), (pozyton, "004")])
@pytest.mark.parametrize("every", [1, 3])
async def test_a_meter_that_fails_at_its_high_rate_stays_at_300_bd(
    hass, ports, make, option, every
):
    wire = connect(ports, make())
    entry = await add_meter(hass)
    spoil_above_300(wire, every)
    await asyncio.sleep(HOUR)
    failures = state(hass, entry, "failed_readouts")
    await asyncio.sleep(HOUR / 4)
    assert (await changed(hass, entry), state(hass, entry, "failed_readouts")) == (
        {"option": option},
        failures,
    )


async def test_the_faster_setting_is_tried_after_a_day_at_no_cost(hass, wire):
    entry = await add_meter(hass, scan_interval=800)
    spoil_above_300(wire)
    await asyncio.sleep(2 * HOUR)
    failures = state(hass, entry, "failed_readouts")
    wire.written.clear()
    await asyncio.sleep(24 * HOUR)
    assert (wire.written.count(b"\x06040"), state(hass, entry, "failed_readouts")) == (2, failures)
    wire.damage = bytes
    await asyncio.sleep(24 * HOUR)
    assert (await changed(hass, entry), wire.written.endswith(b"\x06040\r\n")) == ({}, True)


@pytest.mark.parametrize(
    ("chosen", "tried"),
    [
        ({"option": "040"}, {"switch_delay"}),
        ({"rate_change": "follow"}, {"switch_delay"}),
        ({"switch_delay": 10}, {"option"}),
        ({"switch_delay": 10, "option": "040"}, set()),
    ],
)
async def test_what_the_user_has_set_stays(hass, wire, chosen, tried):
    entry, seen = await add_meter(hass, **chosen), set()
    spoil_above_300(wire)
    for _ in range(12):
        await asyncio.sleep(60)
        seen |= (await changed(hass, entry)).keys()
    assert seen == tried


@pytest.mark.parametrize(("lines", "interval"), [(HEAT_LINES, 60), (["1.8.0(10*kWh)"], HOUR)])
async def test_no_read_of_a_battery_meter_is_spent_on_it(hass, ports, lines, interval):
    wire = connect(ports, iec_meter(lines=lines))
    entry = await add_meter(hass, scan_interval=interval)
    spoil_above_300(wire)
    await asyncio.sleep(10 * interval)
    assert (await changed(hass, entry), b"\x06000" in wire.written) == ({}, False)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda _: b"\x7f" * 20])
async def test_a_head_that_is_off_changes_nothing(hass, entry, wire, damage):
    wire.damage = damage
    await asyncio.sleep(400)
    assert await changed(hass, entry) == {}


async def test_a_new_search_ends_a_remedy(hass, entry, wire):
    spoil_above_300(wire)
    await asyncio.sleep(600)
    assert await changed(hass, entry) == {"option": "000"}
    wire.damage = bytes
    await submit(hass, await open_reconfigure(hass, entry), {"device": DEVICE})
    assert await changed(hass, entry) == {}


async def test_a_remedy_stays_when_the_interval_gets_long(hass, entry, wire):
    spoil_above_300(wire)
    await asyncio.sleep(900)
    await set_options(hass, entry, scan_interval=900)
    await asyncio.sleep(2 * HOUR)
    assert (state(hass, entry, "32.7.0"), state(hass, entry, "failed_readouts")) == ("231", "0")
