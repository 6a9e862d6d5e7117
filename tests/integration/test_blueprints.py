import asyncio
import shutil

import pytest
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import async_capture_events

from tests.support.entries import entity_id
from tests.support.meters import ROOT, SIX


@pytest.fixture
def use(hass, entry, tmp_path):
    async def use(blueprint, keys, variables):
        hass.config.config_dir = str(tmp_path)
        shutil.copytree(ROOT / "blueprints", tmp_path / "blueprints")
        action = {"event": "alarm", "event_data": {name: f"{{{{ {name} }}}}" for name in variables}}
        inputs = {"sensors": [entity_id(hass, entry, key) for key in keys], "actions": [action]}
        config = {"use_blueprint": {"path": f"iec62056/{blueprint}.yaml", "input": inputs}}
        assert await async_setup_component(hass, "automation", {"automation": config})
        return async_capture_events(hass, "alarm")

    return use


@pytest.mark.parametrize(
    ("volts", "problems"), [(0, ["lost"]), (200, ["low"]), (260, ["high"]), (250, [])]
)
async def test_voltage(use, meter, volts, problems):
    alarms = await use("phase_voltage", SIX[:3], ["phase", "volts", "problem"])
    meter.lines.set("52.7", f"{volts}*V")
    await asyncio.sleep(400)
    phase = "Electricity meter Voltage L2"
    assert [each.data for each in alarms] == [
        {"phase": phase, "volts": volts, "problem": p} for p in problems
    ]


async def test_an_unreadable_meter_is_no_lost_phase(use, ports, failures_expected):
    alarms = await use("phase_voltage", SIX[:3], ["problem"])
    ports.unplug()
    await asyncio.sleep(400)
    assert alarms == []


@pytest.mark.parametrize(("amperes", "count"), [(23, 1), (-23, 1), (22, 0)])
async def test_current(use, meter, amperes, count):
    alarms = await use("phase_current", SIX[3:], ["amperes"])
    meter.lines.set("71.7", f"{amperes}*A")
    await asyncio.sleep(400)
    assert [each.data for each in alarms] == [{"amperes": amperes}] * count
