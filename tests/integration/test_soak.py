"""All protocols at once on bad lines. `scripts/test -k soak -s --polls 100000` is the long form."""

import asyncio
import gc
import logging
import random
from collections import Counter
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import callback
from homeassistant.helpers.storage import Store

from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.simulator.mbus import MbusMeter, header
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.entries import add_meter, entity_id, restart, set_options, state
from tests.support.meters import aidon_list, connect, connect_bus, connect_pusher, iec_meter
from tests.support.strategies import flip

PERIOD = 10
ROUND = 40 * PERIOD
SEED = 62056
NOT_ON_THE_HOUR = datetime(2026, 12, 14, 12, 30)


class Subject:
    """A meter with a known true total, on a line that goes bad."""

    def __init__(self, name, ports, clock, chance):
        self.name, self.clock, self.chance = name, clock, chance
        self.device = "socket://127.0.0.1:1" if name == "bridge" else f"/dev/{name}"
        self.born = clock.now()
        self.is_rough = False
        self.last_glitch = self.last_poll = 0
        self.polls = 0
        self.told = {}
        self.mishaps = Counter()
        self.wire = self._connect(ports)
        self.wire.damage = self._damage

    def watt_hours(self):
        now = self.clock.now()
        true = 5_000_000 + int(now - self.born)
        if now - self.last_poll > PERIOD / 2:
            self.polls, self.last_poll = self.polls + 1, now
        self.told = {wh: when for wh, when in self.told.items() if now - when < 2 * ROUND} | {
            true: now
        }
        if self.is_rough and self.chance.random() < 0.01 and now - self.last_glitch > ROUND:
            self.last_glitch = now
            self.mishaps["wrong totals with a good checksum"] += 1
            return self.chance.choice([0, true * 10, true - 100_000])
        return true

    def lines(self):
        filler = [f"1.8.0*{n:02}(0.000*kWh)" for n in range(1, 60 * (self.name == "registers"))]
        return [
            "C.1.0(1234" + self.name + ")",
            f"1.8.0({self.watt_hours() / 1000:.3f}*kWh)",
            *filler,
        ]

    def _connect(self, ports):
        device = self.device
        if self.name in ("optical", "bridge", "registers"):
            meter = iec_meter(
                identification="/SIm5SOAK" if self.name != "registers" else "/SIm3SOAK",
                read_command="R1",
            )
            meter.lines = self.lines
            return connect(ports, meter, device=device, echo=True)
        if self.name == "mbus":
            head = header("12345678", "SIM", 2) + b"\x04\x03"
            meter = MbusMeter(1, lambda: [head + self.watt_hours().to_bytes(4, "little")])
            return connect_bus(ports, meter, device=device)
        messages = {
            "p1": lambda: p1_telegram("/SIM5SOAK", self.lines()),
            "mode_d": lambda: p1_telegram("/SIM5SOAK", self.lines(), has_crc=False).translate(
                EVEN_PARITY
            ),
            "han": lambda: han_frame(aidon_list(wh=self.watt_hours(), clock=NOT_ON_THE_HOUR)),
        }
        return connect_pusher(ports, messages[self.name], period=PERIOD, device=device)

    def _damage(self, data):
        if not self.is_rough or (luck := self.chance.random()) > 0.06:
            return data
        if luck < 0.01:
            self.mishaps["stalls"] += 1
            return b""
        if luck < 0.02:
            self.mishaps["cut frames"] += 1
            return data[: self.chance.randrange(len(data))]
        self.mishaps["frames with flipped bits"] += 1
        # A raw TCP bridge checks no parity, and an XOR alone is only good for one flipped bit.
        count = 1 if self.name == "bridge" else self.chance.randint(1, 3)
        for index in self.chance.sample(range(len(data)), min(count, len(data))):
            if self.wire.settings.get("parity") == "E" and self.name != "bridge":
                data = data[:index] + b"\0" + data[index + 1 :]
            else:
                data = flip(data, index, self.chance.randrange(7))
        return data


def footprint():
    for recorded in (Store._async_write_data, Store._async_load):
        recorded.reset_mock()  # The harness keeps every call.
    gc.collect()
    files = len(list(Path("/proc/self/fd").glob("*")))
    return {"objects": len(gc.get_objects()), "tasks": len(asyncio.all_tasks()), "files": files}


@pytest.mark.timeout(3600)
async def test_soak(hass, ports, clock, request, caplog, failures_expected):
    caplog.set_level(logging.CRITICAL)
    chance, wrong, recoveries, counts = random.Random(SEED), [], [], Counter()
    subjects = {}
    for name in ("optical", "bridge", "registers", "mbus", "p1", "mode_d", "han"):
        subject = Subject(name, ports, clock, chance)
        subject.entry = await add_meter(hass, subject.device, scan_interval=PERIOD)
        if name == "registers":
            await set_options(hass, subject.entry, register_reads=True)
        elif name in ("p1", "mode_d", "han"):
            await set_options(hass, subject.entry, scan_interval=0, every_push=True)
        subjects[entity_id(hass, subject.entry, "1.8.0")] = subject

    @callback
    def check(event):
        subject, new = subjects.get(event.data["entity_id"]), event.data["new_state"]
        if subject and new.state[0].isdigit():
            counts["totals published"] += 1
            if Decimal(new.state) * 1000 not in subject.told:
                wrong.append((subject.name, new.state))

    async def rough_round(subject):
        subject.is_rough = True
        await asyncio.sleep(chance.uniform(ROUND / 2, ROUND))
        if (mishap := chance.choice(["restarts", "unpluggings", None])) == "restarts":
            await restart(hass, subject.entry, downtime=chance.uniform(0, 30))
        elif mishap:
            ports.unplug(subject.device)
            await asyncio.sleep(chance.uniform(0, 30))
            ports.replug(subject.device)
        counts[mishap or "quiet rounds"] += 1
        subject.is_rough, healed, polls = False, clock.now(), subject.polls
        while subject.told.get(_watt_hours(hass, subject), 0) < healed:  # noqa: ASYNC110
            await asyncio.sleep(1)
        recoveries.append(subject.polls - polls)

    hass.bus.async_listen(EVENT_STATE_CHANGED, check)
    wanted, early = request.config.getoption("polls"), None
    while (polls := sum(each.polls for each in subjects.values())) < wanted:
        await asyncio.gather(*map(rough_round, subjects.values()))
        if early is None and polls > wanted / 4:
            early = footprint()
    growth = {name: size - early[name] for name, size in footprint().items()}

    counts += sum((each.mishaps for each in subjects.values()), Counter())
    print(f"\n{polls} polls: {dict(counts)}\nwrong totals: {wrong}")
    print(f"polls to recover: {dict(sorted(Counter(recoveries).items()))}\ngrowth: {growth}")
    assert wrong == []
    assert counts["totals published"] > polls / 2
    assert max(recoveries) <= 3
    # A few tasks and objects come and go with the readouts that are under way.
    assert (growth["files"], growth["tasks"] <= 8, growth["objects"] < 3000) == (0, True, True)


def _watt_hours(hass, subject):
    shown = state(hass, subject.entry, "1.8.0")
    return Decimal(shown) * 1000 if shown[0].isdigit() else None
