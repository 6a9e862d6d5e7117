"""USB adapters and dongles that name themselves."""

import asyncio
from dataclasses import replace
from ipaddress import ip_address

import pytest
from homeassistant.components import usb
from homeassistant.config_entries import (
    SOURCE_IGNORE,
    SOURCE_USB,
    SOURCE_ZEROCONF,
    ConfigEntryState,
)
from homeassistant.helpers.service_info.zeroconf import ZeroconfServiceInfo
from homeassistant.loader import async_get_usb, async_get_zeroconf
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from tests.support.entries import add_meter, state, submit
from tests.support.meters import connect_pusher, sml_telegram
from tests.support.ports import DEVICE

RAW_PORT = "socket://127.0.0.1:82"


def usb_device(ids, serial_number, manufacturer, description):
    vid, pid = ids.split(":")
    return usb.USBDevice(
        device=DEVICE,
        vid=vid,
        pid=pid,
        serial_number=serial_number,
        manufacturer=manufacturer,
        description=description,
    )


def dongle(address="127.0.0.1", mac="020000000001", hostname="P1-Dongle-Pro.local."):
    return ZeroconfServiceInfo(
        ip_address=ip_address(address),
        ip_addresses=[ip_address(address)],
        port=80,
        hostname=hostname,
        type="_p1dongle._tcp.local.",
        name="P1-Dongle-Pro._p1dongle._tcp.local.",
        properties={"id": mac, "hw": "P1P"} if mac else {},
    )


CABLE = usb.usb_service_info_from_device(
    usb_device("0403:6001", "P1ABCDEF", "FTDI", "P1 Converter Cable - P1 Converter Cable")
)
each_kind = pytest.mark.parametrize(
    ("info", "device"), [(CABLE, DEVICE), (dongle(), RAW_PORT)], ids=["usb", "zeroconf"]
)


async def announce(hass, info):
    source = SOURCE_ZEROCONF if isinstance(info, ZeroconfServiceInfo) else SOURCE_USB
    return await hass.config_entries.flow.async_init(DOMAIN, context={"source": source}, data=info)


def plug_meter(ports, device):
    return connect_pusher(ports, sml_telegram, 9600, 1, device=device)


@pytest.mark.parametrize(
    ("names", "is_ours"),
    [
        (("0403:6015", "TINFO-1234", "FTDI", "FT230X Basic UART"), True),
        (("0403:6015", "DA000001", "Cartelectronic", "Interface USB 1 TIC"), True),
        (("0403:6001", "C00001", "Cartelectronic", "Interface USB -> Compteur"), True),
        (("0403:6001", "P1ABCDEF", "FTDI", "P1 Converter Cable"), True),
        (("0403:6001", "P1ABCDEF", "FTDI", "P1 Converter Cable - P1 Converter Cable"), True),
        (("0403:6001", "A5000001", "FTDI", "FT232R USB UART - FT232R USB UART"), False),
        (("0403:6015", "D3000001", "FTDI", "FT230X Basic UART"), False),
        (("0403:6015", None, None, None), False),
        (("10C4:EA60", "0001", "Silicon Labs", "CP2102 USB to UART Bridge Controller"), False),
        (("1A86:7523", None, None, "USB Serial"), False),
        (("067B:2303", None, "Prolific Technology Inc.", "USB-Serial Controller"), False),
        (("0403:6001", "C00002", "Cartelectronic", "Carte 8 relais"), False),
    ],
)
async def test_only_an_adapter_that_names_itself_is_matched(hass, names, is_ours):
    discovery = usb.USBDiscovery(hass, await async_get_usb(hass))
    matchers = discovery.async_get_usb_matchers_for_device(usb_device(*names))
    assert (DOMAIN in {matcher["domain"] for matcher in matchers}) == is_ours


async def test_home_assistant_listens_for_the_dongle(hass):
    assert (await async_get_zeroconf(hass))[dongle().type] == [{"domain": DOMAIN}]


@each_kind
async def test_nothing_is_opened_until_the_user_confirms(manager, hass, ports, info, device):
    wire = plug_meter(ports, device)
    form = await announce(hass, info)
    assert (await announce(hass, info))["reason"] == "already_in_progress"
    await submit(hass, form, None)  # The dialog is opened.
    await asyncio.sleep(600)
    assert (form["type"], wire.settings) == ("form", {})

    step = await submit(hass, form, {})
    entry = step["result"]
    assert (entry.unique_id, entry.data["device"]) == ("EMH-1EMH0055512345", device)
    assert state(hass, entry, "16.7.0") == "-320"
    following = hass.config_entries.options.async_get(step["next_flow"][1])
    assert following["step_id"] == "energy_dashboard"
    assert (await announce(hass, info))["reason"] == "already_configured"


