import asyncio
import errno
from itertools import count

import pytest
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.exceptions import ConfigEntryNotReady
from serialx import SerialException

from custom_components.iec62056.metering.simulator.push import han_frame
from tests.support.entries import add_meter, open_form, open_reconfigure, state, submit, try_meter
from tests.support.meters import (
    AUTH_KEY,
    HEAT_LINES,
    KEY,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    encrypted,
    iec_meter,
    mbus_fixture,
)
from tests.support.ports import DEVICE

OTHER = "/dev/ttyUSB8"
PROXY = "esphome-hass://esphome/1?port_name=meter"


async def reconfigure(hass, entry, device):
    return await submit(hass, await open_reconfigure(hass, entry), {"device": device})


async def test_a_port_is_all_it_takes(hass, wire):
    form = await open_form(hass, "meter")
    assert form["data_schema"].schema["device"].selector_type == "serial_port"
    step = await hass.config_entries.flow.async_configure(form["flow_id"], {"device": DEVICE})
    assert step["type"] is FlowResultType.SHOW_PROGRESS
    assert hass.config_entries.async_entries("iec62056") == []

    entry = (await submit(hass, step, None))["result"]
    assert (entry.title, entry.unique_id, entry.version) == (
        "Electricity meter",
        "LGZ-40799390",
        1,
    )
    assert entry.options == {"scan_interval": 60, "fill_gaps": True}
    assert entry.data == {
        "device": DEVICE,
        "serial": "40799390",
        "manual": [],
        "protocol": "iec",
        "baud_rate": 300,
        "framing": "7e1",
        "wake_up": "none",
        "checksum": "xor",
    }


@pytest.mark.parametrize(
    ("device", "error", "fault"),
    [
        (DEVICE, OSError(errno.ENOENT, ""), "port_missing"),
        (DEVICE, OSError(errno.EBUSY, ""), "port_busy"),
        (DEVICE, OSError(errno.EACCES, ""), "port_denied"),
        *(
            (PROXY, error, "port_unreachable")
            for error in (ConfigEntryNotReady(), SerialException(), TimeoutError(), OSError())
        ),
    ],
)
async def test_a_port_that_does_not_open_is_named_and_can_be_tried_again(
    hass, ports, device, error, fault
):
    connect(ports, iec_meter(), device=device)
    ports.errors[device] = error
    step = await try_meter(hass, device)
    assert step["errors"] == {"base": fault}
    ports.replug(device)
    assert (await submit(hass, step, {"device": device}))["type"] is FlowResultType.CREATE_ENTRY


@pytest.mark.parametrize(
    ("line", "damage", "advanced", "fault"),
    [
        ({}, lambda _: b"", {}, "nothing_found"),
        ({}, lambda _: b"", {"protocol": "iec"}, "silence"),
        ({"echo": True}, lambda _: b"", {}, "echo_only"),
        ({}, lambda data: data[:99] * (len(data) < 99), {}, "no_data"),
        ({}, lambda data: data.replace(b"231", b"232"), {}, "bad_checksum"),
        ({}, bytes, {"address": "1!"}, "invalid_address"),
    ],
)
async def test_no_entry_without_a_good_readout(hass, ports, line, damage, advanced, fault):
    connect(ports, iec_meter(), **line).damage = damage
    step = await try_meter(hass, **advanced)
    assert (step["step_id"], step["errors"]) == ("meter", {"base": fault})
    assert ports.open_devices == []


async def test_closing_the_dialog_frees_the_port(hass, ports):
    ports.plug()
    form = await open_form(hass, "meter")
    await hass.config_entries.flow.async_configure(form["flow_id"], {"device": DEVICE})
    await asyncio.sleep(4)
    hass.config_entries.flow.async_abort(form["flow_id"])
    await hass.async_block_till_done()
    assert ports.open_devices == []


async def test_the_same_meter_cannot_be_added_twice(hass, entry, ports):
    connect(ports, iec_meter(), device=OTHER)
    assert (await try_meter(hass))["reason"] == "already_configured"
    assert (await try_meter(hass, OTHER))["step_id"] == "move"


async def test_twins_without_serial_numbers_are_told_apart_by_port(hass, ports):
    for device in (DEVICE, OTHER):
        connect(ports, iec_meter(lines=["32.7(230*V)"]), device=device)
        await add_meter(hass, device)
    assert (await try_meter(hass))["reason"] == "already_configured"


async def test_adding_a_neighbour_does_not_disturb_a_meter(hass, ports):
    connect(ports, iec_meter(address="1"), iec_meter(address="2", lines=HEAT_LINES))
    first = await add_meter(hass, address="1", scan_interval=1, transformer_ratio=2)
    assert (await try_meter(hass, address="3"))["errors"] == {"base": "silence"}
    second = await add_meter(hass, address="2", scan_interval=7)
    await asyncio.sleep(60)
    assert [state(hass, each, "failed_readouts") for each in (first, second)] == ["0", "0"]
    assert (state(hass, first, "1.8.0"), state(hass, second, "6.8.0")) == ("104.674", "41.250")


