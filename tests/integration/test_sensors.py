"""What a meter looks like in Home Assistant."""

import asyncio

import pytest
from homeassistant.const import STATE_UNKNOWN
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers import entity_registry as er

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.simulator.push import p1_telegram
from tests.support.entries import add_meter, entity_id, issues, restart, set_options, state
from tests.support.meters import (
    FIXTURES,
    HEAT_LINES,
    P1_LINES,
    SIX,
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_fixture,
    pozyton,
    slow_meter,
)

METERS = {
    "landisgyr": lambda ports: connect(ports, iec_meter()),
    "pozyton": lambda ports: connect(ports, pozyton()),
    "heat": lambda ports: connect(ports, iec_meter(identification="/LUGCUH50", lines=HEAT_LINES)),
    "p1": lambda ports: connect_pusher(ports, lambda: p1_telegram("/SIM5P1", P1_LINES), 115200),
    "water": lambda ports: connect_bus(ports, mbus_fixture("hydrometer_water", 48)),
    "ald1": lambda ports: connect_bus(ports, mbus_fixture("saia_ald1", 1)),
}


def summary(hass, registered):
    """One line for each entity keeps the snapshot readable."""
    shown = hass.states.get(registered.entity_id)
    parts = [
        registered.unique_id,
        registered.original_device_class,
        (registered.capabilities or {}).get("state_class"),
        registered.unit_of_measurement,
        registered.options.get("sensor", {}).get("suggested_display_precision"),
        registered.entity_category,
        shown.state if shown else "off by default",
    ]
    return " | ".join(str(part) for part in parts if part is not None)


@pytest.mark.parametrize("name", METERS)
async def test_entities_and_devices(hass, ports, snapshot, name):
    METERS[name](ports)
    entry = await add_meter(hass)
    entities = er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id)
    assert {each.entity_id: summary(hass, each) for each in entities} == snapshot
    devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
    assert [
        f"{d.name} | {d.manufacturer} | {d.model} | {d.serial_number} | {d.sw_version} | "
        f"{bool(d.via_device_id)}"
        for d in devices
    ] == snapshot


async def test_the_six_sensors_are_there_at_once_and_follow_the_meter(hass, entry, meter):
    assert [float(state(hass, entry, key)) for key in SIX] == [231, 230, 230, 0, 0, 0]
    assert meter.readouts == 1
    meter.lines.set("32.7", "228*V")
    meter.lines.set("52.7", "---*V")
    meter.lines.remove("72.7(230*V)")
    await asyncio.sleep(65)
    assert [state(hass, entry, key) for key in SIX[:3]] == ["228", STATE_UNKNOWN, STATE_UNKNOWN]


async def test_a_meter_gets_only_what_it_has_and_more_when_it_appears(hass, ports):
    connect(ports, meter := iec_meter(lines=["32.7(230*V)", "31.7(1*A)", "1.8.0*01(5*kWh)"]))
    entry = await add_meter(hass)
    assert [key for key in (*SIX, "1.8.0*01") if entity_id(hass, entry, key)] == [
        "32.7.0",
        "31.7.0",
    ]
    meter.lines.append("52.7(229*V)")
    await asyncio.sleep(65)
    assert state(hass, entry, "52.7.0") == "229"


async def test_registers_that_are_off_can_be_turned_on(hass, entry, entity_registry):
    keys = ("13.7.0", "14.7.0", "96.7.0", "3.8.0")
    for key in keys:
        entity_registry.async_update_entity(entity_id(hass, entry, key), disabled_by=None)
    await asyncio.sleep(40)
    assert [state(hass, entry, key) for key in keys] == [STATE_UNKNOWN, "50.0", "0064", "145.875"]


async def test_a_value_in_the_wrong_unit_is_unknown(hass, entry, meter):
    meter.lines.set("1.8.0", "52.4*V")
    await asyncio.sleep(80)
    assert state(hass, entry, "1.8.0") == STATE_UNKNOWN


