"""Meters behind Home Assistant's real ESPHome integration, on a virtual clock."""

import asyncio
from itertools import count

import pytest
from homeassistant.components import bluetooth, ffmpeg, usb
from homeassistant.components.esphome import config_flow  # noqa: F401 (before the clock is frozen)
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import callback
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering import MeterError
from custom_components.iec62056.metering.simulator.iec import IecLine
from custom_components.iec62056.metering.simulator.push import PushLine, p1_telegram
from tests.support.entries import add_meter, entity_id, issues, restart, state, submit, try_meter
from tests.support.meters import P1_LINES, iec_meter
from tests.support.ports import MemoryWire, Ports
from tests.support.proxy import DTR, HOST, RTS, Proxy
from tests.support.searching import find
from tests.support.sleeping import ENERGY, SleepingMeter

SERIAL = f"0-0:96.1.1({b'E0055512345'.hex()})"


@pytest.fixture
async def wire(clock):
    return MemoryWire(packs=114)


@pytest.fixture
async def run(clock):
    """Runs simulated meters. serialx stays in place."""
    ports = Ports()
    yield ports.run
    await ports.stop()
    await asyncio.sleep(1)  # What the wire holds arrives.


@pytest.fixture
async def proxy(wire, run):
    with Proxy(wire).reachable() as proxy:
        yield proxy
        await proxy.leave()


@pytest.fixture
async def port(hass, proxy, mock_async_zeroconf, monkeypatch, expected_logs):
    """Set ESPHome up, and return the proxy's URL."""
    expected_logs += ["^cellar @", "^Can't connect to ESPHome", "^Error (fetching|requesting) "]
    # Voice and Bluetooth play no part, and would need programs and adapters of this machine.
    hass.data[ffmpeg.DATA_FFMPEG] = ffmpeg.FFmpegManager(hass, "ffmpeg")
    monkeypatch.setattr(bluetooth, "async_remove_scanner", lambda *_: None)
    hass.config.components |= {"assist_pipeline", "bluetooth", "ffmpeg", "intent"}
    assert await async_setup_component(hass, "usb", {})
    data = {"host": HOST, "port": 6053, "password": ""}
    esphome = MockConfigEntry(domain="esphome", data=data, unique_id="02:00:00:00:00:01")
    esphome.add_to_hass(hass)
    assert await hass.config_entries.async_setup(esphome.entry_id)
    await asyncio.sleep(1)
    yield await listed_port(hass)
    for entry in [*hass.config_entries.async_entries(DOMAIN), esphome]:
        await hass.config_entries.async_unload(entry.entry_id)


async def listed_port(hass):
    ports = await usb.async_scan_serial_ports(hass)
    (device,) = [port.device for port in ports if port.device.startswith("esphome")]
    return device


def push_p1(wire, run):
    """The power in W is the number of the telegram, and so the seconds since the start."""

    def telegram():
        power = f"1-0:1.7.0({next(numbers) / 1000:06.3f}*kW)"
        return p1_telegram("/SIM5P1", [SERIAL, *P1_LINES[1:3], power])

    numbers = count()
    run(PushLine(wire, telegram, 115200, 1).serve())


def watch(hass, entry, key):
    """Return a list that gets each new state of a sensor."""
    states, watched = [], entity_id(hass, entry, key)

    @callback
    def changed(event):
        if event.data["entity_id"] == watched:
            states.append(event.data["new_state"].state)

    hass.bus.async_listen(EVENT_STATE_CHANGED, changed)
    return states


async def test_mode_c_is_found_and_polled_across_a_reboot(hass, port, proxy, wire, run):
    run(IecLine(wire, [meter := iec_meter()]).serve())
    entry = await add_meter(hass, port)
    assert (state(hass, entry, "32.7.0"), wire.written.count(b"\x06040")) == ("231", 1)
    states = watch(hass, entry, "32.7.0")
    await proxy.leave(reboots=True)
    meter.lines.set("32.7", "232*V")
    await asyncio.sleep(5)
    proxy.come_back()
    await asyncio.sleep(130)
    assert states == ["232"]


@pytest.mark.parametrize("reboots", [False, True])
async def test_a_pushing_meter_comes_back_without_an_old_telegram(
    hass, port, proxy, wire, run, reboots
):
    push_p1(wire, run)
    entry = await add_meter(hass, port)
    assert (int(state(hass, entry, "1.7.0")) < 10, wire.written) == (True, b"")
    await asyncio.sleep(5)
    await proxy.leave(reboots=reboots)
    await asyncio.sleep(100)
    assert state(hass, entry, "1.7.0") == "unavailable"
    states = watch(hass, entry, "1.7.0")
    proxy.come_back()
    await asyncio.sleep(70)
    assert min(map(int, states)) > 100


async def test_no_old_telegram_is_shown_after_a_restart(hass, port, wire, run):
    push_p1(wire, run)
    entry = await add_meter(hass, port)
    states = watch(hass, entry, "1.7.0")
    await restart(hass, entry, downtime=100)
    await asyncio.sleep(3)
    assert min(int(each) for each in states if each.isdigit()) > 100


async def test_a_heat_meter_is_woken(hass, port, proxy, wire, run):
    run(SleepingMeter(wire, "standard", [ENERGY], acknowledges=True).serve())
    entry = await add_meter(hass, port)
    assert (state(hass, entry, "heat_energy"), proxy.dropped) == ("1389", 0)


async def test_a_renamed_proxy_gets_a_repair_and_the_meter_moves(
    hass, port, proxy, wire, run, caplog
):
    push_p1(wire, run)
    entry = await add_meter(hass, port)
    await proxy.leave(reboots=True)
    proxy.name = "Cellar"
    proxy.come_back()
    await asyncio.sleep(30)
    assert (list(issues(hass)), state(hass, entry, "1.7.0")) == (["proxy_gone"], "unavailable")
    form = await try_meter(hass, renamed := await listed_port(hass))
    assert (await submit(hass, form, {}))["reason"] == "moved"
    await asyncio.sleep(5)
    assert (entry.data["device"], issues(hass), "spelling" in caplog.text) == (renamed, {}, False)
    assert int(state(hass, entry, "1.7.0")) > 30


@pytest.mark.parametrize("pins", [0, RTS, DTR, RTS | DTR])
async def test_the_pins_that_exist_are_raised(proxy, wire, run, pins):
    proxy.pins = pins
    push_p1(wire, run)
    await find(f"esphome://{HOST}/?port_name=Meter", protocol="p1")
    assert proxy.raised == pins


@pytest.mark.parametrize(
    ("query", "key_needed", "advice"),
    [
        ("?port_name=Other", False, "Set port_name"),
        ("", False, "Set port_name"),
        ("?port_name=Meter", True, "encryption key"),
    ],
)
async def test_a_url_that_lacks_something_says_what(
    proxy, expected_logs, query, key_needed, advice
):
    expected_logs.append("requires encryption")
    proxy.key_needed = key_needed
    with pytest.raises(MeterError, match=advice):
        await find(f"esphome://{HOST}/{query}")