async def test_reconfigure_moves_the_same_meter(hass, ports, failures_expected):
    connect(ports, iec_meter())
    entry = await add_meter(hass, switch_delay=50)
    form = await open_reconfigure(hass, entry)
    fields = form["data_schema"].schema["advanced"].schema.schema
    shown = {str(f): f.description["suggested_value"] for f in fields if f.description}
    assert shown == {"protocol": "iec", "switch_delay": 50}

    assert (await reconfigure(hass, entry, OTHER))["errors"] == {"base": "port_missing"}
    connect(ports, moved := iec_meter(lines=HEAT_LINES), device=OTHER)
    assert (await reconfigure(hass, entry, OTHER))["step_id"] == "replaced"
    assert entry.data["device"] == DEVICE

    ports.unplug()
    await asyncio.sleep(70)
    moved.lines = iec_meter().lines
    assert (await reconfigure(hass, entry, OTHER))["reason"] == "reconfigure_successful"
    assert state(hass, entry, "32.7.0") == "231"
    await asyncio.sleep(70)
    assert (state(hass, entry, "32.7.0"), ports.open_devices) == ("231", [OTHER])


async def test_a_listener_lends_its_port_to_reconfigure(hass, ports):
    watts = count(100, 100)
    connect_pusher(ports, lambda: han_frame(aidon_list(next(watts))))
    entry = await add_meter(hass)
    assert (await try_meter(hass))["reason"] == "already_configured"
    assert (await reconfigure(hass, entry, DEVICE))["reason"] == "reconfigure_successful"
    await asyncio.sleep(10)
    assert int(state(hass, entry, "1.7.0")) >= next(watts) - 200


async def test_one_meter_of_a_bus_is_picked_and_the_other_is_discovered(hass, ports):
    connect_bus(ports, mbus_fixture("hydrometer_water", 48), mbus_fixture("saia_ald1", 1))
    step = await try_meter(hass)
    water = (await submit(hass, step, {"address": "0043714524232507"}))["result"]
    (discovered,) = hass.config_entries.flow.async_progress()
    assert discovered["context"]["title_placeholders"] == {"name": "Saia-Burgess 12345678"}
    electricity = (await submit(hass, discovered, {}))["result"]
    assert (water.options, electricity.options) == ({"scan_interval": 3600}, {"scan_interval": 30})
    assert (state(hass, water, "water"), state(hass, electricity, "32.7.0")) == ("8.451", "231")
    assert (await try_meter(hass))["reason"] == "already_configured"


async def test_keys_are_asked_for_when_needed_and_again_when_they_stop_working(
    hass, ports, caplog, failures_expected
):
    keys = {"key": KEY, "auth_key": AUTH_KEY}
    wire = connect_pusher(ports, lambda: han_frame(encrypted(aidon_list(), **keys)))
    step = await try_meter(hass)
    assert (step["step_id"], step["errors"]) == ("keys", None)
    for given, fault in (
        ({"key": "12"}, "invalid_key"),
        ({"key": KEY, "auth_key": KEY}, "wrong_key"),
        ({"key": AUTH_KEY, "auth_key": KEY}, "wrong_key"),
    ):
        step = await submit(hass, step, given)
        assert step["errors"] == {"base": fault}
    entry = (await submit(hass, step, dict(keys)))["result"]

    keys["key"] = "77" * 16
    await asyncio.sleep(60)
    (reauth,) = hass.config_entries.flow.async_progress()
    assert (reauth["context"]["source"], state(hass, entry, "1.7.0")) == ("reauth", "unavailable")
    assert (await submit(hass, reauth, dict(keys)))["reason"] == "reauth_successful"
    await asyncio.sleep(5)
    assert (state(hass, entry, "1.7.0"), wire.written) == ("1500", b"")
    assert KEY not in caplog.text + entry.title


async def test_options_need_a_loaded_meter(hass, entry):
    form = await hass.config_entries.options.async_init(entry.entry_id)
    assert list(form["data_schema"].schema) == [
        "scan_interval",
        "transformer_ratio",
        "fill_gaps",
        "correct_statistics",
        "password",
        "teach",
    ]
    await hass.config_entries.async_unload(entry.entry_id)
    assert (await hass.config_entries.options.async_init(entry.entry_id))["reason"] == "not_loaded"


async def test_only_what_was_typed_into_the_last_form_counts_as_set_by_hand(hass, ports):
    connect_pusher(ports, lambda: han_frame(encrypted(aidon_list())))
    entry = await add_meter(hass, baud_rate=2400, key=KEY, auth_key=AUTH_KEY)
    assert entry.data["manual"] == ["baud_rate"]
    failed = await reconfigure(hass, entry, OTHER)
    await submit(hass, failed, {"device": DEVICE, "advanced": {"framing": "8n1"}})
    assert (entry.data["manual"], entry.data["key"]) == (["framing"], KEY)
