"""Meters and registers that only their user understands."""

import asyncio

import pytest
import voluptuous as vol
from homeassistant.helpers.json import json_dumps

from custom_components.iec62056.diagnostics import async_get_config_entry_diagnostics
from custom_components.iec62056.metering import decode
from custom_components.iec62056.metering.simulator import push
from tests.support.entries import (
    add_meter,
    entity_id,
    issues,
    restart,
    set_options,
    state,
    submit,
    try_meter,
)
from tests.support.meters import (
    connect,
    connect_bus,
    connect_pusher,
    iec_meter,
    mbus_meter,
    numbers,
    unknown_list,
)

TOTAL = {"register": "item_2", "meaning": "1_8_0", "display": 4500.1}


@pytest.fixture
def sent():
    return {}


@pytest.fixture
def period():
    """The seconds between pushes. Tests of hours take fewer pushes."""
    return 2.5


@pytest.fixture
async def teach(hass, ports, sent, period):
    connect_pusher(ports, lambda: unknown_list(**sent), period=period).burst_seconds = 1
    menu = await try_meter(hass)
    assert (menu["step_id"], menu["menu_options"]) == ("not_understood", ["teach", "raw"])
    return await submit(hass, menu, {"next_step_id": "teach"})


def suggested(step):
    fields = step["data_schema"].schema
    return {str(name): name.description["suggested_value"] for name in fields if name.description}


async def finish(hass, step, answer, flows=None):
    """Give a last answer, and accept the summary."""
    flows = flows or hass.config_entries.flow
    step = await flows.async_configure(step["flow_id"], answer)
    assert step["step_id"] == "teach_summary"
    return (await flows.async_configure(step["flow_id"], {})).get("result")


async def teach_in_options(hass, entry, **answer):
    step = await set_options(hass, entry, teach=True)
    await finish(hass, step, answer, hass.config_entries.options)
    await asyncio.sleep(100)


async def test_physics_suggests_and_the_user_confirms(hass, teach):
    choices = teach["data_schema"].schema["register"].config["options"]
    assert choices[0] == {"value": "item_2", "label": "item_2: 4500000"}
    while answer := suggested(teach):
        teach = await submit(hass, teach, answer | {"another": True})
    entry = await finish(hass, teach, TOTAL)
    await restart(hass, entry)
    await asyncio.sleep(5)
    right = {"32.7.0": 230.1, "72.7.0": 229.4, "51.7.0": 1.8, "1.7.0": 1380, "1.8.0": 4500}
    assert {key: float(state(hass, entry, key)) for key in right} == right
    total = hass.states.get(entity_id(hass, entry, "1.8.0")).attributes
    assert (total["unit_of_measurement"], total["state_class"]) == ("kWh", "total_increasing")


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        ({"register": "item_2", "meaning": "1_8_0"}, "size_needed"),
        (TOTAL | {"display": 2000}, "display_misfit"),
        ({"register": "item_3", "meaning": "32_7_0", "factor": 1}, "meaning_misfit"),
        ({"register": "item_3", "meaning": "32_7_0", "factor": 0.001}, "meaning_misfit"),
    ],
)
async def test_an_answer_that_cannot_be_right_is_refused(hass, teach, answer, error):
    step = await submit(hass, teach, answer)
    assert (step["errors"], suggested(step).items() >= answer.items()) == ({"base": error}, True)


async def test_a_taught_total_is_guarded(hass, teach, sent):
    entry = await finish(hass, teach, TOTAL)
    for wh, shown in ((4_500_002, 4500.002), (0, 4500.002), (94_500_000, 4500.002)):
        sent["wh"] = wh
        await asyncio.sleep(3)
        assert float(state(hass, entry, "1.8.0")) == shown


@pytest.mark.parametrize("period", [10])
async def test_a_total_that_the_power_contradicts_is_withheld(hass, teach, sent):
    power = {"register": "item_9", "meaning": "1_7_0", "factor": 1, "another": True}
    teach = await submit(hass, teach, power)
    wrong = {"register": "item_2", "meaning": "1_8_0", "factor": 0.01}
    entry = await finish(hass, teach, wrong)
    for minute in range(105):
        sent["wh"] = 4_500_000 + 23 * minute
        await asyncio.sleep(60)
    assert (list(issues(hass)), state(hass, entry, "1.8.0")) == (["totals_misfit"], "unknown")


async def test_it_is_in_the_diagnostics_and_can_be_undone(hass, teach):
    entry = await finish(hass, teach, TOTAL)
    download = await async_get_config_entry_diagnostics(hass, entry)
    assert download["options"]["meanings"] == {"item_2": "1.8.0:0.001"}
    assert "55512345" not in json_dumps(download)
    assert numbers(decode(json_dumps(download).encode()))["1.8.0"] == 4500

    await set_options(hass, entry, meanings=[])
    await asyncio.sleep(5)
    assert ("meanings" in entry.options, entity_id(hass, entry, "1.8.0")) == (False, None)
    await teach_in_options(hass, entry, **TOTAL | {"display": 450})
    assert float(state(hass, entry, "1.8.0")) == 450


async def test_a_meter_can_be_added_raw(hass, ports):
    connect_pusher(ports, unknown_list)
    entry = (await submit(hass, await try_meter(hass), {"next_step_id": "raw"}))["result"]
    assert entity_id(hass, entry, "item_2")
    assert (await try_meter(hass))["reason"] == "already_configured"


