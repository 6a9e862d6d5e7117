"""Driving the integration as a user does."""

import asyncio

from homeassistant.config_entries import SOURCE_RECONFIGURE, SOURCE_USER
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers import issue_registry as ir

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.repairs import async_create_fix_flow

from .ports import DEVICE


async def submit(hass, step, user_input):
    """Answer a step, and sit through any progress."""
    flows = hass.config_entries.flow
    step = await flows.async_configure(step["flow_id"], user_input)
    while step["type"] is FlowResultType.SHOW_PROGRESS:
        await hass.async_block_till_done()
        step = await flows.async_configure(step["flow_id"])
    await hass.async_block_till_done()
    return step


async def open_form(hass, choice):
    menu = await hass.config_entries.flow.async_init(DOMAIN, context={"source": SOURCE_USER})
    return await submit(hass, menu, {"next_step_id": choice})


async def open_reconfigure(hass, entry):
    context = {"source": SOURCE_RECONFIGURE, "entry_id": entry.entry_id}
    return await hass.config_entries.flow.async_init(DOMAIN, context=context)


async def try_meter(hass, device=DEVICE, **advanced):
    user_input = {"device": device} | ({"advanced": advanced} if advanced else {})
    return await submit(hass, await open_form(hass, "meter"), user_input)


async def add_meter(hass, device=DEVICE, **advanced):
    step = await try_meter(hass, device, **advanced)
    assert step["type"] is FlowResultType.CREATE_ENTRY, step
    return step["result"]


async def set_options(hass, entry, **options):
    step = await hass.config_entries.options.async_init(entry.entry_id)
    kept = {"scan_interval": entry.options["scan_interval"]}
    step = await hass.config_entries.options.async_configure(step["flow_id"], kept | options)
    await hass.async_block_till_done()
    return step


async def restart(hass, entry, downtime=0):
    assert await hass.config_entries.async_unload(entry.entry_id)
    await asyncio.sleep(downtime)
    assert await hass.config_entries.async_setup(entry.entry_id)
    await hass.async_block_till_done()


def entity_id(hass, entry, key):
    wanted = f"{entry.unique_id or entry.entry_id}_{key}"
    entities = er.async_entries_for_config_entry(er.async_get(hass), entry.entry_id)
    return next((each.entity_id for each in entities if each.unique_id == wanted), None)


def state(hass, entry, key):
    return hass.states.get(entity_id(hass, entry, key)).state


def issues(hass):
    found = ir.async_get(hass).issues
    return {each.translation_key: each for (domain, _), each in found.items() if domain == DOMAIN}


async def confirm_repair(hass, issue):
    """Submit a repair's form, as Home Assistant would."""
    flow = await async_create_fix_flow(hass, issue.issue_id, issue.data)
    flow.hass, flow.handler, flow.issue_id = hass, issue.domain, issue.issue_id
    result = await flow.async_step_confirm({})
    if result["type"] is not FlowResultType.ABORT:
        ir.async_delete_issue(hass, issue.domain, issue.issue_id)
    return result
