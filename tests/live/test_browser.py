"""The newest Home Assistant, through its frontend.

The last page goes to build/screenshots. With SCREENSHOTS=1, every step's page does.
"""

import asyncio
import os
import re
import shutil
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from playwright.async_api import async_playwright, expect

from custom_components.iec62056.metering.model.connection import Protocol
from custom_components.iec62056.metering.simulator.iec import IecLine
from custom_components.iec62056.metering.simulator.pulse import PulseBridge
from custom_components.iec62056.metering.simulator.push import PushLine, p1_telegram
from scripts.live import household
from scripts.live.instance import HOME, PASSWORD, USERNAME, running
from tests.support.logs import warnings_about_us
from tests.support.meters import DUTCH_LINES, ROOT, Readout, iec_meter, sml_telegram, unknown_list
from tests.support.waiting import PATIENCE_SECONDS, until

# A group starts first, and runs one test at a time. Two browsers keep two cores busy.
FIRST_BROWSER, SECOND_BROWSER = map(pytest.mark.xdist_group, ("first browser", "second browser"))
SHOTS = ROOT / "build/screenshots"
PATIENCE_MS = 1000 * PATIENCE_SECONDS
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 390, "height": 844}
PAUSED = "was paused by the peak guard"
SIX_LINES = [f"{12 + 20 * n}.7.0(231.{n}*V)\r\n{11 + 20 * n}.7.0(1.50*A)" for n in (1, 2, 3)]
HAS_A_BAR = "chart => chart.data?.some(each => each.data?.some(bar => (bar.value ?? bar)[1] > 0))"
COUNT_CLICKS = "window.clicks = 0; addEventListener('pointerdown', () => window.clicks++, true)"
BROWSER_FLAGS = [
    "--disable-gpu",  # Without a graphics card, Chromium would emulate one.
    # This keeps the browser offline. Playwright's routing would also turn the cache off.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
]
expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def frontend():
    # It is around noon there, so that no test crosses midnight.
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+}"
    configuration = household.CONFIGURATION | {"homeassistant": HOME | {"time_zone": zone}}
    async with running(configuration) as instance, async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=BROWSER_FLAGS
        )
        page = await browser.new_page(
            viewport=DESKTOP,
            locale="en-GB",
            timezone_id=zone,
            reduced_motion="reduce",
            service_workers="block",
        )
        page.set_default_timeout(PATIENCE_MS)
        try:
            await page.goto(instance.url)
            await page.locator("input[name=username]").fill(USERNAME)
            await page.locator("input[name=password]").fill(PASSWORD)
            await page.keyboard.press("Enter")
            await expect(page.locator("ha-sidebar")).to_be_visible()
            yield instance, page
        finally:
            await page.screenshot(path=SHOTS / "last.png")
            await browser.close()


def our_warnings(instance):
    return warnings_about_us(instance.log.read_text())


async def is_recorded(instance, words):
    lines = await instance.command("logbook/get_events", start_time="2026-01-01T00:00:00Z")
    return any(words in line.get("message", "") for line in lines)


async def shoot(page, name, *, on_a_phone_too=False):
    await asyncio.sleep(0.5)
    if not os.environ.get("SCREENSHOTS"):
        return
    await page.screenshot(path=SHOTS / f"{name}.png")
    if on_a_phone_too:
        await page.set_viewport_size(PHONE)
        await shoot(page, f"{name}_phone")
        await page.set_viewport_size(DESKTOP)


async def press(page, name):
    await page.get_by_role("button", name=re.compile(name)).last.click()


async def skip_the_dashboard(page, instance):
    await expect(page.get_by_text("This will be added")).to_be_visible()
    await open_device(page, instance, "_status")


async def follow_the_link_to_the_dashboard(page):
    await page.get_by_role("link", name="Open the dashboard").click()
    await page.wait_for_url(re.compile("/energy"))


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


async def open_device(page, instance, ending):
    entities = await instance.command("config/entity_registry/list")
    device = next(e["device_id"] for e in entities if e["entity_id"].endswith(ending))
    await page.goto(f"{instance.url}/config/devices/device/{device}")


