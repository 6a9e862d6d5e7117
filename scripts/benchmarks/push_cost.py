"""What a DSMR 5 telegram costs a real Home Assistant: our entry against core's dsmr.

The recorder commits every five seconds. A turn lasts from one commit to the next, so that each
integration pays for its own rows. It begins idle, and then feeds one of the two.
"""

import asyncio
import re
import sqlite3
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from datetime import datetime
from pathlib import Path
from statistics import mean, median, quantiles

from scripts.live.instance import Instance, running

from .meters import Meters
from .telegrams import telegrams

_TURN_SECONDS, _FEED_SECONDS, _COMMIT_SECONDS = 5, 4, 0.3
# dsmr makes its sensors 30 s after its set-up, and an enabled sensor reloads its entry after 30 s.
_WARM_UP_SECONDS = 33
_LATENCY_PUSHES = 100
# dsmr tells of a telegram that it rejects only at this level.
_CONFIGURATION = {"logger": {"default": "warning", "logs": {"dsmr_parser": "info"}}}


class _Port:
    """A meter on a loopback socket."""

    def __init__(self, rate: int, start: float) -> None:
        self.rate, self.url, self.last = rate, "", b""
        self.sent = 0
        self.clients: list[asyncio.StreamWriter] = []
        self._telegrams = telegrams(start=start)

    def push(self) -> float:
        """Send the next telegram in one piece, and return the time just before."""
        self.last, self.sent = next(self._telegrams), self.sent + 1
        sent_at = time.time()
        if self.clients and not self.clients[-1].is_closing():
            self.clients[-1].write(self.last)
        return sent_at

    async def feed(self, seconds: int) -> None:
        start = time.monotonic()
        for number in range(seconds * self.rate):
            await _until(start + number / self.rate)
            self.push()

    def number(self, key: str) -> float:
        """Return a value of the last telegram."""
        return float(re.findall(rf":{key}\(([\d.]+)", self.last.decode())[0])


@asynccontextmanager
async def _serving(rate: int, start: float) -> AsyncIterator[_Port]:
    port = _Port(rate, start)
    server = await asyncio.start_server(lambda _, writer: port.clients.append(writer), "127.0.0.1")
    port.url = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    with closing(server):
        yield port
        server.close_clients()


async def _until(moment: float) -> None:
    await asyncio.sleep(moment - time.monotonic())


