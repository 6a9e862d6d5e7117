"""Adding a meter to the Energy dashboard."""

import asyncio
from copy import deepcopy

import pytest
from homeassistant.components import persistent_notification
from homeassistant.components.energy import validate
from homeassistant.exceptions import ServiceValidationError
from homeassistant.util import dt as dt_util

from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import add_meter, entity_id, issues, restart, try_meter
from tests.support.meters import (
    HEAT_LINES,
    P1_LINES,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
)
from tests.support.recorder import async_in_recorder

HOURLY = "iec62056:adn_7359990000000001_energy_import"
pytestmark = pytest.mark.usefixtures("manager")


@pytest.fixture
async def p1(hass, ports):
    lines = [*P1_LINES, "1-0:2.8.1(1*kWh)", "1-0:2.8.2(2*kWh)", "1-0:2.7.0(0*kW)"]
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, device="/dev/p1")
    return await add_meter(hass, "/dev/p1")


async def add(hass, entry, **data):
    data["config_entry_id"] = entry.entry_id
    return await hass.services.async_call(
        "iec62056", "add_to_energy_dashboard", data, blocking=True, return_response=True
    )


async def set_sources(manager, *sources, **more):
    grid = {"type": "grid", "stat_cost": None, "cost_adjustment_day": 0}
    await manager.async_update({"energy_sources": [grid | each for each in sources], **more})
    await asyncio.sleep(1)


def notice(hass):
    return [*persistent_notification._async_get_or_create_notifications(hass).values()][-1][
        "message"
    ]


def summary(manager):
    """Each source's type and sensors, without the meter's name."""
    return [
        [
            source["type"],
            *(
                name.partition("_")[2].partition("_")[2]
                for name in (
                    source["stat_energy_from"],
                    source.get("stat_energy_to"),
                    *source.get("power_config", {}).values(),
                )
                if name
            ),
        ]
        for source in manager.data["energy_sources"]
    ]


async def test_the_button_adds_import_export_and_power_once(hass, manager, wire):
    step = await try_meter(hass)
    entry = step["result"]
    button = {"entity_id": entity_id(hass, entry, "add_to_energy_dashboard")}
    await asyncio.gather(*(hass.services.async_call("button", "press", button, True) for _ in "ab"))
    (source,) = manager.data["energy_sources"]
    found = [source[key] for key in ("stat_energy_from", "stat_energy_to", "stat_rate")]
    assert found == [entity_id(hass, entry, key) for key in ("1.8.0", "2.8.0", "16.7.0")]
    assert (step["description"], notice(hass)[:24]) == ("meter", "Already in the dashboard")


async def test_a_p1_port_adds_its_totals_two_powers_and_gas(hass, manager, p1):
    await add(hass, p1)
    assert summary(manager) == [
        ["grid", "energy_import", "energy_export", "power_import", "power_export"],
        ["gas", "total"],
    ]
    assert notice(hass).startswith("Added: Energy import, Energy export")
    found = (await validate.async_validate(hass)).as_dict()["energy_sources"]
    assert {each["type"] for source in found for each in source} <= {"statistics_not_defined"}


async def test_each_tariff_separately(hass, manager, p1):
    await add(hass, p1, by_tariff=True)
    await add(hass, p1)
    assert summary(manager)[:2] == [
        ["grid", "energy_import_t1", "energy_export_t1", "power_import", "power_export"],
        ["grid", "energy_import_t2", "energy_export_t2"],
    ]
    assert (len(summary(manager)), issues(hass)) == (3, {})


@pytest.mark.parametrize(("tariff", "repairs"), [("1.8.2", []), ("1.8.3", ["tariffs_incomplete"])])
async def test_use_in_a_tariff_that_the_dashboard_lacks_raises_a_repair(
    hass, manager, ports, tariff, repairs
):
    tariffs = ["1.8.1", "1.8.2", "1.8.3"]
    meter = iec_meter(lines=["1.8.0(300000*Wh)", *(f"{key}(100.000*kWh)" for key in tariffs)])
    connect(ports, meter)
    entry = await add_meter(hass)
    await set_sources(
        manager, *({"stat_energy_from": entity_id(hass, entry, key)} for key in tariffs[:2])
    )
    await asyncio.sleep(600)
    assert issues(hass) == {}
    meter.lines.set("1.8.0", "300200*Wh")
    meter.lines.set(tariff, "100.200*kWh")
    await asyncio.sleep(600)
    assert list(issues(hass)) == repairs