async def expect_to_be_found(page, instance):
    await page.goto(f"{instance.url}/config/integrations/dashboard")
    await press(page, "Add integration")
    dialog = page.locator("dialog-add-integration")
    # The search finds a word only if that word begins in the first twenty characters.
    for words in ("P1", "HAN", "Linky", "meter", "smart meter", "IEC 62056"):
        await dialog.locator("input").fill("nothing has this name")
        await expect(dialog.get_by_text("Smart meter P1/HAN")).to_be_hidden()
        await dialog.locator("input").fill(words)
        if words == "meter":  # Only five matches are listed at first.
            await dialog.get_by_text(re.compile(r"Show \d+ more")).click()
        await expect(dialog.get_by_text("Smart meter P1/HAN")).to_be_visible()


async def has_notification(instance, words):
    return any(words in n["message"] for n in await instance.command("persistent_notification/get"))


@FIRST_BROWSER
async def test_from_the_port_to_a_bar_in_the_energy_dashboard(terminal):
    progress_was_seen = asyncio.Event()
    billing = f"0.1.2*1({datetime.now(UTC) - timedelta(days=9):%y%m%d}0000)"
    totals = ["C.1.0(55512345)", "1.8.0(005090.000*kWh)", billing, "1.8.0*1(005000.000*kWh)"]
    meter = iec_meter(identification="/SIM5HOUSE", lines=[*totals, *SIX_LINES], read_command="R1")

    async def meter_that_waits(wire):
        wire.damage = lambda data: data * progress_was_seen.is_set()
        await IecLine(wire, [meter]).serve()

    device, _ = terminal(meter_that_waits, echo=True)
    async with frontend() as (instance, page):
        await choose(page, instance, "Meter")
        await enter_port(page, device)
        await shoot(page, "port")
        await press(page, "Submit")
        await expect(page.get_by_text(re.compile("Listening for a|Asking the"))).to_be_visible()
        progress_was_seen.set()
        await expect(page.get_by_text("This will be added: Energy import")).to_be_visible()
        await press(page, "Submit|Next")
        await expect(page.get_by_text("The first bar appears shortly after")).to_be_visible()
        await household.add_first_hour(instance, ["sensor.electricity_meter_energy_import"])
        await page.locator("step-flow-form ha-selector-boolean ha-switch").click()
        await shoot(page, "history", on_a_phone_too=True)
        await press(page, "Submit")
        await until(lambda: has_notification(instance, "were imported"))
        await follow_the_link_to_the_dashboard(page)
        await page.reload()
        await page.locator("hui-energy-period-selector").get_by_label("Previous").first.click()
        chart = page.locator("hui-energy-usage-graph-card ha-chart-base").first
        await page.wait_for_function(HAS_A_BAR, arg=await chart.element_handle())
        await shoot(page, "imported")

        await open_device(page, instance, "_status")
        shown = {"Voltage": ["231.1 V", "231.2 V", "231.3 V"], "Current": ["1.50 A"] * 3}
        for quantity, values in shown.items():
            for phase, value in enumerate(values, 1):
                await expect_sensor(page, f"{quantity} L{phase}", value)
        await expect_sensor(page, "Status", "OK")
        await shoot(page, "device", on_a_phone_too=True)
        assert our_warnings(instance) == []


