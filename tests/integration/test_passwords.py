"""A meter's password in the options."""

import asyncio

import pytest

from tests.support.entries import issues, restart, set_options, state
from tests.support.meters import slow_meter


@pytest.fixture
def meter():
    return slow_meter(read_command="R1", password="yes")


async def test_an_empty_password_is_not_stored(hass, entry):
    await set_options(hass, entry, password="")
    await restart(hass, entry)
    await asyncio.sleep(20)
    assert ("password" in entry.options, state(hass, entry, "1.8.0")) == (False, "52.337")


async def test_a_refused_password_is_sent_again_only_when_it_is_entered_again(
    hass, entry, meter, wire
):
    for times in (1, 2):
        await set_options(hass, entry, password="no", register_reads=True)
        await asyncio.sleep(600)
        await restart(hass, entry)
        await asyncio.sleep(600)
        assert (wire.written.count(b"\x01P1"), list(issues(hass))) == (times, ["wrong_password"])
    meter.password = "no"
    await set_options(hass, entry, password="no", register_reads=True)
    await asyncio.sleep(600)
    assert (entry.runtime_data.is_password_refused, issues(hass)) == (False, {})
