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
CAR, CAR_VOLTS, PRICE = "input_number.car_charger", 230, 0.32
CONFIGURATION = {
    "input_number": {
        "car_charger": {
            "name": "Car charger",
            "min": 0,
            "max": 16,
            "initial": 8,
            "unit_of_measurement": "A",
        }
    },
    "input_boolean": {
        key: {"name": name, "initial": kind is not None}
        for key, (name, _, _, kind) in APPLIANCES.items()
    },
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
            extra = [0, 0, CAR_VOLTS * float((await instance.rest(f"states/{CAR}"))["state"])]
            for key, (_, phase, watts, _) in APPLIANCES.items():
                state = await instance.rest(f"states/input_boolean.{key}")
                extra[phase] += watts * (state["state"] == "on")
            house.extra_watts = extra
        await asyncio.sleep(0.5)


async def add_guard(instance: Instance, power_sensor: str) -> None:
    """Add a guard and its loads through their flows."""
    form = {"power_sensor": power_sensor, "restore_delay": 20, "preferred_limit": 8000}
    entry_id = (await instance.flow("iec62056", {"next_step_id": "guard"}, form))["entry_id"]
    for key, (_, _, watts, kind) in APPLIANCES.items():
        if kind:
            load = {"entity": f"input_boolean.{key}", "kind": kind, "power": watts}
            await instance.flow([entry_id, "load"], load, kind="subentries/flow")
    car = {"entity": CAR, "kind": "charger", "power": 16 * CAR_VOLTS}
    await instance.flow([entry_id, "load"], car, kind="subentries/flow")


def first_day() -> str:
    """Return the first day of the imported history."""
    return f"{datetime.now(UTC) - timedelta(days=6):%F}"


async def add_first_hour(instance: Instance, sensors: Iterable[str]) -> None:
    """Give sensors an empty hour of statistics. An import would wait for their first real hour."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(hours=1)
    for sensor in sensors:
        states: list[dict[str, Any]] = []
        while not states:
            await asyncio.sleep(0.5)
            found = await instance.command(
                "history/history_during_period", start_time=hour.isoformat(), entity_ids=[sensor]
            )
            states = [each for each in found.get(sensor, ()) if each["s"][0].isdigit()]
        unit = states[0]["a"]["unit_of_measurement"]
        metadata = {
            "statistic_id": sensor,
            "source": "recorder",
            "name": None,
            "unit_of_measurement": unit,
            "unit_class": "energy" if unit == "kWh" else None,
            "has_sum": True,
            "mean_type": 0,
        }
        row = {"start": hour.isoformat(), "state": float(states[0]["s"]), "sum": 0}
        await instance.command("recorder/import_statistics", metadata=metadata, stats=[row])


async def import_history(instance: Instance, entry_id: str) -> None:
    """Import the meter's week with its cost, and wait for the notification."""
    data = {"config_entry_id": entry_id, "since": first_day(), "with_cost": True}
    await instance.rest("services/iec62056/import_history", data)
    message = "is running"
    while "is running" in message:
        await asyncio.sleep(0.5)
        message = (await instance.command("persistent_notification/get"))[0]["message"]
    if "were priced" not in message:
        raise RuntimeError(message)


async def add_dashboard(instance: Instance, meter: dict[str, str], water: dict[str, str]) -> None:
    """Add a dashboard that shows the guard at work."""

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
        "sensor.peak_guard_house_power": "House power",
        "sensor.peak_guard_held_back": "Held back",
    }
    loads = {
        f"sensor.{key}_{what}": label
        for key, (name, *_, kind) in (APPLIANCES | {"car_charger": ("Car", "charger")}).items()
        if kind
        for what, label in (("state", name), ("reason", "Reason"))
    }
    meters = {
        meter[key]: meaning(key).quantity.title() + " " + meaning(key).detail for key in SIX_SENSORS
    }
    cards = [
        card("Turn the oven on", [f"input_boolean.{key}" for key in reversed(APPLIANCES)] + [CAR]),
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