async def test_a_text_register_is_taught_before_the_transformer_ratio(hass, ports):
    connect(ports, iec_meter(lines=["0.0.0(55512345)", "1.8.0(1*kWh)", "130.7(0125)"]))
    entry = await add_meter(hass, transformer_ratio=40)
    step = await set_options(hass, entry, teach=True, transformer_ratio=40)
    answer = {"register": "130.7.0", "meaning": "31_7_0", "display": 1.25}
    await finish(hass, step, answer, hass.config_entries.options)
    await asyncio.sleep(100)
    assert float(state(hass, entry, "31.7.0")) == 50


async def test_an_m_bus_makers_record_is_taught(hass, ports):
    connect_bus(ports, mbus_meter("55512345", "0403 e8030000 02ff21 fd08", medium=2))
    entry = await add_meter(hass)
    step = await set_options(hass, entry, teach=True)
    assert suggested(step)["meaning"] == "32_7_0"
    await finish(hass, step, suggested(step), hass.config_entries.options)
    await asyncio.sleep(100)
    assert state(hass, entry, "32.7.0") == "230.1"


async def test_a_scale_turns_a_raw_register_on(hass, ports):
    items = (push.label("1.8.0"), push.number(4_500_000), push.label("32.7.0"), push.number(230))
    connect_pusher(ports, lambda: push.han_frame(push.notification(push.octets(b"X_V1"), *items)))
    step = await try_meter(hass)
    if step.get("step_id") == "not_understood":
        step = await submit(hass, step, {"next_step_id": "raw"})
    await set_options(hass, entry := step["result"], scales={"energy": "0"})
    await asyncio.sleep(100)
    assert float(state(hass, entry, "1.8.0")) == 4500


POWER = {"register": "item_9", "meaning": "1_7_0", "factor": 1}


async def test_a_value_that_stops_fitting_is_unknown_and_not_frozen(hass, teach, sent):
    volts = {"register": "item_3", "meaning": "32_7_0", "factor": 0.1}
    entry = await finish(hass, await submit(hass, teach, volts), {})
    for tenths, shown in ((2301, "230.1"), (120, "unknown"), (2301, "230.1")):
        sent["volts"] = tenths
        await asyncio.sleep(100)
        assert state(hass, entry, "32.7.0") == shown


@pytest.mark.parametrize("period", [10])
async def test_a_total_in_whole_kwh_fits_a_small_power(hass, teach, sent):
    sent |= {"wh": 4500, "watts": 250}
    step = await submit(hass, teach, POWER | {"another": True})
    entry = await finish(hass, step, {"register": "item_2", "meaning": "1_8_0", "factor": 1})
    for hour in range(5):
        sent["wh"] = 4500 + hour // 4
        await asyncio.sleep(3600)
        assert (issues(hass), state(hass, entry, "1.8.0")) == ({}, str(sent["wh"]))


async def test_one_current_need_not_explain_the_whole_power(hass, ports):
    numbers = map(push.number, (4_500_000, 50, 1200, 50, 2990))
    message = push.han_frame(push.notification(push.octets(b"55512345"), *numbers))
    connect_pusher(ports, lambda: message)
    step = await submit(hass, await try_meter(hass), {"next_step_id": "teach"})
    step = await submit(hass, step, POWER | {"register": "item_6", "another": True})
    step = await submit(hass, step, {"register": "item_3", "meaning": "31_7_0", "factor": 0.01})
    assert step["step_id"] == "teach_total"


async def test_a_meaning_that_is_unticked_can_be_given_anew_at_once(hass, teach):
    entry = await finish(hass, teach, TOTAL)
    await asyncio.sleep(30)
    step = await set_options(hass, entry, meanings=[], teach=True)
    assert "1_8_0" in step["data_schema"].schema["meaning"].config["options"]


async def test_accepting_every_guess_leads_to_the_total_and_a_summary(hass, teach):
    assert "gives Voltage L1: **230.1 V**" in teach["description_placeholders"]["suggestion"]
    while teach["step_id"] == "teach":
        teach = await submit(hass, teach, suggested(teach))
    assert (teach["step_id"], suggested(teach)) == ("teach_total", {})
    summary = await submit(hass, teach, {"register": "item_2", "display": 4500})
    lines = summary["description_placeholders"]["assigned"].splitlines()
    assert {"- Energy import: **4500.000 kWh**", "- Current L2: **1.80 A**"} < set(lines)
    again = await submit(hass, summary, {"start_again": True})
    assert (again["step_id"], again["description_placeholders"]["assigned"]) == ("teach", "")


async def test_without_a_guess_nothing_is_filled_in(hass, ports):
    connect_pusher(ports, lambda: unknown_list(volts=7))
    step = await submit(hass, await try_meter(hass), {"next_step_id": "teach"})
    assert (suggested(step), step["description_placeholders"]["suggestion"]) == ({}, "")
    assert not any(isinstance(name, vol.Required) for name in step["data_schema"].schema)
    assert (await submit(hass, step, {}))["errors"] == {"base": "choice_needed"}
    step = await submit(hass, step, {"register": "item_4", "meaning": "32_7_0", "factor": 0.1})
    assert (await finish(hass, step, {})).options["meanings"] == {"item_4": "32.7.0:0.1"}