@FIRST_BROWSER
async def test_from_add_integration_to_two_priced_tariffs_and_gas(terminal):
    lines = Readout(DUTCH_LINES)
    device, _ = terminal(
        lambda wire: PushLine(wire, lambda: p1_telegram("/SIM5P1", lines), 115200, 1).serve()
    )
    async with frontend() as (instance, page):
        await page.goto(f"{instance.url}/config/integrations/dashboard")
        await expect(page.get_by_role("button", name="Add integration")).to_be_visible()
        await page.evaluate(COUNT_CLICKS)
        await press(page, "Add integration")
        dialog = page.locator("dialog-add-integration")
        await dialog.locator("input").fill("smart meter")
        await dialog.get_by_text("Smart meter P1/HAN").click()
        await page.locator("step-flow-menu").get_by_text("Meter", exact=True).click()
        await enter_port(page, device)
        await press(page, "Submit")
        await expect(page.get_by_text("Price per kWh, off-peak")).to_be_visible()
        prices = page.locator("step-flow-form input[type=number]")
        for index, price in ((0, "0.20"), (1, "0.30"), (3, "1.50")):
            await prices.nth(index).click()
            await page.keyboard.type(price)
        await shoot(page, "prices", on_a_phone_too=True)
        await press(page, "Submit")
        await expect(page.get_by_text("The first bar appears shortly after")).to_be_visible()
        await shoot(page, "added", on_a_phone_too=True)

        lines.set("1-0:1.8.1", "000101.500*kWh")
        lines.set("1-0:1.8.2", "000201.750*kWh")
        lines.set("0-1:24.2.1", "261218130000W)(00752.125*m3")
        await asyncio.sleep(2)
        entry = (await instance.command("config_entries/get", domain="iec62056"))[0]["entry_id"]
        await instance.flow(entry, {"scan_interval": 0, "every_push": True}, kind="options/flow")

        async def is_priced():
            return float((await instance.rest("states/sensor.gas_meter_total_cost"))["state"]) > 0

        await until(is_priced)
        await instance.rest("services/recorder/finish_the_hour", {})
        await follow_the_link_to_the_dashboard(page)
        # Entering the port by hand takes the clicks that picking it from the list takes.
        assert await page.evaluate("window.clicks") <= 12
        await page.reload()
        # 1 kWh at 0.20, 1.5 kWh at 0.30, and 2 m³ at 1.50.
        await expect(page.locator("hui-energy-sources-table-card").first).to_contain_text("3.65")
        await shoot(page, "energy", on_a_phone_too=True)
        await open_device(page, instance, "_status")
        await expect_sensor(page, "Power import", "1,250 W")
        await shoot(page, "p1_device", on_a_phone_too=True)
        assert our_warnings(instance) == []


@SECOND_BROWSER
async def test_a_report_and_then_a_meter_that_is_not_understood(terminal):
    async def meter_that_only_identifies_itself(wire):
        wire.damage = lambda data: data * data.startswith(b"/")
        await IecLine(wire, [iec_meter(identification="/ABC5<b>*X1*")]).serve()

    mute, _ = terminal(meter_that_only_identifies_itself)
    device, _ = terminal(lambda wire: PushLine(wire, unknown_list, 2400, 1).serve())
    async with frontend() as (instance, page):
        await expect_to_be_found(page, instance)
        await choose(page, instance, "Meter")
        await enter_port(page, mute)
        await press(page, "Submit")
        await expect(page.get_by_text("Asking the meter (IEC 62056-21")).to_be_visible()
        await shoot(page, "progress")
        await expect(page.get_by_text("The meter identified itself as /ABC5")).to_be_visible()
        await shoot(page, "failed", on_a_phone_too=True)
        await page.get_by_text("Report of this search").click()
        await expect(page.locator("step-flow-form pre")).to_contain_text(
            "no_data, local port, version 0."
        )
        await shoot(page, "report", on_a_phone_too=True)

        await choose(page, instance, "Meter")
        await enter_port(page, device)
        await press(page, "Submit")
        teach = page.locator("step-flow-menu").get_by_text("Assign the numbers yourself")
        await expect(teach).to_be_visible()
        await shoot(page, "not_understood")
        await teach.click()
        # The form holds a guess, once for each voltage and current, and for the power.
        form = page.locator("step-flow-form")
        for item in range(3, 10):
            await page.wait_for_function(
                "([form, key]) => form.shadowRoot.querySelector('ha-form')?.data.register == key",
                arg=[await form.element_handle(), f"item_{item}"],
            )
            if item == 5:
                await shoot(page, "teach", on_a_phone_too=True)
            await press(page, "Next")
            await expect(form).not_to_contain_text(f"item_{item}:")
        await expect(page.get_by_text("Which register is the energy total?")).to_be_visible()
        await shoot(page, "teach_total")
        await form.locator("ha-selector-select").click()
        await form.get_by_text("item_2: 4500000").last.click()
        await form.locator("input[type=number]").first.fill("4500")
        await press(page, "Next")
        await expect(form).to_contain_text("Energy import: 4500.000 kWh")
        await shoot(page, "teach_summary")
        await press(page, "Submit")
        await skip_the_dashboard(page, instance)
        await expect_sensor(page, "Voltage L2", "231.2 V")
        await shoot(page, "assigned")
        assert ["search for a meter" in each for each in our_warnings(instance)] == [True]


