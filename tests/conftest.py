import asyncio
import gc
import logging
import re
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from homeassistant.components.recorder import util as recorder_util
from homeassistant.core import async_get_hass_or_none
from homeassistant.helpers.storage import Store
from homeassistant.util.file import WriteError
from hypothesis import HealthCheck, settings
from pytest_homeassistant_custom_component.syrupy import HomeAssistantSnapshotExtension

from custom_components.iec62056.const import DOMAIN

from .support import frozen
from .support.clock import Clock
from .support.ports import Ports

SHORT_SOAK_POLLS = 1500

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
frozen.speed_up()
gc.set_threshold(100_000)  # The harness collects before each file in any case.


def pytest_addoption(parser):
    parser.addoption("--polls", type=int, default=SHORT_SOAK_POLLS, help="length of the soak test")
    parser.addoption("--soak-seed", type=int, default=0, help="for soak tests side by side")
    parser.addoption("--sequences", type=int, default=40, help="sequences of accidents")
    parser.addoption("--first-sequence", type=int, default=0, help="for runs side by side")


def pytest_collection_modifyitems(config, items):
    if config.getoption("polls") > SHORT_SOAK_POLLS:
        for item in items:
            item.add_marker(pytest.mark.timeout(0))


@pytest.fixture
def persistent_database():
    """A database in memory has one connection, which the recorder holds between its commits."""
    return True


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """The recorder would have SQLite flush each commit, though no test cuts the real power."""
    execute = recorder_util.execute_on_connection

    def without_flushing(connection, statement):
        execute(connection, re.sub(r"^(PRAGMA synchronous=)\w+", r"\1OFF", statement))

    with patch.object(recorder_util, "execute_on_connection", without_flushing):
        yield


@pytest.fixture
def snapshot(snapshot):
    return snapshot.use_extension(HomeAssistantSnapshotExtension)


@pytest.fixture
async def clock(freezer):
    freezer.move_to("2026-12-14 12:20:00+00:00")  # A Monday.
    with Clock(asyncio.get_running_loop(), freezer).installed() as installed:
        yield installed


@pytest.fixture
async def ports(clock):
    with Ports().installed() as installed:
        yield installed
        # Home Assistant may stop only after this, and a late poll would open a real port.
        if (hass := async_get_hass_or_none()) and hass.is_running:
            for flow in hass.config_entries.flow.async_progress():
                hass.config_entries.flow.async_abort(flow["flow_id"])
            for entry in hass.config_entries.async_entries(DOMAIN):
                await hass.config_entries.async_unload(entry.entry_id)
        await installed.stop()


@pytest.fixture
def disk(hass_storage, expected_logs):
    """While `is_full` is set, a `Store` logs an error and writes nothing."""
    expected_logs.append("^Error writing config")
    disk, write = SimpleNamespace(is_full=False), Store._async_write_data

    async def write_unless_full(store, *arguments):
        if disk.is_full:
            raise WriteError("No space left on device")
        await write(store, *arguments)

    with patch.object(Store, "_async_write_data", write_unless_full):
        yield disk


@pytest.fixture
def expected_logs():
    """Patterns of the warnings and errors that a test provokes."""
    return ["We found a custom integration", "^zlib_ng and isal", "^The search for a meter"]


@pytest.fixture(autouse=True)
def no_other_warnings(caplog, expected_logs):
    caplog.set_level(logging.WARNING, "sqlalchemy.engine")
    caplog.set_level(logging.INFO)
    yield
    messages = [r.getMessage() for r in caplog.get_records("call") if r.levelno >= logging.WARNING]
    known = [*expected_logs, "^Executing <"]  # The debug loop's note of a slow test machine.
    assert [text for text in messages if not any(re.search(p, text) for p in known)] == []
