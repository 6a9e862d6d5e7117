import asyncio
from datetime import timedelta

import pytest
from homeassistant.const import EVENT_CALL_SERVICE
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.exceptions import HomeAssistantError
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.guard import coordinator
from tests.support.entries import open_form, submit

from .devices import House, power_cut

LIMITS = {"preferred_limit": 5000, "normal_limit": 7000, "max_limit": 9000}
SERVICES = {
    "switch": ["turn_on", "turn_off"],
    "climate": ["set_hvac_mode", "set_temperature"],
    "water_heater": ["turn_on", "turn_off", "set_operation_mode", "set_temperature"],
    "number": ["set_value"],
}


class Home:
    """Loads that obey unless told otherwise, and a meter that reports what they draw."""

    interval = 2

    def __init__(self, hass):
        self.hass = hass
        self.base = 0
        self.is_silent = False
        self.deaf = set()
        self.broken = set()
        self.watts = {}
        self.guard = None
        self.calls = async_capture_events(hass, EVENT_CALL_SERVICE)
        for domain, names in SERVICES.items():
            for name in names:
                hass.services.async_register(domain, name, self._obey)
        self.report()

    def __getitem__(self, entity_id):
        return self.hass.states.get(entity_id).state

    def set(self, entity_id, state=None, **attributes):
        old = self.hass.states.get(entity_id)
        self.hass.states.async_set(
            entity_id, state or old.state, {**(old.attributes if old else {}), **attributes}
        )

    def report(self):
        shares = {
            e: float(self[e]) / 100 if e.startswith("number") else self[e] != "off"
            for e in self.watts
        }
        watts = self.base + sum(self.watts[e] * share for e, share in shares.items())
        if not self.is_silent:
            self.set(
                "sensor.power", str(watts / 1000), unit_of_measurement="kW", device_class="power"
            )

    async def run(self, seconds, base=None):
        self.base = self.base if base is None else base
        for _ in range(0, seconds, self.interval):
            self.report()
            await asyncio.sleep(self.interval)

    async def add_guard(self, **settings):
        form = {"power_sensor": "sensor.power", "restore_delay": 60, **LIMITS, **settings}
        self.guard = (await submit(self.hass, await open_form(self.hass, "guard"), form))["result"]
        # Setting a guard up brings the real switch component, with its actions.
        for domain in ("switch", "number"):
            for name in SERVICES[domain]:
                self._wrap(domain, name)

    async def try_load(self, entity, **settings):
        flows = self.hass.config_entries.subentries
        step = await flows.async_init((self.guard.entry_id, "load"), context={"source": "user"})
        step = await flows.async_configure(
            step["flow_id"], {"entity": entity, "power": 1000, **settings}
        )
        await self.hass.async_block_till_done()
        return step

    async def add_load(self, entity, state="on", attributes=None, **settings):
        self.set(entity, state, **attributes or {})
        self.watts[entity] = settings.get("power", 1000)
        assert (await self.try_load(entity, **settings))["type"] is FlowResultType.CREATE_ENTRY

    async def call(self, action, entity_id, **data):
        await self.hass.services.async_call(
            *action.split("."), {"entity_id": entity_id, **data}, True
        )
        await asyncio.sleep(0.1)

    async def power_cut(self, meanwhile=lambda: None):
        await power_cut(self.hass, self.guard, meanwhile)

    def _wrap(self, domain, name):
        real = self.hass.services.async_services_for_domain(domain)[name].job.target

        async def route(call):
            is_ours = "peak_guard" in str(call.data["entity_id"])
            await (real(call) if is_ours else self._obey(call))

        self.hass.services.async_register(domain, name, route)

    async def _obey(self, call):
        data = dict(call.data)
        if (entity_id := data.pop("entity_id")) in self.broken:
            raise HomeAssistantError
        if entity_id in self.deaf or self[entity_id] == "unavailable":
            return
        if call.service == "set_temperature":
            self.set(entity_id, **data)
        else:
            self.set(entity_id, str(next(iter(data.values()), call.service.removeprefix("turn_"))))


@pytest.fixture
def few_ticks(monkeypatch):
    """For long tests with steady readings: the guard decides at each reading in any case."""
    monkeypatch.setattr(coordinator, "_TICK", timedelta(seconds=30))


@pytest.fixture
def slow_meter(few_ticks, monkeypatch):
    """For tests of hours, in which no single second matters."""
    for site in (Home, House):
        monkeypatch.setattr(site, "interval", 10)


@pytest.fixture
async def bare_home(hass, clock, enable_custom_integrations):
    return Home(hass)


@pytest.fixture
async def home(bare_home):
    """A guard with a heater of 1 kW."""
    await bare_home.add_guard()
    await bare_home.add_load("switch.heater")
    return bare_home


@pytest.fixture
async def house(hass, clock, enable_custom_integrations, expected_logs, tmp_path):
    hass.config.config_dir = str(tmp_path)  # Templates write their blueprints there.
    expected_logs += ["did not follow the peak guard", "are missing or not currently available"]
    await (house := House(hass)).set_up()
    return house
