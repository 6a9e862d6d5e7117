"""The Tibber Pulse, against a simulated bridge on loopback."""

import asyncio
import json
from collections import Counter
from contextlib import AsyncExitStack
from itertools import count, cycle

import pytest
from aiohttp import web
from homeassistant.config_entries import SOURCE_DHCP
from homeassistant.helpers.json import json_dumps
from homeassistant.helpers.service_info.dhcp import DhcpServiceInfo

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.metering import Fault, MeterError, connect, decode
from custom_components.iec62056.metering.cli import verbs
from custom_components.iec62056.metering.cli.arguments import parse_arguments
from custom_components.iec62056.metering.links.pulse import MAX_ANSWER_BYTES
from custom_components.iec62056.metering.simulator.pulse import PASSWORD, PulseBridge
from tests.support.entries import entity_id, open_form, open_reconfigure, state, submit, try_meter
from tests.support.meters import connect as connect_iec
from tests.support.meters import connect_pusher, iec_meter, numbers, sml_telegram
from tests.support.ports import DEVICE

pytestmark = pytest.mark.usefixtures("socket_enabled", "ports")
MODE_C = b"/LGZ4ZMF100AC.M29\r\n" + iec_meter().readout()
MODE_D = b"/EBZ5DD3BZ06ETA_107\r\n1-0:0.0.0*255(1EBZ0155512345)\r\n1-0:1.8.0*255(52.337*kWh)\r\n!"
MAC = "02:00:00:00:00:01"


def rising(number=55_512_345):
    steps = count()
    return lambda: sml_telegram(20_000_000 + (n := next(steps)), number=number, seconds=n)


@pytest.fixture
async def serve(clock):
    clock.patience = 0.002
    async with AsyncExitStack() as stack:
        yield lambda bridge, *place: stack.enter_async_context(bridge.serving(*place))


@pytest.fixture
def requests():
    return Counter()


@pytest.fixture
def bridge(requests):
    return PulseBridge({1: rising()}, intercept=lambda r: requests.update([f"{r.method} {r.path}"]))


@pytest.fixture
async def url(serve, bridge):
    return await serve(bridge)


@pytest.fixture
async def try_pulse(hass, serve):
    async def try_pulse(url, password=PASSWORD):
        user_input = {"host": url.removeprefix("http://"), "password": password}
        return await submit(hass, await open_form(hass, "pulse"), user_input)

    yield try_pulse
    for entry in hass.config_entries.async_loaded_entries(DOMAIN):
        await hass.config_entries.async_unload(entry.entry_id)


@pytest.fixture
async def entry(try_pulse, url):
    return (await try_pulse(url))["result"]


async def pushes_taken(entry, seconds):
    taken = []
    stop = entry.runtime_data.async_add_listener(
        lambda: taken.append(entry.runtime_data.last_update_success)
    )
    await asyncio.sleep(seconds)
    stop()
    assert all(taken)
    return len(taken)


async def discover(hass, address, mac=MAC):
    info = DhcpServiceInfo(ip=address, hostname="tibber-bridge", macaddress=mac.replace(":", ""))
    step = await hass.config_entries.flow.async_init(
        DOMAIN, context={"source": SOURCE_DHCP}, data=info
    )
    await hass.async_block_till_done()
    return step


async def test_sensors_come_over_the_websocket(hass, entry, requests, caplog):
    await asyncio.sleep(10)
    requests.clear()
    assert (await pushes_taken(entry, 100), requests) == (50, {})
    shown = [state(hass, entry, key) for key in ("16.7.0", "head_battery", "head_signal")]
    assert (entry.unique_id, shown) == ("EMH-1EMH0055512345", ["-320", "3.02", "-56"])
    assert hass.states.get(entity_id(hass, entry, "head_signal")).name.endswith("Head signal")

    download = json_dumps({"data": await async_get_config_entry_diagnostics(hass, entry)})
    assert [each for each in (PASSWORD, "127.0.0.1") if each in download + caplog.text] == []
    assert numbers(decode(download))["16.7.0"] == -320


async def test_it_polls_without_a_socket_and_follows_a_firmware_update(
    hass, bridge, url, try_pulse, requests
):
    bridge.firmware = 1000
    entry = (await try_pulse(url))["result"]
    assert (await pushes_taken(entry, 100) >= 48, state(hass, entry, "head_signal")) == (
        True,
        "-56",
    )
    bridge.firmware, bridge.has_silent_socket = 1800, True
    assert await pushes_taken(entry, 200) >= 98
    bridge.has_silent_socket = False
    for _ in range(3):
        await bridge.drop_sockets()
        assert await pushes_taken(entry, 40) >= 18
    assert {each.split()[0] for each in requests} == {"GET"}
    assert requests["GET /node_data.json"] > 50 < 2 * requests["GET /data.json"]


