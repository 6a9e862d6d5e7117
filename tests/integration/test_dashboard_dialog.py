"""The dialog that follows a new meter, and the cost of a meter with one total an hour."""

import asyncio
import re
import time

import pytest
from aiohttp.test_utils import make_mocked_request
from homeassistant.components import persistent_notification
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.helpers.http import current_request
from homeassistant.util import dt as dt_util

from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import entity_id, issues, restart, try_meter
from tests.support.linky import connect_linky, standard
from tests.support.meters import (
    DUTCH_LINES,
    HEAT_LINES,
    aidon_list,
    connect,
    connect_pusher,
    iec_meter,
)
from tests.support.recorder import async_in_recorder

HOURLY = "iec62056:adn_7359990000000001_energy_import"
PRICES = {"price_1": 0.2, "price_2": 0.3, "price_gas": 1.2}
pytestmark = pytest.mark.usefixtures("manager")


@pytest.fixture
async def created(hass, ports):
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", DUTCH_LINES), 115200)
    return await try_meter(hass)


async def answer(hass, created, prices=None):
    return await hass.config_entries.options.async_configure(created["next_flow"][1], prices)


async def configure(hass, entry, prices):
    options = hass.config_entries.options
    step = await options.async_init(entry.entry_id)
    step = await options.async_configure(
        step["flow_id"], {**entry.options, "energy_dashboard": True}
    )
    return await options.async_configure(step["flow_id"], prices)


def priced(manager):
    return [
        (each["stat_energy_from"], each["number_energy_price"])
        for each in manager.data["energy_sources"]
    ]


def dutch_sources(hass, entry):
    gas = next(each for each in hass.states.async_entity_ids() if each.endswith("gas_meter_total"))
    return [
        (entity_id(hass, entry, "1.8.1"), 0.2),
        (entity_id(hass, entry, "1.8.2"), 0.3),
        (gas, 1.2),
    ]


async def test_each_tariff_and_the_gas_get_their_price(hass, manager, created):
    form = await answer(hass, created)
    names = form["description_placeholders"]
    assert (form["step_id"], names["price_1"], names["price_2"]) == (
        "energy_dashboard",
        "off-peak",
        "peak",
    )
    assert (await answer(hass, created, PRICES))["reason"] == "dashboard_done"
    assert priced(manager) == dutch_sources(hass, created["result"])
    assert issues(hass) == {}


async def test_closing_the_dialog_changes_nothing_and_configure_offers_it_again(
    hass, manager, created
):
    hass.config_entries.options.async_abort(created["next_flow"][1])
    assert manager.data is None
    await configure(hass, created["result"], PRICES)
    assert priced(manager) == dutch_sources(hass, created["result"])


@pytest.mark.parametrize(
    ("headers", "first"), [({"HA-Frontend-Base": "x"}, "energy_dashboard"), ({}, "init")]
)
async def test_the_frontends_own_flow_takes_the_place_of_the_next_flow(hass, ports, headers, first):
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", DUTCH_LINES), 115200)
    current_request.set(make_mocked_request("GET", "/", headers))
    entry = (await try_meter(hass))["result"]
    opened = [await hass.config_entries.options.async_init(entry.entry_id) for _ in "12"]
    assert [step["step_id"] for step in opened] == [first, "init"]


async def test_prices_replace_a_total_that_the_button_added_without_a_price(hass, manager, created):
    entry = created["result"]
    button = {"entity_id": entity_id(hass, entry, "add_to_energy_dashboard")}
    await hass.services.async_call("button", "press", button, True)
    assert priced(manager)[0] == (entity_id(hass, entry, "1.8.0"), None)
    await answer(hass, created, PRICES)
    assert priced(manager) == dutch_sources(hass, entry)


async def test_a_source_with_a_price_is_never_changed(hass, manager, created):
    await answer(hass, created, PRICES)
    await configure(hass, created["result"], {})
    assert priced(manager) == dutch_sources(hass, created["result"])


async def test_a_meter_that_is_a_battery_is_not_added_as_the_grid(hass, manager, created):
    taken, given = (entity_id(hass, created["result"], key) for key in ("1.8.0", "1.8.1"))
    battery = {"type": "battery", "stat_energy_from": given, "stat_energy_to": taken}
    await manager.async_update({"energy_sources": [battery]})
    await answer(hass, created, {})
    assert [each["type"] for each in manager.data["energy_sources"]] == ["battery", "gas"]


async def test_a_missing_tariff_raises_a_repair(hass, manager, created):
    await answer(hass, created, PRICES)
    await manager.async_update({"energy_sources": manager.data["energy_sources"][1:]})
    await restart(hass, created["result"])
    await asyncio.sleep(10)
    assert list(issues(hass)) == ["tariffs_incomplete"]


