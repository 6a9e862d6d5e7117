"""The demo's house: its meters, the loads that change their values, and a dashboard."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import aiohttp

from custom_components.iec62056.metering.model.connection import Protocol
from custom_components.iec62056.metering.model.obis import meaning
from custom_components.iec62056.metering.simulator.house import House
from custom_components.iec62056.metering.simulator.terminal import TerminalWire

from .instance import Instance

# Name, phase, watts, and what it is to the guard.
APPLIANCES = {
    "living_room_heater": ("Living room heater", 0, 1500, "heater"),
    "boiler": ("Boiler", 1, 2000, "boiler"),
    "oven": ("Oven", 2, 3000, None),
}
CONFIGURATION = {
    "input_boolean": {
        key: {"name": name, "initial": kind is not None}
        for key, (name, _, _, kind) in APPLIANCES.items()
    }
}
SIX_SENSORS = ("32.7.0", "52.7.0", "72.7.0", "31.7.0", "51.7.0", "71.7.0")


@asynccontextmanager
async def simulated(instance: Instance, *protocols: Protocol) -> AsyncIterator[list[str]]:
    """Run one meter of each protocol, and yield their ports."""
    house, wires = House(UTC), [TerminalWire(echo=each is Protocol.IEC) for each in protocols]
    jobs = [_follow_switches(instance, house), *map(house.serve, protocols, wires, strict=True)]
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield [wire.path for wire in wires]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for wire in wires:
            wire.close()


async def _follow_switches(instance: Instance, house: House) -> None:
    while True:
        with suppress(aiohttp.ClientError):
            for key, (_, phase, watts, _) in APPLIANCES.items():
                state = await instance.rest(f"states/input_boolean.{key}")
                house.extra_watts[phase] = watts * (state["state"] == "on")
        await asyncio.sleep(0.5)


async def add_guard(instance: Instance, power_sensor: str) -> None:
    """Add a guard and its loads through their flows."""
    limits = {"preferred_limit": 6500, "normal_limit": 8000, "max_limit": 10_000}
    form = {"power_sensor": power_sensor, "restore_delay": 20, **limits}
    entry_id = (await instance.flow("iec62056", {"next_step_id": "guard"}, form))["entry_id"]
    for key, (_, _, watts, kind) in APPLIANCES.items():
        if kind:
            load = {"entity": f"input_boolean.{key}", "kind": kind, "power": watts}
            await instance.flow([entry_id, "load"], load, kind="subentries/flow")


def first_day() -> str:
    """Return the first day of the imported history."""
    return f"{datetime.now(UTC) - timedelta(days=6):%F}"


async def import_history(instance: Instance, entry_id: str) -> None:
    """Import the meter's week, and wait for the notification."""
    since = first_day()
    data = {"config_entry_id": entry_id, "since": since}
    await instance.rest("services/iec62056/import_history", data)
    message = "is running"
    while "is running" in message:
        await asyncio.sleep(0.5)
        message = (await instance.command("persistent_notification/get"))[0]["message"]
    if "were imported" not in message:
        raise RuntimeError(message)


async def add_dashboards(
    instance: Instance, entry_ids: Iterable[str], meter: dict[str, str], water: dict[str, str]
) -> None:
    """Set up the Energy dashboard, and one that shows the guard at work."""
    for entry_id in entry_ids:
        await instance.rest(
            "services/iec62056/add_to_energy_dashboard", {"config_entry_id": entry_id}
        )

    def card(title: str, entities: list[Any]) -> dict[str, Any]:
        return {
            "type": "entities",
            "title": title,
            "entities": entities,
            "show_header_toggle": False,
        }

    def named(names: dict[str, str]) -> list[dict[str, str]]:
        return [{"entity": entity_id, "name": name} for entity_id, name in names.items()]

    guard = {
        "switch.peak_guard_enabled": "Enabled",
        "number.peak_guard_preferred_limit": "Limit",
        "sensor.peak_guard_headroom": "Headroom",
        "sensor.peak_guard_loads_held_back": "Loads held back",
    }
    loads = {
        f"sensor.{key}_{what}": label
        for key, (name, _, _, kind) in APPLIANCES.items()
        if kind
        for what, label in (("state", name), ("reason", "Reason"))
    }
    meters = {
        meter[key]: meaning(key).quantity.title() + " " + meaning(key).detail for key in SIX_SENSORS
    }
    cards = [
        card("Turn the oven on", [f"input_boolean.{key}" for key in reversed(APPLIANCES)]),
        {"type": "history-graph", "hours_to_show": 0.2, "entities": [meter["16.7.0"]]},
        card("Peak guard", named(guard)),
        card("Loads", named(loads)),
        card("Meters", named(meters | {meter["1.8.0"]: "Energy", water["water"]: "Water"})),
    ]
    await instance.command(
        "frontend/set_system_data", key="core", value={"default_panel": "energy"}
    )
    await instance.command("lovelace/dashboards/create", url_path="meter-demo", title="Meter demo")
    config = {"views": [{"title": "Meter demo", "cards": cards}]}
    await instance.command("lovelace/config/save", url_path="meter-demo", config=config)
