"""Adding a known meter on another port."""

import asyncio

import pytest
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers import entity_registry as er

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.han import layouts
from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.entries import add_meter, state, submit, try_meter
from tests.support.meters import (
    KEY,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    encrypted,
    iec_meter,
    kamstrup_list,
    mbus_meter,
    sml_telegram,
)
from tests.support.ports import DEVICE

OTHER = "/dev/ttyUSB8"


def entities(hass, entry):
    found = er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id)
    return {(each.id, each.entity_id, each.unique_id) for each in found}


async def move(hass, device=OTHER, **advanced):
    form = await try_meter(hass, device, **advanced)
    assert (form["step_id"], (await submit(hass, form, {}))["reason"]) == ("move", "moved")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (DEVICE, OTHER),
        ("socket://127.0.0.1:1", "socket://127.0.0.2:1"),
        ("esphome-hass://esphome/1?port_name=a", "esphome-hass://esphome/1?port_name=b"),
        ("esphome-hass://esphome/1?port_name=a", "esphome-hass://esphome/2?port_name=a"),
    ],
)
async def test_a_stranded_meter_moves_once_that_is_confirmed(
    hass, ports, failures_expected, old, new
):
    for device in (old, new):
        connect_pusher(ports, lambda: han_frame(aidon_list()), device=device)
    entry = await add_meter(hass, old, transformer_ratio=2)
    ports.unplug(old)
    await asyncio.sleep(200)
    before = entities(hass, entry), entry.options, entry.unique_id

    form = await try_meter(hass, new)
    assert form["description_placeholders"] == {"meters": "Electricity meter (7359990000000001)"}
    assert (entry.data["device"], state(hass, entry, "status")) == (old, "port_gone")
    assert (await submit(hass, form, {}))["reason"] == "moved"
    await asyncio.sleep(10)
    assert (state(hass, entry, "1.7.0"), ports.open_devices) == ("3000", [new])
    assert (entities(hass, entry), entry.options, entry.unique_id) == before
    assert hass.config_entries.async_entries(DOMAIN) == [entry]


async def test_the_line_settings_are_those_of_the_new_port(hass, wire, ports):
    entry = await add_meter(hass, switch_delay=50)
    connect(ports, iec_meter(address="7"), device=OTHER)
    await move(hass, address="7")
    assert (entry.data["address"], entry.data["manual"]) == ("7", ["address"])
    assert "switch_delay" not in entry.data
    await asyncio.sleep(70)
    assert (state(hass, entry, "status"), ports.open_devices) == ("ok", [OTHER])


async def test_assigned_registers_have_their_meaning_at_once(hass, ports):
    for device in (DEVICE, OTHER):
        lines = ["0.0.0(55512345)", "1.8.0(1*kWh)", "130.7(0125)"]
        connect(ports, iec_meter(lines=lines), device=device)
    entry = await add_meter(hass)
    options = entry.options | {"meanings": {"130.7.0": "31.7.0:0.01"}}
    hass.config_entries.async_update_entry(entry, options=options)
    await asyncio.sleep(10)
    await move(hass)
    assert state(hass, entry, "31.7.0") == "1.25"


async def test_stored_scales_stay(hass, ports, monkeypatch):
    for device in (DEVICE, OTHER):
        connect_pusher(ports, lambda: han_frame(kamstrup_list()), device=device)
    entry = await add_meter(hass)
    scales = entry.data["scales"]
    monkeypatch.setitem(layouts._MAKERS["KAMSTRUP"].scales, "energy", 0)
    await move(hass)
    assert entry.data["scales"] == scales


async def test_an_encrypting_meter_is_known_once_its_key_is_entered(hass, ports):
    for device in (DEVICE, OTHER):
        connect_pusher(ports, lambda: han_frame(encrypted(aidon_list(), KEY, None)), device=device)
    entry = await add_meter(hass, key=KEY)
    form = await submit(hass, await try_meter(hass, OTHER), {"key": KEY})
    assert (await submit(hass, form, {}))["reason"] == "moved"
    await asyncio.sleep(10)
    assert (state(hass, entry, "1.7.0"), ports.open_devices) == ("1500", [OTHER])


async def test_a_bus_moves_as_a_whole_and_its_new_meter_is_discovered(hass, ports):
    def meters():
        return [mbus_meter(f"5551234{n}", address=n) for n in (1, 2, 3)]

    connect_bus(ports, *meters())
    known = [await add_meter(hass, protocol="mbus", address=n) for n in "12"]
    connect_bus(ports, *meters(), device=OTHER)
    await move(hass)
    assert [(e.data["device"], state(hass, e, "status")) for e in known] == [(OTHER, "ok")] * 2
    (discovered,) = hass.config_entries.flow.async_progress()
    assert (await submit(hass, discovered, {}))["result"].data["serial"] == "55512343"


@pytest.mark.parametrize("serial", ["00000000", "FFFFFFFF", "99999999", "00000001", "12345678"])
async def test_a_placeholder_is_no_proof_of_the_same_meter(hass, ports, serial):
    for device in (DEVICE, OTHER):
        connect_bus(ports, mbus_meter(serial, address=1), device=device)
    entry = await add_meter(hass, protocol="mbus", address="1")
    step = await try_meter(hass, OTHER, protocol="mbus", address="1")
    assert (step["reason"], entry.data["device"]) == ("already_configured", DEVICE)


async def test_nor_are_zeros_after_the_makers_prefix(hass, ports):
    for device in (DEVICE, OTHER):
        connect_pusher(ports, lambda: sml_telegram(number=0), 9600, 1, device=device)
    await add_meter(hass)
    assert (await try_meter(hass, OTHER))["reason"] == "already_configured"


async def test_another_protocol_is_left_to_reconfigure(hass, entry, ports):
    connect_bus(ports, mbus_meter("40799390", maker="LGZ"), device=OTHER)
    assert (await try_meter(hass, OTHER, protocol="mbus"))["reason"] == "already_configured"


async def test_another_name_of_the_same_port_is_no_move(hass, entry, ports, wire, tmp_path):
    (link := tmp_path / "by-id").symlink_to(DEVICE)
    ports.wires[str(link)] = wire
    assert (await try_meter(hass, str(link)))["reason"] == "already_configured"


async def test_a_disabled_meter_stays_where_it_is(hass, entry, ports):
    connect(ports, iec_meter(), device=OTHER)
    await hass.config_entries.async_set_disabled_by(entry.entry_id, ConfigEntryDisabler.USER)
    assert (await try_meter(hass, OTHER))["reason"] == "already_configured"


async def test_a_meter_that_is_deleted_meanwhile_is_added_anew(hass, entry, ports):
    connect(ports, iec_meter(), device=OTHER)
    form = await try_meter(hass, OTHER)
    await hass.config_entries.async_remove(entry.entry_id)
    assert (await submit(hass, form, {}))["result"].data["device"] == OTHER
