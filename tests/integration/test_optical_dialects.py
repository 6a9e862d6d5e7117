"""Optical meters that need more than one plain readout."""

import asyncio

import pytest

from custom_components.iec62056.metering import decode
from custom_components.iec62056.metering.model.connection import Checksum
from tests.support.entries import add_meter, restart, state, submit, try_meter
from tests.support.meters import connect, iec_meter, numbers

TOTALS = ["0.0.0(55512345)", "1.8.0(004417.25*kWh)"]
PRESENT = ["0.0.0(55512345)", "1.25(1.840*kW)", "32.25(231.2*V)", "31.25(3.10*A)", "1.8.0(1*kWh)"]
NEVA = {
    "600100FF": "(55512345)",
    "0F0880FF": "(003120.55,002010.30,001110.25,000000.00,000000.00)",
    "100700FF": "(00480.5)",
    "0C0700FF": "(229.40)",
    "0B0700FF": "(002.150)",
    "200700FF": "(01)",
}


def emh(**tables):
    return iec_meter(identification="/EMH4\\@01DMTZ00011B", lines=TOTALS, **tables)


async def test_an_emh_gives_volts_and_amps_from_its_second_table(hass, ports):
    wire = connect(ports, meter := emh(tables={"4": PRESENT}))
    entry = await add_meter(hass)
    shown = lambda: [state(hass, entry, key) for key in ("1.8.0", "1.7.0", "32.7.0", "31.7.0")]  # noqa: E731
    assert shown() == ["4417.25", "1840", "231.2", "3.10"]
    meter.tables.clear()
    await asyncio.sleep(100)
    assert shown() == ["4417.25", *["unknown"] * 3]
    await asyncio.sleep(500)
    meter.tables["4"] = PRESENT
    await asyncio.sleep(3400)
    assert (shown()[2], wire.written.count(b"/4!") < 20) == ("231.2", True)


@pytest.mark.parametrize(
    ("settings", "requests"),
    [
        ({"identification": "/EMH4\\@01ITZ", "lines": TOTALS}, 4),
        ({"identification": "/EMH4\\@01LZQJ", "lines": [*TOTALS, *PRESENT[1:4]]}, 0),
        ({"identification": "/ISK5MT174", "lines": TOTALS}, 0),
    ],
)
async def test_the_table_is_not_asked_for_in_vain(hass, ports, settings, requests):
    wire = connect(ports, iec_meter(**settings))
    entry = await add_meter(hass)
    await asyncio.sleep(3000)
    assert (wire.written.count(b"/4!"), entry.runtime_data.data.failures) == (requests, 0)


async def test_a_neva_is_asked_for_its_password(hass, ports):
    lines = [name + answer for name, answer in NEVA.items()]
    settings = {"read_command": "R1", "password": "00000000", "lines": lines, "mode": "-"}
    wire = connect(ports, iec_meter(identification="/TPC5NEVAMT123.2302", **settings))
    step = await try_meter(hass)
    assert (step["step_id"], step["errors"]) == ("password", {"base": "password_needed"})
    assert b"\x01P1" not in wire.written
    step = await submit(hass, step, {"password": "wrong"})
    assert (step["errors"], wire.written.count(b"\x01P1")) == ({"base": "wrong_password"}, 1)
    entry = (await submit(hass, step, {"password": "00000000"}))["result"]
    await restart(hass, entry)
    await asyncio.sleep(30)
    assert [state(hass, entry, key) for key in ("15.8.0", "12.7.0", "16.7.0")] == [
        "3120.55",
        "229.40",
        "480.5",
    ]
    assert (entry.title, "password" in entry.data) == ("Electricity meter", False)


def test_a_neva_that_sends_a_time_and_no_total():
    text = "/TPC5NEVAMT124.7109\n0F0880FF([261214130000]000010.00,000002.50,000000.00,000000.00)\n!"
    assert numbers(decode(text))["15.8.0"] == 12.5


async def test_an_energomeras_export(hass, ports):
    lines = ["ET0PE(510.20)(510.20)", "ET0PI(77.40)(77.40)"]
    settings = {"read_command": "R1", "lines": lines, "checksum": Checksum.SUM}
    connect(ports, iec_meter(identification="/EKT5CE303v11", **settings))
    assert state(hass, await add_meter(hass), "2.8.0") == "77.40"
