import asyncio

import pytest
from homeassistant.components.energy import async_get_manager
from homeassistant.components.energy.sensor import EnergyCostSensor
from homeassistant.setup import async_setup_component

from tests.support.accidents import Site
from tests.support.entries import add_meter
from tests.support.meters import connect, iec_meter
from tests.support.recorder import keep_compiling


@pytest.fixture(autouse=True)
def custom_integrations(request):
    # The recorder has to be prepared before Home Assistant is.
    if "recorder_mock" in request.fixturenames:
        request.getfixturevalue("recorder_mock")
    request.getfixturevalue("enable_custom_integrations")


@pytest.fixture
def meter():
    return iec_meter()


@pytest.fixture
async def wire(ports, meter):
    return connect(ports, meter)


@pytest.fixture
async def entry(hass, wire):
    return await add_meter(hass)


@pytest.fixture
def failures_expected(expected_logs):
    expected_logs.append("^Error (fetching|requesting) ")


@pytest.fixture
def compile_seconds():
    return 300


@pytest.fixture
async def compiling(hass, clock, compile_seconds):
    task = asyncio.create_task(keep_compiling(hass, clock, compile_seconds))
    yield
    task.cancel()
    await asyncio.wait([task])


@pytest.fixture
async def site(
    recorder_mock, hass, hass_storage, ports, clock, freezer, expected_logs, monkeypatch
):
    """A Home Assistant with the recorder and the Energy dashboard, for `PricedMeter`s."""
    reset = EnergyCostSensor._reset

    def reset_and_let_time_pass(*arguments):
        """A reset is two states, and PostgreSQL mixes up states that have the same time."""
        reset(*arguments)
        freezer.tick(2e-6)

    monkeypatch.setattr(EnergyCostSensor, "_reset", reset_and_let_time_pass)
    expected_logs += ["^Error (fetching|requesting) ", "state is not strictly increasing"]
    # Under a wrong clock the recorder compiles an hour that has rows already, for any sensor.
    expected_logs.append("^(Blocked attempt to insert duplicated|Error executing query)")
    site = Site(hass, hass_storage, ports, clock, freezer)
    task = asyncio.create_task(site.keep_compiling())
    yield site
    task.cancel()
    await asyncio.wait([task])


@pytest.fixture
async def manager(recorder_mock, hass, clock):
    """The Energy dashboard's settings, with the recorder."""
    assert await async_setup_component(hass, "energy", {})
    return await async_get_manager(hass)