async def test_a_sensor_that_the_recorder_excludes_is_left_out(hass, manager, created, monkeypatch):
    monkeypatch.setattr(get_instance(hass), "entity_filter", lambda name: "gas" not in name)
    outcome = (await answer(hass, created, {}))["description_placeholders"]["outcome"]
    assert {each["type"] for each in manager.data["energy_sources"]} == {"grid"}
    assert re.search("Gas meter Total.*recorder", outcome)


async def test_heat_is_not_added_to_gas(hass, manager, created, ports):
    await answer(hass, created, PRICES)
    connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES), device="/dev/heat")
    heat = await try_meter(hass, "/dev/heat")
    outcome = (await answer(hass, heat, {}))["description_placeholders"]["outcome"]
    assert priced(manager) == dutch_sources(hass, created["result"])
    assert "Gas meter Total" in outcome


async def test_removing_the_meter_says_once_what_stays(hass, hass_storage, created):
    entry = created["result"]
    await answer(hass, created, PRICES)
    button = {"entity_id": entity_id(hass, entry, "add_to_energy_dashboard")}
    await hass.services.async_call("button", "press", button, True)
    await asyncio.sleep(400)
    await hass.config_entries.async_remove(entry.entry_id)
    await asyncio.sleep(400)
    (notice,) = persistent_notification._async_get_or_create_notifications(hass).values()
    assert "(/config/energy)" in notice["message"]
    assert [name for name in hass_storage if name.startswith("iec62056")] == []


async def test_tempo_indexes_at_zero_are_added_with_their_prices(hass, manager, ports):
    connect_linky(ports, standard, 9600)
    created = await try_meter(hass)
    await answer(hass, created, {f"price_{n}": n / 10 for n in range(1, 7)})
    assert priced(manager) == [
        (entity_id(hass, created["result"], f"1.8.{n}"), n / 10) for n in range(1, 7)
    ]


async def test_a_producers_linky_is_not_added_as_the_grid(hass, manager, ports):
    connect_linky(ports, lambda: standard(NGTF="   PRODUCTEUR   ", EAIT="000500000"), 9600)
    step = await answer(hass, await try_meter(hass), {})
    assert ("solar" in step["description_placeholders"]["outcome"].lower(), manager.data) == (
        True,
        None,
    )


class HanMeter:
    """Uses 2 kWh an hour, and sends its total ten seconds after each full hour."""

    def __init__(self, ports):
        self.skips = False
        self.first_hour = int(time.time() // 3600) + 1
        connect_pusher(ports, self.message, period=10).burst_seconds = 1

    def message(self):
        now = dt_util.utcnow()
        is_hourly = now.minute == 0 and 10 <= now.second < 20 and not self.skips
        total = 100_000 + 2000 * (int(now.timestamp() // 3600) - self.first_hour)
        return han_frame(aidon_list(wh=total if is_hourly else None, clock=now))

    async def run_until(self, hass, hours):
        await asyncio.sleep((self.first_hour + hours) * 3600 - time.time())
        await async_in_recorder(hass, lambda _: None)


async def costs(hass):
    await asyncio.sleep(60)
    name = f"{HOURLY}_cost"
    start = dt_util.utc_from_timestamp(0)
    rows = await async_in_recorder(
        hass,
        lambda _: statistics.statistics_during_period(
            hass, start, None, {name}, "hour", None, {"change"}
        ),
    )
    return [round(row["change"], 4) for row in rows[name]]


def set_price(hass, price):
    hass.states.async_set("sensor.price", price, {"unit_of_measurement": "øre/kWh"})


async def test_a_fixed_price_waits_for_the_first_total_and_covers_a_missed_total(
    hass, manager, ports
):
    meter = HanMeter(ports)
    created = await try_meter(hass)
    await answer(hass, created, {"price": 1.5})
    assert manager.data is None
    await restart(hass, created["result"])
    await meter.run_until(hass, 1.5)
    source = manager.data["energy_sources"][0]
    assert (source["stat_energy_from"], source["stat_cost"]) == (HOURLY, f"{HOURLY}_cost")
    meter.skips = True
    await meter.run_until(hass, 2.5)
    meter.skips = False
    await meter.run_until(hass, 3)
    assert [cost for cost in await costs(hass) if cost] == [3, 6]


async def test_an_hour_costs_its_own_mean_price_and_nothing_without_a_price(hass, ports):
    meter = HanMeter(ports)
    set_price(hass, 100)
    await answer(hass, await try_meter(hass), {"price": "sensor.price"})
    for hours, price in ((0.75, 200), (1, 50), (2.2, "unavailable"), (2.8, 300)):
        await meter.run_until(hass, hours)
        set_price(hass, price)
    await meter.run_until(hass, 4)
    assert [cost for cost in await costs(hass) if cost] == pytest.approx([2.5, 1, 6], abs=0.01)
