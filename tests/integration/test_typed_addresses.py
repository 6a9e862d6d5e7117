"""What users type into the port's field."""

import pytest

from custom_components.iec62056.metering.model.address import AddressError, device_from
from tests.support.entries import add_meter, open_reconfigure, submit, try_meter
from tests.support.meters import connect, iec_meter
from tests.support.ports import DEVICE

BRIDGE = "socket://127.0.0.1:8899"


@pytest.mark.parametrize(
    ("typed", "device"),
    [
        ("127.0.0.1:8899", BRIDGE),
        (" 127.0.0.1 : 8899 ", BRIDGE),
        ("127.0.0.1:8899/", BRIDGE),
        ("tcp://127.0.0.1:8899", BRIDGE),
        ("telnet://127.0.0.1:8899", BRIDGE),
        ("SOCKET:// 127.0.0.1:8899/", BRIDGE),
        ("EW11:8899", "socket://EW11:8899"),
        ("[::1]:8899", "socket://[::1]:8899"),
        ("RFC2217://bridge:2217?timeout=3", "rfc2217://bridge:2217?timeout=3"),
        ("HTTP://tibber-bridge", "http://tibber-bridge"),
        (" /dev/ttyUSB0\n", "/dev/ttyUSB0"),
    ],
)
def test_what_is_meant_is_understood(typed, device):
    assert device_from(typed) == device


@pytest.mark.parametrize(
    "device",
    [
        BRIDGE,
        "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0",
        "./meter.pty",
        "ports/meter.1",
        "COM3",
        r"\\.\COM12",
        "http://[::1]:8080/",
        "esphome://head.local/?port_name=Meter&key=a/B+c=",
        "esphome-hass://esphome/01AB?port_name=Reading+head",
    ],
)
def test_a_device_stays_as_it_is(device):
    assert device_from(device) == device


@pytest.mark.parametrize(
    "typed",
    [
        "127.0.0.1",
        "bridge.local",
        "bridge:",
        "bridge:port",
        "bridge:0",
        "bridge:65536",
        "my bridge:82",
        "::1",
        "fd00::50:8899",
        "[::1]",
        "[::1:82",
        "socket://",
        "socket://:82",
        "socket://bridge",
        "socket://bridge:82/raw",
        "rfc2217://bridge",
    ],
)
def test_a_host_needs_a_port_number(typed):
    with pytest.raises(AddressError, match="Enter the host and the port number"):
        device_from(typed)


@pytest.mark.parametrize(
    "typed",
    [
        "http://127.0.0.1/api/v1/telegram",
        "HTTP://localhost:80/api/v1/logs/rawdump",
        "http://localhost?cmnd=status",
        "https://127.0.0.1",
        "127.0.0.1/api/v1/telegram",
    ],
)
def test_telegrams_are_not_read_over_http(typed):
    with pytest.raises(AddressError, match=r"HomeWizard.*WattWächter.*port 82"):
        device_from(typed)


@pytest.mark.parametrize("step_id", ["meter", "reconfigure"])
async def test_the_form_says_what_to_type_and_then_takes_it(hass, ports, step_id):
    connect(ports, iec_meter(), device=BRIDGE, link={"bridge_rate": 300})
    if step_id == "meter":
        step = await try_meter(hass)
    else:
        connect(ports, iec_meter())
        step = await open_reconfigure(hass, await add_meter(hass, DEVICE))
    for typed, error in (
        ("socket://127.0.0.1", "host_and_port_needed"),
        ("http://127.0.0.1/api/v1/telegram", "http_unsupported"),
    ):
        step = await submit(hass, step, {"device": typed})
        assert (step["step_id"], step["errors"]) == (step_id, {"base": error})
        assert next(iter(step["data_schema"].schema)).description == {"suggested_value": typed}
    await submit(hass, step, {"device": "127.0.0.1:8899"})
    (entry,) = hass.config_entries.async_entries("iec62056")
    assert entry.data["device"] == BRIDGE


async def test_an_entry_with_another_spelling_has_the_same_port(hass, ports):
    connect(ports, iec_meter(lines=["32.7(230*V)"]), device=BRIDGE, link={"bridge_rate": 300})
    entry = await add_meter(hass, BRIDGE)
    await hass.config_entries.async_unload(entry.entry_id)
    stored = entry.data | {"device": "tcp://127.0.0.1:8899"}
    hass.config_entries.async_update_entry(entry, data=stored)
    assert (await try_meter(hass, stored["device"]))["reason"] == "already_configured"
