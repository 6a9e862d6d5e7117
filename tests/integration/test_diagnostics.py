import asyncio
import json

import pytest
from homeassistant.helpers.json import json_dumps

from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.metering import decode
from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.simulator import push
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import add_meter, set_options, submit, try_meter
from tests.support.meters import (
    AUTH_KEY,
    KEY,
    P1_LINES,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    encrypted,
    iec_meter,
    mbus_fixture,
    numbers,
    pozyton,
    slow_meter,
    sml_telegram,
)
from tests.support.regional import connect_case, settings_of

URL = "esphome://meter.invalid/?key=c2VjcmV0"
CASES = {
    "iec": (
        lambda ports: connect(ports, iec_meter(address="Flat7"), device=URL, echo=True),
        {"address": "Flat7"},
        ["40799390", "Flat7"],
        ("32.7.0", 231),
    ),
    "pozyton": (
        lambda ports: connect(ports, pozyton(selected_by="523.1234567"), device=URL),
        {"address": "523.1234567"},
        ["1234567"],
        ("1.8.0", 4211.37),
    ),
    "p1": (
        lambda ports: connect_pusher(ports, lambda: p1_telegram("/SIM5P1", P1_LINES), device=URL),
        {},
        ["12345678", "98765432", "3132333435", "3938373635"],
        ("24.2.1", 750.125),
    ),
    "mbus": (
        lambda ports: connect_bus(ports, mbus_fixture("hydrometer_water", 48), device=URL),
        {"address": "00437145"},
        ["437145", "45 71 43", "08 30 72"],
        ("water", 8.451),
    ),
    "sml": (
        lambda ports: connect_pusher(ports, sml_telegram, 9600, device=URL),
        {},
        ["512345", (55_512_345).to_bytes(4).hex(" "), b"public key".hex(" "), b"512345".hex(" ")],
        ("16.7.0", -320),
    ),
    "han": (
        lambda ports: connect_pusher(ports, lambda: han_frame(encrypted(aidon_list())), device=URL),
        {"key": KEY, "auth_key": AUTH_KEY},
        [KEY, AUTH_KEY, "7359990", b"7359990".hex(" ")],
        ("32.7.0", 230.3),
    ),
}


async def download(hass, entry):
    return json_dumps({"data": await async_get_config_entry_diagnostics(hass, entry)})


async def test_the_download(hass, entry, snapshot):
    assert json.loads(await download(hass, entry))["data"] == snapshot


@pytest.mark.parametrize("case", CASES)
async def test_it_holds_no_secret_and_can_be_replayed(hass, ports, case):
    start, advanced, secrets, (key, value) = CASES[case]
    start(ports)
    text = await download(hass, await add_meter(hass, URL, **advanced))
    assert [each for each in (*secrets, "meter.invalid", "c2VjcmV0") if each in text] == []
    assert numbers(decode_capture(text.encode()))[key] == value


@pytest.mark.parametrize("damage", [(b"C.1.0(4", b"C.\x7f.0\x7f5"), (b"0.0(40", b"0.\x7f(41")])
async def test_a_damaged_exchange_is_redacted_too(hass, entry, wire, failures_expected, damage):
    wire.damage = lambda data: data.replace(*damage)
    await asyncio.sleep(70)
    text = await download(hass, entry)
    assert ("799390" in text, "231*V" in text, "bad_checksum" in text) == (False, True, True)


async def test_a_password_is_redacted(hass, ports):
    connect(ports, slow_meter(read_command="R1", password="ab1"), echo=True)
    entry = await add_meter(hass)
    await set_options(hass, entry, register_reads=True, password="ab1")
    await asyncio.sleep(100)
    text = await download(hass, entry)
    assert ("ab1" in text, "(XXX)" in text) == (False, True)
    assert numbers(decode_capture(text.encode()))["32.7.0"] == 231


@pytest.mark.parametrize(
    "name",
    [
        *("at_carinthia_am550", "at_styria_t210dr", "at_vienna_im350", "ch_e450", "cz_xt211"),
        *("hr_ie5_33", "lu_smarty", "pl_stoen_gama150", "si_am550_present_18", "at_amis_td3511"),
    ],
)
async def test_regional_pushes_are_redacted_and_can_be_replayed(hass, ports, name):
    connect_case(ports, name)
    keys = {key: text for key, text in settings_of(name).items() if text}
    entry = await add_meter(hass, **keys)
    text, reading = await download(hass, entry), entry.runtime_data.data.state.reading
    tail = (reading.serial or "no serial")[-7:].encode()
    secrets = (tail.decode(), tail.hex(" "), tail.hex().upper(), *keys.values())
    assert [each for each in secrets if each in text] == []
    measured = {k: n for k, n in numbers(reading).items() if k.endswith((".7.0", ".8.0"))}
    assert numbers(decode_capture(text.encode())).items() >= measured.items()


@pytest.mark.parametrize("serial", [b"55512345", b"ABC55512345", bytes.fromhex("0a0155512345ff")])
async def test_an_unknown_han_list_that_begins_with_its_serial_number(hass, ports, serial):
    items = (push.octets(serial), push.number(4_500_000), push.number(2301))
    connect_pusher(ports, lambda: push.han_frame(push.notification(*items)))
    entry = (await submit(hass, await try_meter(hass), {"next_step_id": "raw"}))["result"]
    download = await async_get_config_entry_diagnostics(hass, entry)
    assert serial[-6:].hex(" ") not in download["exchange"][0]["hex"]
    assert decode(json_dumps(download))["item_2"].value == 4_500_000


async def test_an_unknown_text_readout_keeps_its_totals(hass, ports):
    lines = ["SN(5551234)", "X7(55512346)", "E1(0001234567)", "E2(0123456789)", "U(02301;02312)"]
    connect(ports, iec_meter(identification="/ABC5X1", lines=lines))
    entry = (await submit(hass, await try_meter(hass), {"next_step_id": "raw"}))["result"]
    download = json_dumps(await async_get_config_entry_diagnostics(hass, entry))
    masked = ["SN(0000000)", "X7(55500000)", "E1(0001234567)", "E2(0123000000)", "U(02301;02312)"]
    assert ("\\r\\n".join(masked) in download, "5551234" in download) == (True, False)
