"""Net power and net currents: their signs, and when they are written."""

import asyncio

import pytest
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.helpers import entity_registry as er
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.iec62056.metering.simulator import push
from tests.support.entries import add_meter, entity_id, restart, set_options, state
from tests.support.meters import Readout, aidon_list, connect, connect_pusher, slow_meter

NET = ("net_power", "net_current_l1", "net_current_l2", "net_current_l3")
CURRENTS = ["31.7.0(004*A)", "51.7.0(009*A)", "71.7.0(002*A)"]
WHOLE = ["1.7.0(00.000*kW)", "2.7.0(00.690*kW)"]
IMPORTS = ["21.7.0(00.920*kW)", "41.7.0(00.000*kW)", "61.7.0(00.460*kW)"]
EXPORTS = ["22.7.0(00.000*kW)", "42.7.0(02.070*kW)", "62.7.0(00.000*kW)"]
SIGNED = ["16.7.0(-690*W)", "36.7.0(920*W)", "56.7.0(-2070*W)", "76.7.0(460*W)"]


async def enable(hass, entry):
    for name in filter(None, (entity_id(hass, entry, key) for key in NET)):
        assert (
            er.async_get(hass).async_get(name).disabled_by is er.RegistryEntryDisabler.INTEGRATION
        )
        er.async_get(hass).async_update_entity(name, disabled_by=None)
    await asyncio.sleep(45)  # Home Assistant reloads the entry.
    return entry


async def add_p1(hass, ports, *sent, has_crc=True, **advanced):
    lines = Readout(["C.1.0(1)", "1.8.0(100.000*kWh)", *sent])
    connect_pusher(ports, lambda: push.p1_telegram("/SIM5P1", lines, has_crc=has_crc), 115200, 1)
    return lines, await enable(hass, await add_meter(hass, **advanced))


def states(hass, entry):
    return [entity_id(hass, entry, key) and state(hass, entry, key) for key in NET]


async def written(hass, entry, key, seconds):
    events = async_capture_events(hass, EVENT_STATE_CHANGED)
    await asyncio.sleep(seconds)
    name = entity_id(hass, entry, key)
    return [each.data["new_state"].state for each in events if each.data["entity_id"] == name]


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        pytest.param([*WHOLE, *IMPORTS, *EXPORTS], ["-690", "4", "-9", "2"], id="both directions"),
        pytest.param(SIGNED, ["-690", "4", "-9", "2"], id="signed powers"),
        pytest.param(WHOLE, ["-690", None, None, None], id="no power by phase"),
        pytest.param([*WHOLE, *IMPORTS], ["-690", None, None, None], id="no export by phase"),
        pytest.param(
            [*SIGNED[:2], "56.7.0(2070*W)", SIGNED[3]],
            ["-690", "unknown", "unknown", "unknown"],
            id="phases without their signs",
        ),
        pytest.param(
            ["16.7.0(1390*W)", "36.7.0(3000*W)", "56.7.0(2070*W)", SIGNED[3]],
            ["1390", "unknown", "unknown", "unknown"],
            id="phases without their signs while the house imports",
        ),
        pytest.param(["1.7.0(1.5*kW)"], ["1500", None, None, None], id="import alone"),
        pytest.param(["1.7.0(0*kW)"], ["unknown", None, None, None], id="no import"),
        pytest.param(["15.7.0(1.5*kW)"], [None] * 4, id="absolute power"),
    ],
)
async def test_one_phase_exports_while_two_import(hass, ports, sent, expected):
    _, entry = await add_p1(hass, ports, *CURRENTS, *sent)
    assert states(hass, entry) == expected


async def test_the_whole_power_gives_the_direction_of_a_single_phase(hass, ports):
    _, entry = await add_p1(hass, ports, "31.7.0(003*A)", *WHOLE)
    assert states(hass, entry) == ["-690", "-3", None, None]


@pytest.mark.parametrize(
    ("sent", "current"), [(["31.7.0(9*A)", "36.7.0(2000*W)"], "unknown"), (["11.7.0(9*A)"], None)]
)
async def test_a_single_current_gets_no_sign_on_a_guess(hass, ports, sent, current):
    _, entry = await add_p1(hass, ports, "16.7.0(-2000*W)", *sent)
    assert states(hass, entry) == ["-2000", current, None, None]


async def test_a_transformer_ratio_applies(hass, ports):
    _, entry = await add_p1(hass, ports, *CURRENTS, *SIGNED, transformer_ratio=10)
    assert list(map(float, states(hass, entry))) == [-6900, 40, -90, 20]


@pytest.mark.parametrize("interval", [None, 60])
async def test_every_push_is_written_also_with_an_equal_value(hass, ports, interval):
    _, entry = await add_p1(
        hass, ports, *CURRENTS, *SIGNED, **({"scan_interval": interval} if interval else {})
    )
    assert await written(hass, entry, "net_power", 5) == ["-690"] * 5
    assert await written(hass, entry, "net_current_l2", 5) == ["-9"] * 5


async def test_a_silent_meter_has_no_net_power(hass, ports, failures_expected):
    _, entry = await add_p1(hass, ports, *SIGNED)
    ports.unplug()
    assert await written(hass, entry, "net_power", 30) == ["unavailable"]
    await restart(hass, entry)
    assert state(hass, entry, "net_power") in ("unknown", "unavailable")
    ports.replug()
    assert set(await written(hass, entry, "net_power", 30)) - {"unavailable"} == {"-690"}


async def test_a_doubted_value_is_not_repeated(hass, ports):
    lines, entry = await add_p1(hass, ports, "1.7.0(01.000*kW)", WHOLE[1], has_crc=False)
    lines.set("1.7.0", "05.000*kW")  # One flipped bit would explain this.
    assert await written(hass, entry, "net_power", 3) == ["4310"] * 2


async def test_a_short_list_repeats_no_older_export_or_current(hass, ports):
    def long_list(watts, export):
        registers = [("1.7.0", watts, 27), ("2.7.0", export, 27), ("31.7.0", 3, 33)]
        items = (push.register(code, push.number(n), 0, unit) for code, n, unit in registers)
        return push.notification(*items, push.register("96.1.0", push.octets(b"7359990000000001")))

    queue = [long_list(0, 700)]
    connect_pusher(ports, lambda: push.han_frame(queue.pop(0) if queue[1:] else queue[0]))
    entry = await enable(hass, await add_meter(hass))
    assert states(hass, entry) == ["-700", "-3", None, None]
    queue[:] = [aidon_list(0, long=False)]
    await asyncio.sleep(2.5)
    assert await written(hass, entry, "net_power", 5) == []
    queue[:] = [aidon_list(400, long=False)]
    await asyncio.sleep(2.5)
    assert await written(hass, entry, "net_power", 5) == ["400"] * 2
    assert await written(hass, entry, "net_current_l1", 5) == []


@pytest.mark.parametrize("reads_registers", [False, True])
async def test_every_poll_is_written(hass, ports, reads_registers):
    meter = slow_meter(read_command="R1")
    others = [line for line in meter.lines if line[:4] not in ("31.7", "51.7", "71.7", "16.7")]
    meter.lines = Readout([*others, *CURRENTS, *SIGNED])
    connect(ports, meter)
    entry = await enable(hass, await add_meter(hass, scan_interval=60))
    await set_options(hass, entry, register_reads=reads_registers)
    await asyncio.sleep(200)
    assert (await written(hass, entry, "net_current_l2", 400))[:3] == ["-9"] * 3