@pytest.mark.parametrize("has_silent_socket", [False, True])
async def test_damaged_telegrams_are_routine(entry, bridge, has_silent_socket):
    meter, cuts = rising(), cycle([40, 90, 1, 150, None])
    bridge.nodes[1] = lambda: meter()[: next(cuts)] or b""
    bridge.has_silent_socket = has_silent_socket
    assert await pushes_taken(entry, 300) >= 26


@pytest.mark.parametrize(
    ("telegram", "fault"),
    [
        (b"", Fault.PULSE_SILENT),
        (sml_telegram(20_000_009), Fault.PULSE_SILENT),
        (MODE_C[:-9], Fault.PULSE_DAMAGED),
        (b'{"$type":"imp_data","kw":0.36}', Fault.PULSE_IMPULSES),
    ],
    ids=["flat battery", "the same again", "damaged", "impulses"],
)
async def test_an_old_value_is_not_passed_off_as_new(
    hass, entry, bridge, failures_expected, telegram, fault
):
    meter, bridge.nodes[1] = bridge.nodes[1], lambda: telegram
    await asyncio.sleep(75)
    for _ in range(100):
        assert (state(hass, entry, "16.7.0"), entry.runtime_data.last_fault) == (
            "unavailable",
            fault,
        )
        await asyncio.sleep(1)
    bridge.nodes[1] = meter
    await asyncio.sleep(10)
    assert state(hass, entry, "16.7.0") == "-320"


@pytest.mark.parametrize(
    ("telegram", "protocol"), [(MODE_C, "iec"), (MODE_C[19:], "iec"), (MODE_D, "p1")]
)
async def test_text_meters_are_read_too(hass, bridge, serve, try_pulse, telegram, protocol):
    bridge.nodes[1], bridge.firmware = lambda: telegram, 1000
    entry = (await try_pulse(await serve(bridge)))["result"]
    assert await pushes_taken(entry, 100) >= 45
    assert (entry.data["protocol"], state(hass, entry, "1.8.0")) == (protocol, "52.337")


async def test_the_websocket_alone_is_enough(bridge, url, try_pulse):
    bridge.intercept = lambda request: web.Response(status=404) if "data" in request.path else None
    assert await pushes_taken((await try_pulse(url))["result"], 100) >= 48


async def test_each_node_is_a_meter(hass, bridge, serve, try_pulse):
    bridge.nodes = {2: rising(2), 3: lambda: b"", 5: rising(5)}
    step = await try_pulse(await serve(bridge))
    first = (await submit(hass, step, {"address": "5"}))["result"]
    (offer,) = hass.config_entries.flow.async_progress()
    second = (await submit(hass, offer, {}))["result"]
    assert [await pushes_taken(each, 100) >= 48 for each in (first, second)] == [True, True]
    assert (first.data["serial"], second.data["serial"]) == ("1EMH0000000005", "1EMH0000000002")


async def test_a_new_password_is_asked_for(hass, entry, bridge, try_pulse, url, failures_expected):
    assert (await try_pulse(url, "wrong"))["errors"] == {"base": "pulse_password"}
    bridge.password, bridge.has_silent_socket = "ZZ99-ZZ99", True
    await asyncio.sleep(20)
    (reauth,) = (f for f in hass.config_entries.flow.async_progress() if "entry_id" in f["context"])
    step = await submit(hass, reauth, {"host": url, "password": " ZZ99-ZZ99 "})
    await asyncio.sleep(10)
    assert (step["reason"], state(hass, entry, "16.7.0")) == ("reauth_successful", "-320")


async def test_a_discovered_bridge_is_followed_to_its_new_address(hass, try_pulse, url):
    assert (await discover(hass, "127.0.0.9", "02:00:00:00:00:02"))["step_id"] == "pulse"
    entry = (await try_pulse(url))["result"]
    assert (await discover(hass, "127.0.0.1"))["reason"] == "already_configured"
    await hass.config_entries.async_unload(entry.entry_id)
    await discover(hass, "127.0.0.2")
    assert (entry.data["mac"], entry.data["device"]) == (MAC, url.replace(".0.1:", ".0.2:"))


async def test_discovery_leads_to_an_entry_or_moves_one(hass, try_pulse, url, serve):
    answer = {"host": url, "password": PASSWORD}
    entry = (await submit(hass, await discover(hass, "127.0.0.1"), answer))["result"]
    answer["host"] = await serve(PulseBridge({1: rising()}))
    step = await submit(hass, await discover(hass, "127.0.0.3", "02:00:00:00:00:03"), answer)
    assert (step["reason"], entry.data["device"]) == ("already_configured", answer["host"])


async def test_a_meter_moves_from_its_pulse_to_a_port_and_back(hass, entry, ports, url):
    connect_pusher(ports, rising(), 9600, 1)
    form = await submit(hass, await open_reconfigure(hass, entry), {"next_step_id": "meter"})
    assert (await submit(hass, form, {"device": DEVICE}))["reason"] == "reconfigure_successful"
    assert entry.data.keys().isdisjoint({"password", "is_relayed"})
    form = await submit(hass, await open_reconfigure(hass, entry), {"device": url})
    await submit(hass, form, {"host": url, "password": PASSWORD})
    assert (entry.data["device"], await pushes_taken(entry, 20) > 5) == (url, True)


