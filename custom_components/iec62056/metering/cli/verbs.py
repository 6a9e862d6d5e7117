"""The `iec62056` command. Results go to standard output, all else to standard error."""

import asyncio
import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from pathlib import Path

from ..base.found import Found
from ..captures.decode import decode_capture
from ..links.port import Port
from ..meter import Meter
from ..model.address import path_or_device_from
from ..model.connection import Connection, Protocol
from ..model.errors import Fault, MeterError
from ..model.reading import Reading, printable
from ..protocols import row_of
from ..search.detect import detect, scan
from . import history
from .advice import advice
from .arguments import parse_arguments
from .report import format_reading, format_scan

# Enough for a hex dump of the largest data block.
_MAX_FILE_BYTES = 10_000_000
_LISTEN_LONGER = "To wait for a meter that sends only once a minute, add --protocol han."


def main(argv: list[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = parse_arguments(argv)
    verbs = {
        "read": _read,
        "decode": _decode,
        "history": _history,
        "scan": _scan,
        "simulate": _simulate,
    }
    try:
        if getattr(arguments, "device", None):
            arguments.device = path_or_device_from(arguments.device)
        asyncio.run(_until_terminated(verbs[arguments.verb](arguments)))
    except (KeyboardInterrupt, asyncio.CancelledError):
        return 130
    except BrokenPipeError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (MeterError, ValueError) as error:
        _tell(f"iec62056: {error}")
        return 1
    return 0


async def _until_terminated(verb: Awaitable[None]) -> None:
    """Cancel a verb on SIGTERM as on Ctrl-C, so that an open session ends with a break frame."""
    loop, task = asyncio.get_running_loop(), asyncio.ensure_future(verb)
    # Raising SIGINT would not do: a shell starts its background jobs with SIGINT ignored.
    previous = signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
    try:
        await task
    finally:
        signal.signal(signal.SIGTERM, previous)


def _tell(text: str, _share: float = 0) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _connection(arguments: Namespace) -> Connection:
    scales = dict(getattr(arguments, "scale", None) or ()) or None
    meanings = dict(getattr(arguments, "meaning", None) or ()) or None
    return Connection.from_dict(vars(arguments) | {"scales": scales, "meanings": meanings})


def _advise(reading: Reading, connection: Connection, *, is_whole: bool) -> None:
    if text := advice(reading, connection.meanings or {}, is_whole=is_whole):
        _tell(f"iec62056: {text}")


async def _decode(arguments: Namespace) -> None:
    raw = await asyncio.to_thread(_file_content, arguments.file)
    reading = decode_capture(raw, connection := _connection(arguments))
    _advise(reading, connection, is_whole=True)
    if reading.is_unverified:
        _tell("iec62056: No checksum could be verified, so a damaged digit would go unnoticed.")
    print(format_reading(reading, as_json=arguments.json))


def _file_content(name: str) -> bytes:
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_FILE_BYTES:
        raise ValueError("The file is over 10 MB. Cut it down to one readout.")
    return raw


async def _history(arguments: Namespace) -> None:
    source, zone = arguments.source, arguments.time_zone or history.local_zone()
    since = history.since_of(arguments, zone)
    if source == "-" or await asyncio.to_thread(os.path.isfile, source):
        raw = await asyncio.to_thread(_file_content, source)
        hours = history.from_file(raw, zone, arguments.power_step)
    else:
        source = path_or_device_from(source) if ":" in source else source  # Or a missing file.
        async with Port(source) as port:
            found = _only(await detect(port, _connection(arguments), _tell))
            meter = Meter(source, found.connection, known=found)
            try:
                hours = await history.from_meter(meter, found, zone, since)
            finally:
                await meter.close()
    text = history.format_hours(hours, since, arguments)
    if hours.notice:
        _tell(f"iec62056: {hours.notice}")
    print(text)


async def _scan(arguments: Namespace) -> None:
    async with Port(arguments.device) as port:
        meters = await scan(port, _connection(arguments), _tell, primary=arguments.primary)
    print(format_scan(meters, as_json=arguments.json))


async def _simulate(arguments: Namespace) -> None:
    flags, simulated = "", _simulated(Protocol(arguments.protocol), echo=arguments.echo)
    if arguments.pulse:
        from ..simulator.house import House  # noqa: PLC0415
        from ..simulator.pulse import PASSWORD, PulseBridge  # noqa: PLC0415

        flags = f" --password {PASSWORD}"
        simulated = PulseBridge({1: House().sml_telegram}).serving()
    async with simulated as device:
        print(json.dumps({"device": device}) if arguments.json else device, flush=True)
        _tell(f"Read it with: iec62056 read {device}{flags}. Ctrl-C ends it.")
        await asyncio.Event().wait()


@asynccontextmanager
async def _simulated(protocol: Protocol, *, echo: bool = False) -> AsyncIterator[str]:
    if os.name != "posix":
        raise ValueError("The simulator needs a pseudo-terminal. Run it on Linux or macOS.")
    from ..simulator.house import House  # noqa: PLC0415
    from ..simulator.terminal import TerminalWire  # noqa: PLC0415

    wire = TerminalWire(echo=echo)
    meter = asyncio.create_task(House().serve(protocol, wire))
    try:
        yield wire.path
    finally:
        meter.cancel()
        await asyncio.wait([meter])
        wire.close()


async def _read(arguments: Namespace) -> None:
    wish = _connection(arguments)
    if not arguments.demo:
        await _print_readings(arguments.device, wish, arguments)
        return
    protocol = row_of(wish).protocol
    async with _simulated(protocol) as device:
        await _print_readings(device, replace(wish, protocol=protocol), arguments)


async def _print_readings(device: str, wish: Connection, arguments: Namespace) -> None:
    keys = [key.strip() for key in (arguments.registers or "").split(",") if key.strip()]
    async with Port(device) as port:
        try:
            found = _only(await detect(port, wish, _tell))
        except MeterError as error:
            if error.fault is Fault.NOTHING_FOUND:
                error.args = (f"{error} {_LISTEN_LONGER}",)
            raise
        _advise(found.reading, wish, is_whole=not found.reading.partial)
        if unknown := [key for key in keys if key not in (v.key for v in found.reading.values)]:
            raise ValueError(f"The meter has no {unknown[0]}. Read it without --registers.")
        readings = _readings(device, found, keys, arguments.interval)
        async with aclosing(readings):
            async for reading in readings:
                wanted = tuple(value for value in reading.values if not keys or value.key in keys)
                shown = format_reading(replace(reading, values=wanted), as_json=arguments.json)
                print(shown, flush=True)


def _only(meters: list[Found]) -> Found:
    if len(meters) > 1:
        addresses = ", ".join(str(found.connection.address) for found in meters)
        raise ValueError(f"Several meters answer. Pick one with --address: {addresses}")
    return meters[0]


async def _readings(
    device: str, found: Found, keys: list[str], interval: float | None
) -> AsyncGenerator[Reading]:
    """Yield one reading. With an interval, keep reading, and print any later errors."""
    meter = Meter(device, found.connection, interval, known=found)
    loop = asyncio.get_running_loop()
    try:
        yield await meter.read(keys) if keys and meter.reads_registers else found.reading
        due = loop.time()
        while interval:
            due = max(due + interval, loop.time())
            try:
                yield await _next(meter, keys, due)
            except MeterError as error:
                _tell(f"iec62056: {error}")
    finally:
        await meter.close()


async def _next(meter: Meter, keys: list[str], due: float) -> Reading:
    loop = asyncio.get_running_loop()
    if not meter.pushes:
        await asyncio.sleep(due - loop.time())
        return await meter.read(keys)
    # Merge the pushes until the next output is due, so that an hourly total is not missed.
    try:
        async with aclosing(meter.listen()) as readings:
            latest = await anext(readings)
            while loop.time() < due:
                latest = (await anext(readings)).after(latest)
    except MeterError:
        await asyncio.sleep(due - loop.time())
        raise
    return latest