def _processor_ms(instance: Instance) -> float:
    """Add up the threads. Their schedstat counts nanoseconds, where stat counts 10 ms."""
    threads = Path(f"/proc/{instance.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e6


async def _next_commit(instance: Instance) -> float:
    """Give the recorder a row, and return the moment at which it writes it."""
    journal = instance.log.with_name("home-assistant_v2.db-wal")
    await instance.rest("states/benchmark.start", {"state": "on"})
    before = journal.stat().st_mtime_ns
    while journal.stat().st_mtime_ns == before:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    return time.monotonic()


async def _turn(instance: Instance, port: _Port, commit: float) -> tuple[float, float]:
    """Return the processor's milliseconds in an idle second, and from then to the next commit."""
    await _until(commit + _COMMIT_SECONDS)
    first = _processor_ms(instance)
    # The last telegram then comes at least 0.1 s before the commit.
    await _until(commit + _TURN_SECONDS - _FEED_SECONDS - 0.05)
    second = _processor_ms(instance)
    await port.feed(_FEED_SECONDS)
    await _until(commit + _TURN_SECONDS + _COMMIT_SECONDS)
    idle_seconds = _TURN_SECONDS - _FEED_SECONDS - 0.05 - _COMMIT_SECONDS
    return (second - first) / idle_seconds, _processor_ms(instance) - second


async def _processor_time(instance: Instance, ports: tuple[_Port, _Port], rounds: int) -> None:
    commit, measured = await _next_commit(instance), []
    for _ in range(rounds):
        # Ten seconds after every fifth minute, the recorder compiles the statistics of both.
        has_statistics = (time.time() + 1) % 300 < 12
        turns = [await _turn(instance, p, commit + n * _TURN_SECONDS) for n, p in enumerate(ports)]
        commit += 2 * _TURN_SECONDS
        if not has_statistics:
            measured.append(turns)
    idle = mean(idle for turns in measured for idle, _ in turns)
    spent, pushes = idle * (_FEED_SECONDS + 0.05 + _COMMIT_SECONDS), _FEED_SECONDS * ports[0].rate
    costs = [[(busy - spent) / pushes for _, busy in turns] for turns in measured]
    ours, theirs = (mean(each) for each in zip(*costs, strict=True))
    ratios = sorted(a / b for a, b in costs)
    print(
        f"Processor time a telegram, {len(costs) * pushes} each at {ports[0].rate} a second: "
        f"ours {ours:.2f} ms, dsmr {theirs:.2f} ms, ratio {ours / theirs:.2f} "
        f"(rounds {ratios[0]:.2f} to {ratios[-1]:.2f}; idle {idle:.2f} ms a second)"
    )


async def _rows(instance: Instance, entry_id: str, since: float) -> list[str]:
    """Return the states that the recorder has written for an entry."""
    registry = await instance.command("config/entity_registry/list")
    own = {each["entity_id"] for each in registry if each["config_entry_id"] == entry_id}
    path = instance.log.with_name("home-assistant_v2.db")
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        rows = database.execute(
            "SELECT meta.entity_id, state FROM states JOIN states_meta meta USING (metadata_id) "
            "WHERE last_updated_ts >= ?",
            (since,),
        )
        states = [state for entity_id, state in rows if entity_id in own]
    if not states or "unavailable" in states:
        raise RuntimeError(f"An entry did not follow its meter:\n{instance.log.read_text()}")
    return states


async def _check_ours(instance: Instance, entry_id: str, port: _Port) -> None:
    answer = await instance.rest(
        "services/iec62056/read?return_response", {"config_entry_id": entry_id}
    )
    values = {each["key"]: each["value"] for each in answer["service_response"]["values"]}
    if any(values[key] != port.number(key) for key in ("1.8.2", "32.7.0", "52.7.0", "72.7.0")):
        raise RuntimeError(f"Our entry lacks the last telegram: {values}")


async def _latency(instance: Instance, entry_id: str, port: _Port) -> None:
    if not (entity_id := (await instance.entity_ids(entry_id)).get("net_power")):
        print("There is no Net power sensor, so its latency is not measured")
        return
    await instance.command("config/entity_registry/update", entity_id=entity_id, disabled_by=None)
    if _LATENCY_PUSHES / port.rate < _WARM_UP_SECONDS / 2:
        await instance.rest(f"config/config_entries/entry/{entry_id}/reload", {})
        await port.feed(2)
    else:
        await port.feed(_WARM_UP_SECONDS)
    times = []
    for _ in range(_LATENCY_PUSHES):
        await asyncio.sleep(0.5 / port.rate)
        sent_at = port.push()
        await asyncio.sleep(0.5 / port.rate)
        state = await instance.rest(f"states/{entity_id}")
        reported_at = datetime.fromisoformat(state["last_reported"]).timestamp()
        if reported_at < sent_at or float(state["state"]) != round(port.number("1.7.0") * 1000):
            raise RuntimeError(f"Net power lacks the last telegram: {state}")
        times.append((reported_at - sent_at) * 1000)
    print(
        f"Last byte to Net power's state, {len(times)} telegrams: median {median(times):.2f} ms, "
        f"95th percentile {quantiles(times, n=20)[-1]:.2f} ms"
    )


async def run(meters: Meters) -> None:
    """Print the figures."""
    start = time.time()
    async with (
        _serving(meters.rate, start) as ours,
        _serving(meters.rate, start) as theirs,
        running(_CONFIGURATION) as instance,
    ):
        print(f"Home Assistant {(await instance.rest('config'))['version']}")
        warm_up = asyncio.gather(ours.feed(_WARM_UP_SECONDS), theirs.feed(_WARM_UP_SECONDS))
        dsmr = await instance.flow("dsmr", {"port": theirs.url, "dsmr_version": "5"})
        entry_id = await instance.add_meter(ours.url)
        await warm_up
        while not await instance.entity_ids(dsmr["entry_id"]):
            await asyncio.gather(ours.feed(2), theirs.feed(2))
        since, sent, clients = time.time(), ours.sent, len(ours.clients + theirs.clients)
        logged = len(instance.log.read_text())
        await _processor_time(instance, (ours, theirs), meters.rounds)
        complaints = re.findall(r".*(?:dsmr|iec62056).*", instance.log.read_text()[logged:])
        if complaints or len(ours.clients + theirs.clients) != clients:
            raise RuntimeError(f"An entry reconnected or rejected a telegram: {complaints}")
        await _check_ours(instance, entry_id, ours)
        rows = [len(await _rows(instance, each, since)) for each in (entry_id, dsmr["entry_id"])]
        print(f"State rows for {ours.sent - sent} telegrams: ours {rows[0]}, dsmr {rows[1]}")
        await _latency(instance, entry_id, ours)