async def test_adding_the_meter_again_moves_it_between_a_pulse_and_a_port(
    hass, entry, ports, url, try_pulse
):
    connect_pusher(ports, rising(), 9600, 1)
    assert (await submit(hass, await try_meter(hass), {}))["reason"] == "moved"
    assert entry.data.keys().isdisjoint({"password", "is_relayed"})
    assert (await submit(hass, await try_pulse(url), {}))["reason"] == "moved"
    assert (entry.data["device"], await pushes_taken(entry, 20) > 5) == (url, True)


@pytest.mark.parametrize("path", ["/nodes.json", "/node_data.json", "/ws"])
async def test_no_redirect_is_followed(serve, bridge, url, requests, path):
    moved = {"status": 302, "headers": {"Location": url + path}}
    other = PulseBridge({1: rising()})
    other.intercept = lambda request: web.Response(**moved) if request.path == path else None
    faults = []
    try:
        async with connect(await serve(other), password=PASSWORD) as meter:
            readings = meter.listen()
            for _ in range(5):
                await anext(readings)
            await readings.aclose()
    except MeterError as error:
        faults.append(error.fault)
    assert (requests, faults) == ({}, [Fault.PULSE_UNKNOWN] * (path != "/ws"))


@pytest.mark.parametrize(
    "answer", [{"body": b"[" * (MAX_ANSWER_BYTES + 1)}, {"text": "<html>"}, {"status": 500}]
)
async def test_another_server_is_named_as_the_cause(bridge, url, try_pulse, answer):
    bridge.intercept = lambda _: web.Response(**answer)
    assert (await try_pulse(url))["errors"] == {"base": "pulse_unknown"}


async def test_a_bridge_that_is_off_or_misspelt(bridge, try_pulse):
    async with bridge.serving() as url:
        pass
    assert (await try_pulse(url))["errors"] == {"base": "pulse_unreachable"}
    for host in ("", "a b", "127.0.0.1:port", "admin:x@127.0.0.1", "127.0.0.1/ws"):
        assert (await try_pulse(host))["errors"] == {"base": "port_invalid"}, host


async def test_the_command_simulates_a_bridge_and_reads_it(capsys):
    simulation = asyncio.create_task(verbs._simulate(parse_arguments(["simulate", "--pulse"])))
    await asyncio.sleep(1)
    url = capsys.readouterr().out.strip()
    await verbs._read(parse_arguments(["read", url, "--password", PASSWORD, "--json"]))
    simulation.cancel()
    await asyncio.wait([simulation])
    assert json.loads(capsys.readouterr().out)["serial"] == "1SIM0020260005"


async def test_a_meter_that_moves_from_a_pulse_to_a_head_is_polled(
    hass, bridge, serve, try_pulse, ports
):
    bridge.nodes[1] = lambda: MODE_C
    entry = (await try_pulse(await serve(bridge)))["result"]
    connect_iec(ports, meter := iec_meter())
    form = await submit(hass, await open_reconfigure(hass, entry), {"next_step_id": "meter"})
    await submit(hass, form, {"device": DEVICE})
    await asyncio.sleep(60)
    meter.lines.set("1.8.0", "000052.900*kWh")
    await asyncio.sleep(120)
    assert state(hass, entry, "1.8.0") == "52.900"


async def test_reconfigure_follows_a_pulse_to_another_node(hass, bridge, url, entry):
    bridge.nodes = {2: bridge.nodes[1]}
    bridge._latest.clear()
    await asyncio.sleep(5)
    form = await submit(hass, await open_reconfigure(hass, entry), {"next_step_id": "pulse"})
    await submit(hass, form, {"host": url, "password": PASSWORD})
    assert entry.data["address"] == "2"


async def test_adding_a_bridge_again_keeps_its_mac(hass, url, entry, try_pulse):
    hass.config_entries.async_update_entry(entry, data={**entry.data, "mac": MAC})
    assert (await try_pulse(url))["reason"] == "already_configured"
    assert entry.data["mac"] == MAC


async def test_a_flipped_bit_in_the_first_telegram_names_no_other_meter(hass, serve, try_pulse):
    damaged = [MODE_D.replace(b"55512345", b"55512344").replace(b"52.337", b"72.337")]
    seconds = (MODE_D.replace(b"!", b"0-0:96.8.0*255(%08X)\r\n!" % n) for n in count())
    bridge = PulseBridge({1: lambda: damaged.pop() if damaged else next(seconds)})
    entry = (await try_pulse(await serve(bridge)))["result"]
    await asyncio.sleep(60)
    assert (entry.data["serial"][-8:], state(hass, entry, "1.8.0")) == ("55512345", "52.337")
