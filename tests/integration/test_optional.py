"""A release of Home Assistant or serialx removes a name that an optional feature uses."""

import asyncio
import sys
from importlib import import_module
from types import ModuleType

import pytest
from homeassistant.config_entries import ConfigEntryState
from homeassistant.exceptions import ServiceValidationError
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from tests.support.entries import add_meter, issues, restart, state
from tests.support.meters import SIX, connect, iec_meter
from tests.support.stored import VERSION_1

OURS, RECORDER = f"custom_components.{DOMAIN}", "homeassistant.components.recorder"
RFC2217 = "serialx.platforms.serial_rfc2217"


@pytest.fixture
def remove(monkeypatch, expected_logs):
    """Delete a name, and have some of our modules imported again."""
    expected_logs.append("does not work with this Home Assistant")

    def remove(path, *our_modules):
        module, _, name = path.rpartition(".")
        for each in our_modules:
            import_module(f"{OURS}.{each}")
        for loaded in list(sys.modules):
            if loaded.startswith(tuple(f"{OURS}.{each}" for each in our_modules)):
                parent, _, child = loaded.rpartition(".")
                if parent in sys.modules:
                    monkeypatch.delattr(sys.modules[parent], child, raising=False)
                monkeypatch.delitem(sys.modules, loaded)
        # A copy lacks the name, since Home Assistant's own code still needs it.
        changed = ModuleType(module)
        vars(changed).update({k: v for k, v in vars(import_module(module)).items() if k != name})
        monkeypatch.setitem(sys.modules, module, changed)

    return remove


def six_values(hass, entry):
    return [float(state(hass, entry, key)) for key in SIX]


async def assert_history_is_off(hass, entry):
    assert six_values(hass, entry) == [231, 230, 230, 0, 0, 0]
    assert list(issues(hass)) == ["statistics_off"]
    with pytest.raises(ServiceValidationError, match="Update the integration"):
        await hass.services.async_call(
            DOMAIN, "import_history", {"config_entry_id": entry.entry_id}, blocking=True
        )


@pytest.mark.parametrize(
    "name",
    [
        f"{RECORDER}.is_entity_recorded",
        f"{RECORDER}.models.StatisticMeanType",
        "homeassistant.helpers.recorder.get_instance",
    ],
)
async def test_a_name_of_the_recorder(recorder_mock, hass, wire, remove, name):
    remove(name, "meter.statistics")
    await assert_history_is_off(hass, await add_meter(hass))


async def test_a_name_of_serialx_stops_only_rfc_2217(hass, ports, wire, remove, failures_expected):
    url = "rfc2217://127.0.0.1:1"
    (other := iec_meter()).lines.set("C.1.0", "77")
    connect(ports, other, device=url)
    networked = await add_meter(hass, url)
    remove(f"{RFC2217}.types.SetControlCmd", "metering.links.rfc2217")
    await restart(hass, networked)
    assert six_values(hass, await add_meter(hass)) == [231, 230, 230, 0, 0, 0]
    assert (state(hass, networked, "32.7.0"), list(issues(hass))) == (
        "unavailable",
        ["port_unsupported"],
    )


async def test_a_name_of_the_usb_integration(hass, wire, monkeypatch):
    monkeypatch.delattr("homeassistant.components.usb.async_get_serial_port_consumers")
    assert six_values(hass, await add_meter(hass)) == [231, 230, 230, 0, 0, 0]


@pytest.mark.parametrize(
    ("name", "module", "issue", "guard_state"),
    [
        (
            "homeassistant.helpers.event.async_track_state_report_event",
            "guard.coordinator",
            "guard_off",
            ConfigEntryState.SETUP_ERROR,
        ),
        (
            "homeassistant.helpers.entity_component.DATA_INSTANCES",
            "guard.switching.scenes",
            "scenes_unnoticed",
            ConfigEntryState.LOADED,
        ),
    ],
)
async def test_a_paused_load_is_restored_without_a_name_of_the_guard(
    hass, hass_storage, wire, remove, expected_logs, name, module, issue, guard_state
):
    expected_logs.append("^Error setting up entry")
    hass_storage[f"{DOMAIN}.claims"] = {
        "version": 1,
        "data": VERSION_1["stores"][f"{DOMAIN}.claims"],
    }
    (guard := MockConfigEntry(domain=DOMAIN, entry_id="guard", **VERSION_1["guard"])).add_to_hass(
        hass
    )
    hass.states.async_set("sensor.power", "100", {"unit_of_measurement": "W"})
    await async_setup_component(hass, "input_boolean", {"input_boolean": {"heater": {}}})
    remove(name, module)
    assert await async_setup_component(hass, DOMAIN, {})
    assert six_values(hass, await add_meter(hass)) == [231, 230, 230, 0, 0, 0]
    await asyncio.sleep(10)
    assert hass.states.get("input_boolean.heater").state == "on"
    assert (guard.state, list(issues(hass))) == (guard_state, [issue])
