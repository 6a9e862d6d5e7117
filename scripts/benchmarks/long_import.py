"""The event loop's longest callback during an import of 400 days. The clock is virtual."""

import asyncio
import gc
import time
from pathlib import Path
from unittest.mock import patch

from freezegun import freeze_time
from homeassistant import loader
from homeassistant.components import persistent_notification
from homeassistant.components.recorder import get_instance
from homeassistant.helpers import frame, recorder
from homeassistant.helpers.storage import Store
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry, async_test_home_assistant

from custom_components.iec62056.const import DOMAIN
from tests.support.clock import Clock
from tests.support.meters import connect
from tests.support.ports import DEVICE, Ports
from tests.support.recorder import insert_rows
from tests.support.remembering import remembering_meter, used_in, watt_hours

from .meters import Meters

_DAYS = 400


async def _import(folder: Path, freezer: object) -> str:
    run, write = asyncio.Handle._run, Store._async_write_data  # noqa: SLF001
    callbacks: list[float] = []
    days_written: list[int] = []

    def timed(handle: asyncio.Handle) -> None:
        # The simulated meter shares the loop. Its callbacks are not ours.
        task = getattr(handle._callback, "__self__", None)  # noqa: SLF001
        is_meter = isinstance(task, asyncio.Task) and "IecLine" in task.get_coro().__qualname__
        began = time.thread_time()
        run(handle)
        if not is_meter:
            callbacks.append(time.thread_time() - began)

    async def counted(store: Store, data: dict) -> None:
        days_written.extend(day[0][0] for day in data.get("data", {}).get("days", ()) if day)
        await write(store, data)

    async with async_test_home_assistant(config_dir=str(folder)) as hass:
        frame.async_setup(hass)
        hass.data.pop(loader.DATA_CUSTOM_COMPONENTS)
        hass.config.components.add("usb")
        await hass.config.async_set_time_zone("Europe/Berlin")
        recorder.async_initialize_recorder(hass)
        await async_setup_component(hass, "recorder", {"recorder": {}})
        await get_instance(hass).async_recorder_ready.wait()
        with Clock(hass.loop, freezer).installed(), Ports().installed() as ports:
            connect(ports, remembering_meter(days=_DAYS + 1)).burst_seconds = 0.05
            data = {"device": DEVICE, "protocol": "iec"}
            entry = MockConfigEntry(domain=DOMAIN, data=data, options={"scan_interval": 60})
            entry.add_to_hass(hass)
            await hass.config_entries.async_setup(entry.entry_id)
            await asyncio.sleep(30)
            # An import goes before a sensor's first hour of statistics.
            hour = int(time.time()) // 3600 * 3600 - 3600
            for index, name in enumerate(("import", "export")):
                row = hour, watt_hours(hour + 3600)[index] / 1000, used_in(hour, 1, index)
                await insert_rows(hass, f"sensor.mock_title_energy_{name}", [row])
            notices = persistent_notification._async_get_or_create_notifications(hass)  # noqa: SLF001
            gc.collect()
            gc.freeze()  # A collection would otherwise go through all of Home Assistant's objects.
            with (
                patch.object(asyncio.Handle, "_run", timed),
                patch.object(Store, "_async_write_data", counted),
            ):
                call = {"config_entry_id": entry.entry_id, "since": "2000-01-01"}
                await hass.services.async_call(DOMAIN, "import_history", call, blocking=True)
                while any("is running" in n["message"] for n in notices.values()):  # noqa: ASYNC110
                    await asyncio.sleep(60)
            if "were imported" not in (message := next(iter(notices.values()))["message"]):
                raise RuntimeError(message)
            gc.unfreeze()
            await hass.config_entries.async_remove(entry.entry_id)
            await ports.stop()
        await hass.async_stop(force=True)
    longest = ", ".join(f"{seconds * 1000:.1f}" for seconds in sorted(callbacks)[:-4:-1])
    return (
        f"Import of {_DAYS} days: the longest of {len(callbacks)} callbacks take {longest} ms of "
        f"CPU; {len(set(days_written))} days are saved in {len(days_written)} writes of a day"
    )


def _on_virtual_clock(folder: Path) -> str:
    folder.mkdir()
    with freeze_time("2026-12-14 12:20:00+00:00") as freezer:
        return asyncio.run(_import(folder, freezer))


async def run(meters: Meters) -> None:
    """Print the figures."""
    print(await asyncio.to_thread(_on_virtual_clock, meters.folder / "long import"))
