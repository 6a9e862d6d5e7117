"""The demo: Home Assistant with an electricity meter, a water meter and a peak guard."""

import argparse
import asyncio
import signal
import sys
from contextlib import suppress

from custom_components.iec62056.metering.model.connection import Protocol

from . import household
from .instance import PASSWORD, USERNAME, Instance, running

_USUAL_PORT = 8123
_TRIES = 60


async def _show(instance: Instance, entity_ids: list[str]) -> None:
    print(f"\nHome Assistant {(await instance.rest('config'))['version']} is up.")
    print(f"  Energy   {instance.url}/energy\n  Guard    {instance.url}/meter-demo")
    print(f"  Login    {USERNAME} / {PASSWORD}\n")
    print(f"The history runs from {household.first_day()} to today. The Energy dashboard opens on")
    print("today, so pick those dates in its calendar to see the whole week.\n")
    for entity_id in entity_ids:
        for _ in range(_TRIES):  # The meter is being read anew.
            state = await instance.rest(f"states/{entity_id}")
            if state["state"] != "unavailable":
                break
            await asyncio.sleep(0.5)
        if state["state"] in ("unknown", "unavailable"):
            sys.exit(f"{entity_id} is {state['state']}:\n{instance.log.read_text()}")
        print(f"  {entity_id:45} {state['state']:>8} {state['attributes']['unit_of_measurement']}")
    sys.stdout.flush()


async def _run(*, check: bool) -> None:
    if task := asyncio.current_task():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    print("Starting Home Assistant", file=sys.stderr)
    async with (
        running(household.CONFIGURATION, _USUAL_PORT) as instance,
        household.simulated(instance, Protocol.IEC, Protocol.MBUS) as (optical, bus),
    ):
        print("Adding the simulated meters through the config flow", file=sys.stderr)
        entries = await asyncio.gather(
            instance.add_meter(optical, {"price": household.PRICE}),
            instance.add_meter(bus, {"price_water": 4.2}, protocol="mbus", scan_interval=30),
        )
        meter, water = [await instance.entity_ids(entry_id) for entry_id in entries]
        print("Importing a week from the meter's memory", file=sys.stderr)
        cost = f"{meter['1.8.0']}_cost"
        await household.add_first_hour(instance, [meter["1.8.0"], meter["2.8.0"], cost])
        await household.import_history(instance, entries[0])
        await household.add_dashboard(instance, meter, water)
        # New options reload the entry, so this comes after the actions that need the entry.
        await instance.flow(entries[0], {"scan_interval": 3}, kind="options/flow")
        await _show(instance, [*(meter[key] for key in household.SIX_SENSORS), water["water"]])
        await household.add_guard(instance, meter["16.7.0"])
        if not check:
            print("\nCtrl-C ends it.", flush=True)
            await asyncio.Event().wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--check", action="store_true", help="exit after printing the sensors")
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_run(check=parser.parse_args().check))
