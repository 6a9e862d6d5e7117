"""Latency, stalls and scale inside Home Assistant."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass
from statistics import median
from typing import Any
from unittest.mock import patch

from homeassistant import loader
from homeassistant.config_entries import ConfigSubentryData
from homeassistant.core import HomeAssistant
from homeassistant.helpers import frame
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry, async_test_home_assistant

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.simulator import push
from custom_components.iec62056.metering.simulator.terminal import TerminalWire

from .meters import ORDINARY, Meters

_LINES, _METERS_ON_A_LINE = 10, 5


@dataclass
class _Stall:
    """The longest callback. Its wall time includes waiting for a core that the simulators use."""

    wall: float = 0
    cpu: float = 0

    def __str__(self) -> str:
        return f"{self.cpu * 1000:.1f} ms of CPU, {self.wall * 1000:.1f} ms of wall time"


@contextmanager
def _stalls() -> Iterator[_Stall]:
    run, stall = asyncio.Handle._run, _Stall()  # noqa: SLF001

    def timed(handle: asyncio.Handle) -> None:
        wall, cpu = time.perf_counter(), time.thread_time()
        run(handle)
        stall.wall = max(stall.wall, time.perf_counter() - wall)
        stall.cpu = max(stall.cpu, time.thread_time() - cpu)

    with patch.object(asyncio.Handle, "_run", timed):
        yield stall


async def _add(hass: HomeAssistant, **entry_fields: Any) -> MockConfigEntry:
    (entry := MockConfigEntry(domain=DOMAIN, **entry_fields)).add_to_hass(hass)
    await hass.config_entries.async_setup(entry.entry_id)
    return entry


async def _add_meter(hass: HomeAssistant, interval: int, **data: object) -> MockConfigEntry:
    options = {"scan_interval": interval, "every_push": False}
    return await _add(hass, title="Meter", data=data, options=options)


async def _time_to_change(
    hass: HomeAssistant, entity_id: str, wire: TerminalWire, watts: int
) -> float:
    """Deliver a list, and return the milliseconds until an entity changes."""
    data = push.han_frame(push.notification(push.register("1.7.0", push.number(watts), 0, 27)))
    before, start = hass.states.get(entity_id), time.time()
    wire.deliver(data)
    await asyncio.sleep(0.2)
    after = hass.states.get(entity_id)
    if before and after.state == before.state:
        raise RuntimeError(f"{entity_id} did not change")
    return (after.last_changed_timestamp - start) * 1000


async def _latency(hass: HomeAssistant) -> None:
    wire, power, heater = TerminalWire(), "sensor.meter_power_import", "input_boolean.heater"
    meter = await _add_meter(hass, 0, device=wire.path, protocol="han")
    await asyncio.sleep(0.5)
    times = [await _time_to_change(hass, power, wire, watts) for watts in [0, 50] * 25 + [0]][1:]
    print(f"HAN, last byte to state: median {median(times):.1f} ms, longest {max(times):.1f} ms")

    await async_setup_component(
        hass, "input_boolean", {"input_boolean": {"heater": {"initial": True}}}
    )
    limits = dict.fromkeys(("preferred_limit", "normal_limit", "max_limit"), 5000)
    options = {"power_sensor": power, "restore_delay": 5, "enabled": True, "watch_only": False}
    load = {"entity": heater, "kind": "heater", "power": 1000}
    subentry = ConfigSubentryData(data=load, subentry_type="load", title="Heater", unique_id=None)
    guard = await _add(
        hass, data={"guard": True}, options=options | limits, subentries_data=[subentry]
    )
    print(f"Guard, last byte to load off: {await _time_to_change(hass, heater, wire, 5500):.1f} ms")
    for entry in (guard, meter):
        await hass.config_entries.async_remove(entry.entry_id)
    wire.close()


async def _large_readout(hass: HomeAssistant, meters: Meters) -> None:
    async with meters.serving("iec", meters.large) as device:
        entry = await _add_meter(hass, 3600, device=device, protocol="iec")
        await entry.runtime_data.async_read_now()
        with _stalls() as stall:
            await entry.runtime_data.async_read_now()
            await asyncio.sleep(0.1)
        await hass.config_entries.async_remove(entry.entry_id)
    print(f"Longest stall during a large readout: {stall}")


async def _fifty_meters(hass: HomeAssistant, meters: Meters) -> None:
    async with AsyncExitStack() as stack:
        files = [ORDINARY] * _METERS_ON_A_LINE
        devices = [
            await stack.enter_async_context(meters.serving("iec", *files)) for _ in range(_LINES)
        ]
        entries = [
            await _add_meter(hass, 3600, device=device, protocol="iec", address=str(n + 1))
            for device in devices
            for n in range(_METERS_ON_A_LINE)
        ]
        while not all(entry.runtime_data.data.is_current for entry in entries):  # noqa: ASYNC110
            await asyncio.sleep(1)
        start, cpu = time.monotonic(), time.process_time()
        with _stalls() as stall:
            await asyncio.gather(*(entry.runtime_data.async_read_now() for entry in entries))
        seconds, cpu = time.monotonic() - start, time.process_time() - cpu
        failures = sum(entry.runtime_data.data.failures for entry in entries)
        for entry in entries:
            await hass.config_entries.async_remove(entry.entry_id)
    print(
        f"{len(entries)} meters on {_LINES} lines: {seconds:.1f} s a round, {failures} failures, "
        f"{cpu / seconds:.0%} of a core, longest stall {stall}"
    )


async def run(meters: Meters) -> None:
    """Print the figures."""
    async with async_test_home_assistant(config_dir=str(meters.folder)) as hass:
        frame.async_setup(hass)
        hass.data.pop(loader.DATA_CUSTOM_COMPONENTS)
        hass.config.components.add("usb")
        await _latency(hass)
        await _large_readout(hass, meters)
        await _fifty_meters(hass, meters)
        await hass.async_stop(force=True)
