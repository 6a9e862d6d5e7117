"""What a user can send when a meter cannot be added or read."""

import asyncio
import logging
import random
import re

import pytest
from homeassistant.data_entry_flow import FlowResultType

from custom_components.iec62056.metering import MeterError, decode
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import open_form, try_meter
from tests.support.meters import (
    P1_LINES,
    aidon_list,
    connect,
    connect_pusher,
    iec_meter,
    numbers,
    sml_telegram,
)
from tests.support.ports import DEVICE


def report_in(step):
    shown = step["description_placeholders"]["report"]
    assert shown.count("```") == 2
    return shown.split("```")[1].strip()


async def test_a_meter_that_only_identifies_itself(hass, ports, caplog):
    wire = connect(ports, iec_meter(identification="/ISK5MT174-55512345"))
    wire.damage = lambda data: data if data.startswith(b"/") else b""
    step = await try_meter(hass)
    report = report_in(step)
    assert (
        "identified itself as `/ISK5MT174-00000000`" in step["description_placeholders"]["report"]
    )
    title, first = report.splitlines()[:2]
    versions = r"version \d+\.\d+\.\d+, Home Assistant 20\S+"
    assert re.fullmatch(f"iec62056 report: no_data, local port, {versions}", title)
    assert first == "  0.0 s  try 9600 Bd 8N1: nothing came back"
    assert re.search(r'3\.\d s  sent 5 bytes at 300 Bd, text "/\?!\\r\\n"', report)
    assert (report in caplog.text, "55512345" in caplog.text) == (True, False)


async def test_decode_reads_the_report_and_its_log_line(hass, ports, caplog):
    connect_pusher(ports, lambda: p1_telegram("/SIM5P1", P1_LINES), 115200)
    step = await try_meter(hass, protocol="han", baud_rate=115200)
    assert step["errors"] == {"base": "other_protocol"}
    for text in (report_in(step), caplog.text):
        assert numbers(decode(text))["1.8.1"] == 100.5
        assert "4530303132333435363738" not in text


@pytest.mark.parametrize("message", [sml_telegram, lambda: han_frame(aidon_list())])
async def test_binary_frames_are_masked_and_decode(hass, ports, message):
    connect_pusher(ports, message, 9600)
    report = report_in(await try_meter(hass, protocol="p1", baud_rate=9600))
    reading, sent = decode(report), decode(message())
    assert (reading["32.7.0"].value, reading.serial != sent.serial) == (sent["32.7.0"].value, True)


async def test_a_damaged_binary_frame_is_left_out(hass, ports):
    connect_pusher(ports, lambda: han_frame(aidon_list())[:-3] + b"\0\0\x7e")
    report = report_in(await try_meter(hass))
    assert ("unreadable" in report, "7359990" in report, "37333539" in report) == (
        True,
        False,
        False,
    )


async def test_endless_markup_is_shown_as_bounded_text(hass, ports):
    text = b"/ABC5``` <img src=x> [a](b) {report}\r\n" * 40
    connect_pusher(ports, lambda: text, 9600, 2)
    step = await try_meter(hass)
    report = report_in(step)
    assert (len(report) < 9000, re.search("[`<>]", report)) == (True, None)
    assert step["description_placeholders"]["report"].count("`") == 8
    with pytest.raises(MeterError):
        decode(report)


async def test_a_dead_port_and_a_missing_port(hass, ports, caplog):
    ports.plug(DEVICE)
    report = report_in(await try_meter(hass))
    assert len(report.splitlines()) <= 52
    with pytest.raises(ValueError, match="nothing readable came back"):
        decode(report)
    step = await try_meter(hass, "/dev/none")
    assert (step["description_placeholders"]["report"], "port_missing" in caplog.text) == ("", True)


async def test_junk_after_every_request_is_not_blamed_on_an_m_bus(hass, ports):
    async def answer_with_junk(wire):
        chance, seen = random.Random(1), 0
        while True:
            await asyncio.sleep(0.3)
            if seen != (seen := len(wire.written)):
                wire.deliver(chance.randbytes(12))

    ports.run(answer_with_junk(ports.plug(DEVICE)))
    assert (await try_meter(hass))["errors"] == {"base": "garbled"}


async def test_debug_logging_reports_each_failed_poll(hass, entry, wire, caplog, failures_expected):
    caplog.set_level(logging.DEBUG, "custom_components.iec62056")
    wire.damage = lambda data: data.replace(b"000052.337", b"000052.338")
    await asyncio.sleep(200)
    reports = [r.getMessage() for r in caplog.records if "report: bad_checksum" in r.getMessage()]
    assert len(reports) == entry.runtime_data.data.failures > 1
    assert ("52.338*kWh" in reports[0], entry.data["serial"] in reports[0]) == (True, False)


async def test_the_progress_names_each_stage_and_ends_with_the_dialog(hass, ports):
    wire, flows, seen = ports.plug(DEVICE), hass.config_entries.flow, []
    step = await flows.async_configure(
        (await open_form(hass, "meter"))["flow_id"], {"device": DEVICE}
    )
    for _ in range(20):
        assert step["type"] is FlowResultType.SHOW_PROGRESS
        seen.append(step["progress_action"] + step["description_placeholders"]["details"])
        await asyncio.sleep(1)
        step = await flows.async_configure(step["flow_id"])
    assert list(dict.fromkeys(seen))[:4] == [
        "search",
        "listen",
        "ask (IEC 62056-21, 300 Bd)",
        "ask (M-Bus, 2400 Bd)",
    ]
    flows.async_abort(step["flow_id"])
    written = bytes(wire.written)
    await asyncio.sleep(60)
    assert wire.written == written