@FIRST_BROWSER
async def test_adding_a_tibber_pulse_on_a_locked_meter():
    pushes = count()
    bridge = PulseBridge({1: lambda: sml_telegram(is_locked=True, seconds=next(pushes))})
    async with frontend() as (instance, page), bridge.serving() as url:
        await choose(page, instance, "Tibber Pulse")
        await page.get_by_role("textbox", name="Host").fill(url.removeprefix("http://"))
        await page.locator("step-flow-form input[type=password]").fill(bridge.password)
        await shoot(page, "pulse")
        await press(page, "Submit")
        await skip_the_dashboard(page, instance)
        await expect_sensor(page, "Head battery", "3.02 V")
        await shoot(page, "pulse_device")
        await page.goto(f"{instance.url}/config/repairs")
        await page.locator("ha-list-item-button", has_text="is locked by its PIN").click()
        await expect(page.get_by_text("Ask your grid operator")).to_be_visible()
        await shoot(page, "locked")
        assert our_warnings(instance) == []


@SECOND_BROWSER
async def test_adding_a_guard_and_a_load_that_it_then_pauses():
    async with frontend() as (instance, page), household.simulated(instance, Protocol.IEC) as ports:
        await instance.rest(
            "services/input_number/set_value", {"entity_id": household.CAR, "value": 0}
        )
        await instance.add_meter(ports[0], protocol="iec", scan_interval=1)
        await choose(page, instance, "Peak guard")
        await page.locator("step-flow-form input[type=number]").first.fill("6500")
        await shoot(page, "guard")
        await press(page, "Submit")
        await expect(page.get_by_text("Fixed priority")).to_be_visible()
        await page.locator("step-flow-form ha-entity-picker").first.click()
        await page.keyboard.type("Boiler", delay=50)
        await page.locator("ha-picker-combo-box").get_by_text("Boiler", exact=True).first.click()
        await expect(page.locator("ha-picker-combo-box")).to_be_hidden()
        await expect(page.locator("step-flow-form ha-entity-picker").first).to_contain_text(
            "Boiler"
        )
        await page.locator("step-flow-form input[type=number]").first.fill("2000")
        await shoot(page, "load")
        await expect(page.get_by_text("Switch that stops the charger")).to_be_hidden()
        await press(page, "Submit")
        await press(page, "Finish")
        await shoot(page, "integration")

        await instance.rest("services/input_boolean/turn_on", {"entity_id": "input_boolean.oven"})
        # A page that opens just as the first event of a kind is being stored never shows it:
        # Home Assistant looks the kind up before that commit, and the rows after it.
        await until(lambda: is_recorded(instance, PAUSED))
        # The page draws only the newest lines, so it is narrowed to the load's.
        await page.goto(f"{instance.url}/logbook?entity_id=input_boolean.boiler")
        await expect(page.get_by_text(PAUSED).first).to_be_visible()
        await shoot(page, "logbook")
        assert (await instance.rest("states/input_boolean.boiler"))["state"] == "off"

        await open_device(page, instance, "_headroom")
        await expect_sensor(page, "Loads held back", "1")
        await expect(page.get_by_text("Boiler: Not enough headroom").first).to_be_visible()
        await shoot(page, "guard_device", on_a_phone_too=True)

        await page.goto(f"{instance.url}/config/integrations/integration/iec62056")
        await press(page, "Add load")
        await page.locator("step-flow-form ha-selector-select").first.click()
        await page.locator("step-flow-form").get_by_text("Car charger", exact=True).last.click()
        await expect(page.get_by_text("Switch that stops the charger").first).to_be_visible()
        await expect(page.get_by_text("Target temperature")).to_be_hidden()
        await shoot(page, "charger", on_a_phone_too=True)
        assert our_warnings(instance) == []
