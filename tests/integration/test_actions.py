"""Who may call the actions, and what a reload does to them and to repairs."""

import asyncio

import pytest
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.core import Context
from homeassistant.exceptions import Unauthorized
from homeassistant.helpers import issue_registry as ir

from custom_components.iec62056.const import DOMAIN
from tests.support.entries import entity_id, issues, restart


@pytest.mark.parametrize("name", ["import_history", "add_to_energy_dashboard"])
@pytest.mark.parametrize("is_button", [False, True])
async def test_only_an_admin_changes_statistics_and_the_dashboard(
    hass, entry, hass_admin_user, name, is_button
):
    hass_admin_user.groups = [await hass.auth.async_get_group("system-users")]
    call = DOMAIN, name, {"config_entry_id": entry.entry_id}
    if is_button:
        call = "button", "press", {"entity_id": entity_id(hass, entry, name)}
    with pytest.raises(Unauthorized):
        await hass.services.async_call(*call, True, Context(user_id=hass_admin_user.id))


@pytest.mark.parametrize("seconds", [-0.5, 0, 0.5])
async def test_a_read_waits_for_a_reload(hass, entry, seconds, failures_expected):
    hass.loop.call_later(max(seconds, 0), hass.config_entries.async_schedule_reload, entry.entry_id)
    await asyncio.sleep(max(-seconds, 0))
    reading = await hass.services.async_call(
        DOMAIN, "read", {"config_entry_id": entry.entry_id}, True, return_response=True
    )
    assert reading["serial"] == entry.data["serial"]


async def test_an_ignored_repair_stays_ignored(hass, entry, meter, failures_expected):
    meter.lines.set("C.1.0", "55599999")
    await asyncio.sleep(100)
    ir.async_ignore_issue(hass, DOMAIN, issues(hass)["other_meter"].issue_id, ignore=True)
    await restart(hass, entry)
    await asyncio.sleep(100)
    assert issues(hass)["other_meter"].dismissed_version
    await hass.config_entries.async_set_disabled_by(entry.entry_id, ConfigEntryDisabler.USER)
    assert issues(hass) == {}
