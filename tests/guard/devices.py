"""Loads that are real entities of Home Assistant, in place of bare states."""

import asyncio

from homeassistant.components.water_heater import WaterHeaterEntity, WaterHeaterEntityFeature
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import issue_registry as ir
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import setup_test_component_platform

from custom_components.iec62056.guard.estimates import forget_estimates
from custom_components.iec62056.guard.switching.paused_loads import PausedLoads
from custom_components.iec62056.guard.switching.switcher import LOAD_SWITCHER, LoadSwitcher
from tests.support.entries import open_form, submit
from tests.support.stored import drop_pending_save

SWITCH, ROOM, TANK, BLIND_TANK = (
    "switch.plug",
    "climate.room",
    "water_heater.tank",
    "water_heater.blind",
)
DIMMER, CHARGER = "number.dimmer", "number.charger"


class Tank(WaterHeaterEntity):
    """A blind one shows its mode whether it is on or off, as MELCloud's does."""

    _attr_temperature_unit = _attr_native_temperature_unit = "°C"
    _attr_should_poll = False
    _attr_supported_features = (
        WaterHeaterEntityFeature.ON_OFF | WaterHeaterEntityFeature.OPERATION_MODE
    )

    def __init__(self, name, modes):
        self._attr_name, self._attr_operation_list = name, modes
        self._attr_current_operation = "eco"
        self.is_on, self.is_broken = True, False

    async def async_turn_on(self):
        await self._switch(is_on=True)

    async def async_turn_off(self):
        await self._switch(is_on=False)

    async def async_set_operation_mode(self, operation_mode):
        await self._switch(is_on=operation_mode != "off")

    async def _switch(self, *, is_on):
        if self.is_broken:
            raise HomeAssistantError
        self.is_on = is_on
        if "off" in self.operation_list:
            self._attr_current_operation = "eco" if is_on else "off"
        self.async_write_ha_state()


def _number(name, most, unit):
    sets = {"action": "input_number.set_value", "entity_id": f"input_number.{name}"}
    return {
        "name": name,
        "state": f"{{{{ states('input_number.{name}') }}}}",
        "set_value": sets | {"data": {"value": "{{ value }}"}},
        "min": 0,
        "max": most,
        "step": 1,
        "unit_of_measurement": unit,
    }


# The plug's relay obeys unless it is deaf, and `shown` is what its last poll has seen.
_PLUG = {
    "name": "plug",
    "unique_id": "plug",
    "state": "{{ is_state('input_boolean.shown', 'on') }}",
    "availability": "{{ is_state('input_boolean.reach', 'on') }}",
    **{
        action: [
            {"condition": "state", "entity_id": "input_boolean.deaf", "state": "off"},
            {"action": f"input_boolean.{action}", "entity_id": "input_boolean.relay"},
        ]
        for action in ("turn_on", "turn_off")
    },
}
CONFIGURATION = {
    "homeassistant": {},
    "input_boolean": {
        name: {"initial": name != "deaf"} for name in ("relay", "shown", "reach", "deaf", "element")
    },
    "input_number": {
        "dimmer": {"min": 0, "max": 100, "initial": 80},
        "charger": {"min": 0, "max": 32, "initial": 16},
    },
    "template": [
        {"switch": [_PLUG], "number": [_number("dimmer", 100, "%"), _number("charger", 32, "A")]}
    ],
    "climate": {
        "platform": "generic_thermostat",
        "name": "room",
        "heater": "input_boolean.element",
        "target_sensor": "sensor.room",
        "target_temp": 21,
        "initial_hvac_mode": "heat",
        "away_temp": 16,
        "sleep_temp": 18,
    },
    "water_heater": {"platform": "test"},
    "switch": {"platform": "group", "name": "plugs", "entities": [SWITCH]},
    "group": {"loads": {"entities": [SWITCH]}},
    "scene": [{"name": "night", "entities": {SWITCH: "off", TANK: "off"}}],
}


class House:
    """Reports its power every `interval` seconds."""

    interval = 2

    def __init__(self, hass):
        self.hass = hass
        self.base = 0
        self.poll_seconds = 0
        self.tanks = {TANK: Tank("tank", ["eco", "off"]), BLIND_TANK: Tank("blind", ["eco"])}
        self.loads = []
        self.guard = None
        self._seconds = 0

    async def set_up(self):
        setup_test_component_platform(self.hass, "water_heater", self.tanks.values())
        self.set("sensor.room", 20, "°C")
        for domain in CONFIGURATION:
            assert await async_setup_component(self.hass, domain, CONFIGURATION)
        await self.hass.async_block_till_done()
        self.set("sensor.power", 0, "W")

    def set(self, entity_id, state, unit):
        self.hass.states.async_set(entity_id, state, {"unit_of_measurement": unit})

    def __getitem__(self, entity_id):
        return self.hass.states.get(entity_id).state

    def setting(self, load):
        """Return what a load really has, whatever it shows."""
        if load == ROOM:
            return self[ROOM] != "off" and self.hass.states.get(ROOM).attributes["temperature"]
        if load in (DIMMER, CHARGER):
            return float(self[load])
        return self["input_boolean.relay"] == "on" if load == SWITCH else self.tanks[load].is_on

    def watts(self, load):
        if load == ROOM:
            return 1000 * (self["input_boolean.element"] == "on")
        return self.setting(load) * {DIMMER: 10, CHARGER: 230}.get(load, 1000)

    async def add_guard(self, *loads, **settings):
        limits = {"preferred_limit": 5000, "normal_limit": 7000, "max_limit": 9000}
        form = {"power_sensor": "sensor.power", "restore_delay": 60, **limits, **settings}
        self.guard = (await submit(self.hass, await open_form(self.hass, "guard"), form))["result"]
        for load in loads:
            await self.add_load(load)

    async def add_load(self, entity, **settings):
        flows = self.hass.config_entries.subentries
        step = await flows.async_init((self.guard.entry_id, "load"), context={"source": "user"})
        form = {"entity": entity, "power": 1000, **settings}
        assert (await flows.async_configure(step["flow_id"], form))["type"] == "create_entry"
        await self.hass.async_block_till_done()
        self.loads.append(entity)

    async def call(self, action, **data):
        await self.hass.services.async_call(*action.split("."), data, True)
        await asyncio.sleep(0.1)

    async def run(self, seconds, base=None):
        self.base = self.base if base is None else base
        for _ in range(0, seconds, self.interval):
            self.set("sensor.power", self.base + sum(map(self.watts, self.loads)), "W")
            await asyncio.sleep(1)
            self._seconds += self.interval
            is_due = self._seconds % (self.poll_seconds or 2) == 0
            if is_due and self["input_boolean.shown"] != self["input_boolean.relay"]:
                await self.call("input_boolean.toggle", entity_id="input_boolean.shown")
            await asyncio.sleep(self.interval - 1)


async def power_cut(hass, guard, meanwhile=lambda: None):
    """Lose all but what is in storage."""
    old = hass.data[LOAD_SWITCHER]
    for task in old._tasks.values():
        task.cancel()
    if old._cancel_save_retry:
        old._cancel_save_retry()
    drop_pending_save(old.paused_loads._file)
    old.paused_loads = PausedLoads(hass)
    await hass.config_entries.async_unload(guard.entry_id)
    forget_estimates(hass, guard.entry_id)
    ir.async_delete_issue(hass, "iec62056", "cannot_save")  # It is not persistent.
    meanwhile()
    hass.data[LOAD_SWITCHER] = LoadSwitcher(hass)
    await hass.data[LOAD_SWITCHER].async_load()
    await hass.config_entries.async_setup(guard.entry_id)
