"""All protocols at once on bad lines, with the real recorder. See docs/performance.md."""

import asyncio
import gc
import logging
from collections import Counter
from decimal import Decimal
from itertools import cycle
from pathlib import Path
from unittest.mock import NonCallableMock

import pytest
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import callback
from homeassistant.helpers import issue_registry as ir

from tests.support.entries import add_meter, confirm_repair, entity_id, restart, set_options, state
from tests.support.recorder import keep_compiling, last_row
from tests.support.soak import KINDS, PERIOD, ROUND, Subject

FIRST_ERRORS_WH = (-50_000, 0, 45_000_000, -5_000_000)


@pytest.fixture
def recorder_config():
    return {"commit_interval": 3000, "include": {"entity_globs": ["*_energy_import*"]}}


def footprint():
    # The harness keeps every call of the stores and of the recorder's sessions.
    for mock in [each for each in gc.get_objects() if issubclass(type(each), NonCallableMock)]:
        mock.reset_mock()
    gc.collect()
    files = len(list(Path("/proc/self/fd").glob("*")))
    return {"objects": len(gc.get_objects()), "tasks": len(asyncio.all_tasks()), "files": files}


def watt_hours(hass, subject):
    shown = state(hass, subject.entry, "1.8.0")
    return Decimal(shown) * 1000 if shown[0].isdigit() else None


async def until_current(hass, subject):
    began = subject.clock.now()
    while subject.told.get(watt_hours(hass, subject), 0) < began:  # noqa: ASYNC110
        await asyncio.sleep(2)


async def add_subject(hass, ports, clock, name, first_error, *, seed):
    subject = Subject(name, ports, clock, first_error, seed)
    subject.entry = entry = await add_meter(hass, subject.device, scan_interval=PERIOD)
    subject.first_error, subject.start = 0, subject.true_watt_hours()
    if name == "registers":
        await set_options(hass, entry, register_reads=True)
    elif entry.runtime_data.meter.pushes:
        await set_options(hass, entry, scan_interval=0, every_push=True)
    await until_current(hass, subject)
    return subject


def watch(hass, subjects, counts, wrong):
    watched = {
        entity_id(hass, each.entry, key): (each, key)
        for each in subjects
        for key in ("1.8.0", "32.7.0")
    }

    @callback
    def check(event):
        (subject, key), new = (
            watched.get(event.data["entity_id"], (None, None)),
            event.data["new_state"],
        )
        if subject is None or not new.state[0].isdigit():
            return
        kind = "totals" if key == "1.8.0" else "voltages"
        counts[f"{kind} published"] += 1
        if key == "1.8.0":
            is_true = Decimal(new.state) * 1000 in subject.told
        elif subject.name == "tic":  # A damaged group keeps the value of an earlier frame.
            is_true = new.state in {f"{subject.volts(wh):.0f}" for wh in list(subject.told)[-12:]}
        else:
            is_true = subject.name in ("han", "sml") or float(new.state) in map(
                subject.volts, list(subject.told)[-3:]
            )
        if not is_true:
            wrong.append((subject.name, kind, new.state))

    hass.bus.async_listen(EVENT_STATE_CHANGED, check)


async def rough_round(hass, ports, subject, counts):
    """Return the polls that the total takes to be current again."""
    chance, subject.is_rough = subject.chance, True
    await asyncio.sleep(chance.uniform(ROUND / 2, ROUND))
    if (mishap := chance.choice(["restarts", "unpluggings", None])) == "restarts":
        await restart(hass, subject.entry, downtime=chance.uniform(0, 30))
    elif mishap:
        ports.unplug(subject.device)
        await asyncio.sleep(chance.uniform(0, 30))
        ports.replug(subject.device)
    counts[mishap or "quiet rounds"] += 1
    subject.is_rough, polls = False, subject.polls
    await until_current(hass, subject)
    return subject.polls - polls


@pytest.mark.usefixtures("recorder_mock", "failures_expected")
async def test_soak(hass, ports, clock, request, caplog):
    caplog.set_level(logging.CRITICAL)
    compiling = asyncio.create_task(keep_compiling(hass, clock))
    kinds = zip(KINDS, cycle(FIRST_ERRORS_WH), strict=False)
    seed = request.config.getoption("soak_seed")
    subjects = [await add_subject(hass, ports, clock, *kind, seed=seed) for kind in kinds]
    wrong, recoveries, counts = [], Counter(), Counter()
    watch(hass, subjects, counts, wrong)

    wanted, early = request.config.getoption("polls"), None
    while (polls := sum(each.polls for each in subjects)) < wanted:
        recoveries.update(
            await asyncio.gather(*(rough_round(hass, ports, each, counts) for each in subjects))
        )
        if early is None and polls > wanted / 4:
            early = footprint()
    growth = {name: size - early[name] for name, size in footprint().items()}

    # A wrong first total that was followed by a reload cannot be told from an outage.
    for issue in list(ir.async_get(hass).issues.values()):
        if issue.translation_key == "jump_counted":
            await confirm_repair(hass, issue)
            counts["jumps that the user took out"] += 1
    await asyncio.sleep(900)  # The last corrections are booked.
    errors = {}
    for subject in subjects:
        row = await last_row(hass, entity_id(hass, subject.entry, "1.8.0"))
        errors[subject.name] = round((row["sum"] - row["state"]) * 1000 + subject.start)
        assert round(row["state"] * 1000) in subject.told
    compiling.cancel()
    for subject in subjects:
        await hass.config_entries.async_unload(subject.entry.entry_id)

    counts += sum((each.mishaps for each in subjects), Counter())
    print(f"\n{polls} polls: {dict(counts)}\nwrong: {wrong}\nerrors of the sums in Wh: {errors}")
    print(f"polls to recover: {dict(sorted(recoveries.items()))}\ngrowth: {growth}")
    # Behind a wrong first total, what is used until the first right one is not counted.
    assert [name for name, error in errors.items() if abs(error) > 3 * PERIOD] == []
    # Where nobody checks parity, some damage cannot be told from a true value.
    assert [each for each in wrong if each[0] not in ("bridge", "server", "mbus", "tic")] == []
    assert len(wrong) <= 1 + polls / 10_000
    assert counts["totals published"] > polls / 2
    assert max(recoveries) <= 5
    # A few tasks and objects come and go with the readouts that are under way.
    assert (growth["files"], growth["tasks"] <= 10, growth["objects"] < 5000) == (0, True, True)