@pytest.mark.parametrize(
    ("info", "step_id", "name", "device"),
    [
        (CABLE, "usb_confirm", "P1 Converter Cable", DEVICE),
        (dongle(), "zeroconf_confirm", "P1 Dongle Pro", RAW_PORT),
        (dongle("::1", mac=None), "zeroconf_confirm", "P1 Dongle Pro", "socket://[::1]:82"),
    ],
)
async def test_the_form_names_the_device(hass, ports, info, step_id, name, device):
    form = await announce(hass, info)
    shown = {"name": name, "device": device}
    assert (form["step_id"], form["description_placeholders"]) == (step_id, shown)


@each_kind
async def test_a_failed_search_leads_to_the_ordinary_form(hass, ports, info, device):
    step = await submit(hass, await announce(hass, info), {})
    assert (step["step_id"], list(step["errors"])) == ("meter", ["base"])
    assert next(iter(step["data_schema"].schema)).description == {"suggested_value": device}
    plug_meter(ports, device)
    assert (await submit(hass, step, {"device": device}))["type"] == "create_entry"


@each_kind
async def test_an_ignored_device_stays_away_but_can_be_added_by_hand(hass, ports, info, device):
    await announce(hass, info)
    flows = hass.config_entries.flow
    (offer,) = flows.async_progress()
    data = {"unique_id": offer["context"]["unique_id"], "title": "Ignored"}
    await flows.async_init(DOMAIN, context={"source": SOURCE_IGNORE}, data=data)
    assert (await announce(hass, info))["reason"] == "already_configured"
    assert flows.async_progress() == []
    plug_meter(ports, device)
    await add_meter(hass, device)


@each_kind
async def test_adding_the_port_by_hand_ends_only_its_offer(hass, ports, info, device):
    await announce(hass, info)
    other = await announce(hass, dongle("127.0.0.2", "020000000002"))
    plug_meter(ports, device)
    await add_meter(hass, device)
    assert [f["flow_id"] for f in hass.config_entries.flow.async_progress()] == [other["flow_id"]]


async def test_another_path_to_a_used_port_is_not_offered(hass, ports, tmp_path):
    (link := tmp_path / "by-id").symlink_to(DEVICE)
    MockConfigEntry(domain=DOMAIN, data={"device": DEVICE}).add_to_hass(hass)
    step = await announce(hass, replace(CABLE, device=str(link)))
    assert step["reason"] == "already_configured"


@pytest.mark.parametrize(
    ("device", "is_offered"),
    [
        ("tcp://127.0.0.1:82", False),
        ("socket://p1-dongle-pro:82", False),
        ("socket://P1-Dongle-Pro.local:82", False),
        ("socket://P1-Dongle-Pro.home.arpa:82", False),
        ("socket://P1-Dongle-Pro-2.local:82", True),
        ("socket://127.0.0.2:82", True),
    ],
)
async def test_a_used_dongle_is_known_by_its_host_name_too(hass, device, is_offered):
    MockConfigEntry(domain=DOMAIN, data={"device": device}).add_to_hass(hass)
    assert (await announce(hass, dongle()))["type"] == ("form" if is_offered else "abort")


async def test_a_cable_that_another_integration_reads_is_not_offered(hass, ports):
    (other := MockConfigEntry(domain="dsmr", data={"port": DEVICE})).add_to_hass(hass)
    other.mock_state(hass, ConfigEntryState.LOADED)
    assert (await announce(hass, CABLE))["reason"] == "already_configured"
    other.mock_state(hass, ConfigEntryState.NOT_LOADED)


async def test_a_dongle_at_a_new_address_takes_its_meter_along(hass, ports):
    for device in (RAW_PORT, moved := "socket://127.0.0.2:82"):
        plug_meter(ports, device)
    entry = (await submit(hass, await announce(hass, dongle()), {}))["result"]
    form = await submit(hass, await announce(hass, dongle("127.0.0.2")), {})
    assert ((await submit(hass, form, {}))["reason"], entry.data["device"]) == ("moved", moved)
