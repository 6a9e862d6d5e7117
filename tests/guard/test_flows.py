import pytest
from homeassistant.config_entries import FlowType
from homeassistant.data_entry_flow import InvalidData

from tests.support.entries import add_meter, entity_id, open_form, open_reconfigure, submit
from tests.support.meters import connect, iec_meter

from .conftest import LIMITS

SETTINGS = {"power_sensor": "sensor.power", **LIMITS}
ONE_LIMIT = {"power_sensor": "sensor.power", "preferred_limit": 4000}


def suggested(schema):
    return {str(f): f.description["suggested_value"] for f in schema.schema if f.description}


async def test_our_own_sensors_are_suggested(hass, bare_home, ports):
    connect(ports, iec_meter())
    meter = await add_meter(hass)
    form = (await open_form(hass, "guard"))["data_schema"]
    assert suggested(form) == {"power_sensor": entity_id(hass, meter, "16.7.0")}
    assert suggested(form.schema["phases"].schema)["current_l3"] == entity_id(hass, meter, "71.7.0")


@pytest.mark.parametrize(
    ("wrong", "error"),
    [
        ({"normal_limit": 4000}, "limits_order"),
        ({"power_sensor": "sensor.missing"}, "not_power"),
        ({"phases": {"phase_limit": 25}}, "currents_needed"),
    ],
)
async def test_a_wrong_guard_is_refused(hass, bare_home, wrong, error):
    step = await submit(hass, await open_form(hass, "guard"), SETTINGS | wrong)
    assert step["errors"] == {"base": error}
    guard = (await submit(hass, step, SETTINGS))["result"]
    assert (guard.title, guard.options["restore_delay"]) == ("Peak guard", 300)


async def test_options_change_a_guard_and_keep_its_switches(hass, home):
    assert (await open_reconfigure(hass, home.guard))["reason"] == "use_options"
    await home.call("switch.turn_off", "switch.peak_guard_enabled")
    flows = hass.config_entries.options
    step = await flows.async_init(home.guard.entry_id)
    assert suggested(step["data_schema"])["restore_delay"] == 60
    step = await flows.async_configure(step["flow_id"], SETTINGS | {"max_limit": 1})
    assert step["errors"] == {"base": "limits_order"}
    await flows.async_configure(step["flow_id"], SETTINGS | {"prices": {"capacity_tariff": "hour"}})
    await hass.async_block_till_done()
    assert (home["switch.peak_guard_enabled"], home["sensor.peak_guard_peak_this_month"]) == (
        "off",
        "unknown",
    )


@pytest.mark.parametrize(
    ("entity", "settings", "error"),
    [
        ("switch.heater", {}, "already_guarded"),
        ("switch.missing", {}, "not_a_load"),
        ("number.amps", {}, "not_percent"),
        ("switch.new", {"temperature_sensor": "sensor.room"}, "target_needed"),
        ("switch.new", {"advanced": {"min_off_time": 9000}}, "off_times_order"),
    ],
)
async def test_a_wrong_load_is_refused(home, entity, settings, error):
    home.set("switch.new", "on")
    home.set("number.amps", "6", max=32)
    assert (await home.try_load(entity, **settings))["errors"] == {"base": error}


async def test_pointing_a_load_at_another_entity_gives_the_old_one_back(hass, home):
    await home.run(4, base=4500)
    home.set("switch.new", "off")
    flows = hass.config_entries.subentries
    context = {"source": "reconfigure", "subentry_id": next(iter(home.guard.subentries))}
    step = await flows.async_init((home.guard.entry_id, "load"), context=context)
    assert suggested(step["data_schema"])["power"] == 1000
    step = await flows.async_configure(step["flow_id"], {"entity": "switch.new", "power": 500})
    await home.run(2)
    assert (step["reason"], home["switch.heater"]) == ("reconfigure_successful", "on")


async def test_the_guards_own_switch_is_no_choice(home):
    with pytest.raises(InvalidData):
        await home.try_load("switch.peak_guard_enabled")


async def test_a_load_is_linked_to_its_guard(home, device_registry, entity_registry):
    guard, load = (
        device_registry.async_get(entity_registry.async_get(name).device_id)
        for name in ("sensor.peak_guard_headroom", "sensor.heater_state")
    )
    assert load.via_device_id == guard.id


async def test_a_calculated_power_is_taken_after_a_warning(hass, bare_home, ports):
    connect(ports, iec_meter(lines=["C.1.0(1)", "1.8.0(5.000*kWh)"]))
    sensor = entity_id(hass, await add_meter(hass), "calculated_power_import")
    step = await submit(hass, await open_form(hass, "guard"), SETTINGS | {"power_sensor": sensor})
    assert step["step_id"] == "calculated_power"
    assert (await submit(hass, step, {}))["result"].options["power_sensor"] == sensor


@pytest.mark.parametrize(
    ("given", "limits"),
    [
        ({}, [4000, 6000, 8000]),
        ({"normal_limit": 4500}, [4000, 4500, 8000]),
        ({"normal_limit": 9000}, [4000, 9000, 9000]),
        ({"max_limit": 5000}, [4000, 5000, 5000]),
        ({"max_limit": 12_000}, [4000, 6000, 12_000]),
    ],
)
async def test_limits_that_are_not_given_are_derived(hass, bare_home, given, limits):
    guard = (await submit(hass, await open_form(hass, "guard"), ONE_LIMIT | given))["result"]
    assert [guard.options[name] for name in LIMITS] == limits


@pytest.mark.parametrize(
    ("given", "limits"),
    [({}, [3000, 4500, 6000]), ({"normal_limit": 7000, "max_limit": 9000}, [3000, 7000, 9000])],
)
async def test_only_derived_limits_follow_a_new_preferred_limit(hass, bare_home, given, limits):
    guard = (await submit(hass, await open_form(hass, "guard"), ONE_LIMIT | given))["result"]
    flows = hass.config_entries.options
    step = await flows.async_init(guard.entry_id)
    form = suggested(step["data_schema"]) | {"preferred_limit": 3000}
    await flows.async_configure(step["flow_id"], form)
    await hass.async_block_till_done()
    assert [guard.options[name] for name in LIMITS] == limits


async def test_a_new_guard_goes_on_to_its_first_load(hass, bare_home):
    bare_home.set("switch.heater", "on")
    step = await submit(hass, await open_form(hass, "guard"), ONE_LIMIT)
    kind, flow_id = step["next_flow"]
    assert kind is FlowType.CONFIG_SUBENTRIES_FLOW
    load = {"entity": "switch.heater", "power": 1000}
    await hass.config_entries.subentries.async_configure(flow_id, load)
    await bare_home.run(2)
    assert [each.title for each in step["result"].subentries.values()] == ["heater"]
    assert bare_home["sensor.heater_state"] == "running"
