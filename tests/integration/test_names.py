"""What a new meter's device and sensors are called, and what an older entry keeps."""

import asyncio

import pytest
from homeassistant.helpers import entity_registry as er

from custom_components.iec62056.config_flow import MeterConfigFlow
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.entries import add_meter, entity_id, open_form, restart, state, submit
from tests.support.linky import connect_linky, historic, standard
from tests.support.meters import DUTCH_LINES, P1_LINES, Readout, connect_pusher
from tests.support.recorder import insert_rows

BELGIAN_LINES = ["0-0:96.1.4(50217)", *DUTCH_LINES[1:]]
GAS = "G0098765432_gas"


def connect_p1(ports, lines=DUTCH_LINES, **settings):
    lines = Readout(lines)
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", lines), 115200, **settings)
    return lines


def registered(hass, entry, key):
    return er.async_get(hass).async_get(entity_id(hass, entry, key))


def tariffs(hass, entry, count=2):
    names = (registered(hass, entry, f"1.8.{n + 1}").original_name for n in range(count))
    return [name.removeprefix("Energy import ") for name in names]


def power(hass, entry):
    shown = hass.states.get(entity_id(hass, entry, "1.7.0"))
    return shown.state, shown.attributes["unit_of_measurement"]


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        (DUTCH_LINES, ["off-peak", "peak"]),
        (BELGIAN_LINES, ["peak", "off-peak"]),
        (P1_LINES, ["T1", "T2"]),
    ],
    ids=["Dutch", "Belgian", "of no known country"],
)
async def test_the_tariffs_of_a_p1_meter(hass, ports, lines, names):
    connect_p1(ports, lines)
    entry = await add_meter(hass)
    assert tariffs(hass, entry) == names
    await restart(hass, entry)
    assert tariffs(hass, entry) == names


@pytest.mark.parametrize(
    ("frame", "baud_rate", "names"),
    [
        (historic, 1200, ["off-peak", "peak"]),
        (
            standard,
            9600,
            [
                f"{day} {hours}"
                for day in ("blue", "white", "red")
                for hours in ("off-peak", "peak")
            ],
        ),
    ],
)
async def test_the_tariffs_of_a_linky(hass, ports, frame, baud_rate, names):
    connect_linky(ports, frame, baud_rate)
    assert tariffs(hass, await add_meter(hass), len(names)) == names


async def test_a_new_meter_has_plain_names_and_its_power_in_watts(hass, ports):
    connect_p1(ports)
    entry = await add_meter(hass)
    assert [entity_id(hass, entry, key) for key in ("1.8.1", GAS)] == [
        "sensor.electricity_meter_energy_import_off_peak",
        "sensor.gas_meter_total",
    ]
    assert (entry.title, power(hass, entry)) == ("Electricity meter", ("1250", "W"))


async def test_a_second_meter_gets_a_number(hass, ports):
    connect_p1(ports)
    await add_meter(hass)
    connect_linky(ports, historic, 1200, device="/dev/ttyUSB1")
    assert (await add_meter(hass, "/dev/ttyUSB1")).title == "Electricity meter 2"


async def test_a_new_meter_does_not_continue_a_deleted_meters_statistics(
    recorder_mock, hass, ports
):
    old = "sensor.electricity_meter_energy_import_off_peak"
    await insert_rows(hass, old, [(1_700_000_000 // 3600 * 3600, 9000, 50)])
    connect_p1(ports)
    entry = await add_meter(hass)
    wanted = [f"{old}_2", "sensor.electricity_meter_energy_import_peak"]
    assert [entity_id(hass, entry, key) for key in ("1.8.1", "1.8.2")] == wanted
    assert tariffs(hass, entry) == ["off-peak", "peak"]


async def test_a_total_of_zero_is_hidden_until_it_counts(hass, ports):
    lines = connect_p1(ports)
    entry = await add_meter(hass)

    def hiders():
        return [registered(hass, entry, key).hidden_by for key in ("1.8.1", "2.8.1", "2.8.2")]

    assert hiders() == [None, "integration", "integration"]
    assert state(hass, entry, "2.8.1") == "0.000"
    hidden_by_user = entity_id(hass, entry, "2.8.2")
    er.async_get(hass).async_update_entity(hidden_by_user, hidden_by=er.RegistryEntryHider.USER)
    lines.set("1-0:2.8.1", "000000.001*kWh")
    lines.set("1-0:2.8.2", "000000.001*kWh")
    await asyncio.sleep(70)
    assert (hiders(), state(hass, entry, "2.8.1")) == ([None, None, "user"], "0.001")


async def test_an_older_entry_keeps_its_names_and_its_kilowatts(hass, ports, monkeypatch):
    connect_p1(ports)
    with monkeypatch.context() as older:
        older.setattr(MeterConfigFlow, "MINOR_VERSION", 1)
        entry = await add_meter(hass)
        form = {"power_sensor": entity_id(hass, entry, "1.7.0")}
        guard = (await submit(hass, await open_form(hass, "guard"), form))["result"]
    await restart(hass, entry)
    await restart(hass, guard)
    await asyncio.sleep(5)
    assert (entry.minor_version, tariffs(hass, entry)) == (1, ["T1", "T2"])
    assert power(hass, entry) == ("1.250", "kW")
    assert registered(hass, entry, GAS).original_name == "Gas"
    assert registered(hass, entry, "2.8.1").hidden_by is None
    assert registered(hass, guard, "cannot_keep_limit").original_name == "Cannot keep the limit"
