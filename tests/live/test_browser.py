"""The newest Home Assistant, through its frontend. Screenshots go to build/screenshots."""

import asyncio
import re
import shutil
from contextlib import asynccontextmanager
from itertools import count

import pytest
from playwright.async_api import async_playwright, expect

from custom_components.iec62056.metering.model.connection import Protocol
from custom_components.iec62056.metering.simulator.iec import IecLine
from custom_components.iec62056.metering.simulator.pulse import PulseBridge
from custom_components.iec62056.metering.simulator.push import PushLine
from scripts.live import household
from scripts.live.instance import PASSWORD, USERNAME, running
from tests.support.logs import warnings_about_us
from tests.support.meters import ROOT, iec_meter, sml_telegram, unknown_list
from tests.support.waiting import PATIENCE_SECONDS, until

# A group starts first, and runs one at a time.
pytestmark = pytest.mark.xdist_group("browser")
SHOTS = ROOT / "build/screenshots"
PATIENCE_MS = 1000 * PATIENCE_SECONDS
PAUSED = "was paused by the peak guard"
expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def frontend():
    async with running(household.CONFIGURATION) as instance, async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(viewport={"width": 1280, "height": 900}, locale="en-GB")
        page.set_default_timeout(PATIENCE_MS)
        await page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        try:
            await page.goto(instance.url)
            await page.locator("input[name=username]").fill(USERNAME)
            await page.locator("input[name=password]").fill(PASSWORD)
            await page.keyboard.press("Enter")
            await expect(page.locator("ha-sidebar")).to_be_visible()
            yield instance, page
        finally:
            await shoot(page, "last")
            await browser.close()


def our_warnings(instance):
    return warnings_about_us(instance.log.read_text())


async def is_recorded(instance, words):
    lines = await instance.command("logbook/get_events", start_time="2026-01-01T00:00:00Z")
    return any(words in line.get("message", "") for line in lines)


async def shoot(page, name):
    await asyncio.sleep(0.5)
    await page.screenshot(path=SHOTS / f"{name}.png")


async def press(page, name):
    await page.get_by_role("button", name=name).last.click()


async def finish_on_the_device_page(page):
    await press(page, re.compile("finish", re.IGNORECASE))
    await page.wait_for_url(re.compile("/config/devices/device/"))


async def expect_sensor(page, name, text):
    await expect(page.locator("hui-sensor-entity-row", has_text=name)).to_contain_text(text)


async def choose(page, instance, what):
    await page.goto(f"{instance.url}/config/integrations/dashboard/add?domain=iec62056")
    await press(page, "OK")
    await expect(page.get_by_text("What do you want to add?")).to_be_visible()
    await shoot(page, "menu")
    await page.locator("step-flow-menu").get_by_text(what, exact=True).click()


async def enter_port(page, device):
    # Until the list of ports has come, the field is a plain input, on which a click opens nothing.
    await page.locator("ha-selector-serial_port ha-generic-picker").click()
    await shoot(page, "picker")
    await page.get_by_text("Enter manually").click()
    await page.get_by_role("textbox", name="Port").fill(device)


async def test_adding_a_meter_gives_six_sensors(terminal):
    progress_was_seen = asyncio.Event()

    async def meter_that_waits(wire):
        wire.damage = lambda data: data * progress_was_seen.is_set()
        await IecLine(wire, [iec_meter()]).serve()

    device, _ = terminal(meter_that_waits, echo=True)
    async with frontend() as (instance, page):
        await choose(page, instance, "Meter")
        await enter_port(page, device)
        await shoot(page, "port")
        await press(page, "Submit")
        await expect(page.get_by_text("Finding and reading the meter")).to_be_visible()
        progress_was_seen.set()
        await shoot(page, "progress")
        await finish_on_the_device_page(page)
        shown = {"Voltage": ["231.0 V", "230.0 V", "230.0 V"], "Current": ["0.00 A"] * 3}
        for quantity, values in shown.items():
            for phase, value in enumerate(values, 1):
                await expect_sensor(page, f"{quantity} L{phase}", value)
        await shoot(page, "device")
        assert our_warnings(instance) == []