async def test_options_change_interval_and_ratio(hass, entry, meter):
    meter.lines.set("31.7", "01.500*A")
    await set_options(hass, entry, scan_interval=10, transformer_ratio=40)
    await asyncio.sleep(60)
    assert [float(state(hass, entry, key)) for key in ("31.7.0", "32.7.0", "1.8.0")] == [
        60,
        231,
        2093.48,
    ]
    assert meter.readouts >= 5


async def test_read_now_and_the_action(hass, entry, meter, ports, failures_expected):
    press = ("button", "press", {"entity_id": entity_id(hass, entry, "read_now")}, True)
    read = (DOMAIN, "read", {"config_entry_id": entry.entry_id}, True)
    response = await hass.services.async_call(*read, return_response=True)
    assert response == decode_capture((FIXTURES / "landisgyr_zmf100.txt").read_bytes()).as_json()
    meter.lines.set("32.7", "228*V")
    await hass.services.async_call(*press)
    assert state(hass, entry, "32.7.0") == "228"
    ports.unplug()
    for call in (press, read):
        with pytest.raises(HomeAssistantError, match="port does not exist"):
            await hass.services.async_call(*call)
    with pytest.raises(ServiceValidationError):
        await hass.services.async_call(DOMAIN, "read", {"config_entry_id": "none"}, True)


async def test_register_reads_are_offered_to_slow_meters_and_follow_the_enabled_sensors(
    hass, ports, entity_registry
):
    connect(ports, meter := slow_meter(read_command="R5"))
    entry = await add_meter(hass)
    for key in ("1.8.0", "2.8.0", "16.7.0"):
        entity_registry.async_update_entity(
            entity_id(hass, entry, key), disabled_by=er.RegistryEntryDisabler.USER
        )
    await set_options(hass, entry, scan_interval=2, register_reads=True)
    await asyncio.sleep(60)
    meter.received.clear()
    meter.lines.set("32.7", "228*V")
    await asyncio.sleep(5)
    assert set(meter.received) == {f"R5 {key[:-2]}" for key in SIX}
    assert (state(hass, entry, "32.7.0"), state(hass, entry, "97.97.0")) == ("228", "00")
    assert float(state(hass, entry, "readout_duration")) < 1
    await hass.config_entries.async_unload(entry.entry_id)
    await asyncio.sleep(1)
    assert meter.received[-1] == "B0"


async def test_a_refused_password_is_not_sent_again_even_after_a_restart(hass, ports):
    connect(ports, meter := slow_meter(read_command="R1", password="right"))
    entry = await add_meter(hass)
    step = await set_options(hass, entry, register_reads=True, password="a(b)")
    assert step["errors"] == {"password": "invalid_password"}
    await set_options(hass, entry, register_reads=True, password="wrong")
    await asyncio.sleep(300)
    await restart(hass, entry)
    await asyncio.sleep(300)
    assert (meter.received.count("P1 wrong"), list(issues(hass))) == (1, ["wrong_password"])
    assert state(hass, entry, "32.7.0") == "231"
    await set_options(hass, entry, register_reads=True, password="right")
    await asyncio.sleep(100)
    assert ("R1 32.7" in meter.received, issues(hass)) == (True, {})


async def test_the_display_precision_follows_the_meters_digits(hass, ports, entity_registry):
    lines = [
        "C.1.0(1)",
        "1.8.0(52*kWh)",
        "2.8.0(0.12345678*kWh)",
        "32.7.0(231*V)",
        "31.7.0(1.234*A)",
    ]
    connect(ports, meter := iec_meter(lines=lines))
    entry = await add_meter(hass)

    def decimals(key):
        options = entity_registry.async_get(entity_id(hass, entry, key)).options
        return options["sensor"]["suggested_display_precision"]

    assert [decimals(key) for key in ("1.8.0", "2.8.0", "32.7.0", "31.7.0")] == [0, 4, 0, 3]
    for volts in ("230.9*V", "231*V"):
        meter.lines.set("32.7.0", volts)
        await asyncio.sleep(70)
        assert decimals("32.7.0") == 1