async def test_heat_is_added_without_its_volume_beside_two_water_meters(hass, manager, ports):
    connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES), device="/dev/heat")
    for serial in ("55512346", "55512347"):
        connect_bus(ports, mbus_meter(serial), device=f"/dev/{serial}")
    for name in ("heat", "55512346", "55512347"):
        await add(hass, await add_meter(hass, f"/dev/{name}"))
    assert [each[0] for each in summary(manager)] == ["gas", "water", "water"]


@pytest.mark.parametrize("key", ["stat_energy_from", "stat_energy_to"])
async def test_another_grid_source_is_named_and_kept(hass, manager, p1, key):
    hass.states.async_set("sensor.old", "1", {"friendly_name": "Old meter"})
    await set_sources(manager, {"stat_energy_from": None, key: "sensor.old"})
    before = deepcopy(manager.data["energy_sources"])
    answer = await add(hass, p1)
    assert answer["left_out"] == [entity_id(hass, p1, key) for key in ("1.8.0", "2.8.0")]
    assert (manager.data["energy_sources"][:-1], summary(manager)[-1][0]) == (before, "gas")
    assert "already counts Old meter" in notice(hass)


async def test_only_the_missing_direction_is_added(hass, manager, p1):
    await set_sources(manager, {"stat_energy_from": entity_id(hass, p1, "1.8.1")})
    await add(hass, p1)
    assert summary(manager)[:2] == [
        ["grid", "energy_import_t1"],
        ["grid", "energy_export", "power_import", "power_export"],
    ]


async def test_a_meter_that_is_an_individual_device_does_not_become_the_grid(hass, manager, entry):
    devices = [{"stat_consumption": entity_id(hass, entry, "1.8.0")}]
    await set_sources(manager, device_consumption=devices)
    assert ((await add(hass, entry))["added"], summary(manager)) == ([], [])


async def test_a_total_with_its_tariff_raises_a_repair(hass, manager, p1):
    total, tariff = ({"stat_energy_from": entity_id(hass, p1, k)} for k in ("1.8.0", "1.8.2"))
    await set_sources(manager, tariff, total)
    await restart(hass, p1)
    await asyncio.sleep(10)
    pairs = issues(hass)["counted_twice"].translation_placeholders["pairs"]
    assert pairs == "- Energy import + Energy import T2"
    await set_sources(manager, tariff, {"stat_energy_from": entity_id(hass, p1, "1.8.1")})
    assert issues(hass) == {}


async def test_a_nordic_han_meter(hass, manager, ports):
    def message():
        now = dt_util.utcnow()
        is_hourly = now.minute == 0 and 10 <= now.second < 20
        return han_frame(aidon_list(wh=100_000 if is_hourly else None, clock=now))

    connect_pusher(ports, message, period=10)
    step = await try_meter(hass)
    entry = step["result"]
    with pytest.raises(ServiceValidationError, match="after each full hour"):
        await add(hass, entry)
    await asyncio.sleep(2500)
    await async_in_recorder(hass, lambda _: None)
    assert (step["description"], (await add(hass, entry))["added"][0]) == (
        "energy_comes_later",
        HOURLY,
    )
    assert "Set up the Energy dashboard" in notice(hass)

    sensor = entity_id(hass, entry, "1.8.0")
    await set_sources(manager, {"stat_energy_from": HOURLY}, {"stat_energy_from": sensor})
    assert "(hourly)" in issues(hass)["counted_twice"].translation_placeholders["pairs"]


async def test_a_meter_without_a_total(hass, ports):
    connect(ports, iec_meter(lines=["C.1.0(1)", "32.7.0(230*V)"]))
    with pytest.raises(ServiceValidationError, match="no enabled sensor"):
        await add(hass, await add_meter(hass))