async def test_teaching_a_meter_that_is_not_understood(terminal):
    device, _ = terminal(lambda wire: PushLine(wire, unknown_list, 2400, 1).serve())
    async with frontend() as (instance, page):
        await choose(page, instance, "Meter")
        await enter_port(page, device)
        await press(page, "Submit")
        teach = page.locator("step-flow-menu").get_by_text("Name its numbers")
        await expect(teach).to_be_visible()
        await shoot(page, "not_understood")
        await teach.click()
        # Physics has filled the form in, once for each voltage and current, and for the power.
        for item in range(3, 10):
            await expect(page.locator("step-flow-form")).to_contain_text(f"item_{item}:")
            await page.wait_for_function(
                "([form, key]) => form.shadowRoot.querySelector('ha-form')?.data.register == key",
                arg=[await page.locator("step-flow-form").element_handle(), f"item_{item}"],
            )
            if item == 3:
                await shoot(page, "teach")
            await press(page, "Submit")
        await finish_on_the_device_page(page)
        await expect_sensor(page, "Voltage L2", "231.2 V")
        await shoot(page, "taught")
        assert our_warnings(instance) == []


async def test_adding_a_tibber_pulse_on_a_locked_meter():
    pushes = count()
    bridge = PulseBridge({1: lambda: sml_telegram(is_locked=True, seconds=next(pushes))})
    async with frontend() as (instance, page), bridge.serving() as url:
        await choose(page, instance, "Tibber Pulse")
        await page.get_by_role("textbox", name="Host").fill(url.removeprefix("http://"))
        await page.locator("step-flow-form input[type=password]").fill(bridge.password)
        await shoot(page, "pulse")
        await press(page, "Submit")
        await finish_on_the_device_page(page)
        await expect_sensor(page, "Head battery", "3.02 V")
        await shoot(page, "pulse_device")
        await page.goto(f"{instance.url}/config/repairs")
        await page.locator("ha-list-item-button", has_text="is locked by its PIN").click()
        await expect(page.get_by_text("Ask your grid operator")).to_be_visible()
        await shoot(page, "locked")
        assert our_warnings(instance) == []


async def test_adding_a_guard_and_a_load_that_it_then_pauses():
    async with frontend() as (instance, page), household.simulated(instance, Protocol.IEC) as ports:
        await instance.add_meter(ports[0], protocol="iec", scan_interval=1)
        await choose(page, instance, "Peak guard")
        await page.locator("step-flow-form input[type=number]").first.fill("6500")
        await shoot(page, "guard")
        await press(page, "Submit")
        await press(page, re.compile("finish", re.IGNORECASE))

        await page.goto(f"{instance.url}/config/integrations/integration/iec62056")
        await press(page, "Add load")
        await page.locator("step-flow-form ha-entity-picker").first.click()
        await page.keyboard.type("Boiler", delay=50)
        await page.locator("ha-picker-combo-box").get_by_text("Boiler", exact=True).first.click()
        await page.locator("step-flow-form input[type=number]").first.fill("2000")
        await shoot(page, "load")
        await press(page, "Submit")
        await press(page, "Finish")
        await shoot(page, "integration")

        await instance.rest("services/input_boolean/turn_on", {"entity_id": "input_boolean.oven"})
        # A page that opens just as the first event of a kind is being stored never shows it:
        # Home Assistant looks the kind up before that commit, and the rows after it.
        await until(lambda: is_recorded(instance, PAUSED))
        # The page draws only the newest lines, so it is narrowed to the load's.
        await page.goto(
            f"{instance.url}/logbook?entity_id=input_boolean.boiler,sensor.boiler_state"
        )
        await expect(page.get_by_text(PAUSED).first).to_be_visible()
        await shoot(page, "logbook")
        assert (await instance.rest("states/input_boolean.boiler"))["state"] == "off"
        assert our_warnings(instance) == []
