"""Time and memory of the parsers, and the time to import the library."""

import subprocess
import sys
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from custom_components.iec62056 import metering
from custom_components.iec62056.metering.formats.mbus.frames import Frame
from custom_components.iec62056.metering.formats.text.frames import BlockParser, framed
from custom_components.iec62056.metering.han.decoder import HanDecoder
from custom_components.iec62056.metering.iec.readout import decode_readout
from custom_components.iec62056.metering.mbus.telegram import decode_telegrams, parse_telegram
from custom_components.iec62056.metering.model.connection import Checksum, Connection
from custom_components.iec62056.metering.p1.decoder import TelegramDecoder
from custom_components.iec62056.metering.simulator import push, sml
from custom_components.iec62056.metering.simulator.mbus import header
from custom_components.iec62056.metering.sml.decoder import SmlDecoder

from .meters import Meters

_CHUNK_BYTES = 64
_IEC_LINES = 650  # Makes 16 kB, as the largest known capture has.


def _chunks(data: bytes) -> list[bytes]:
    return [data[at : at + _CHUNK_BYTES] for at in range(0, len(data), _CHUNK_BYTES)]


def _lines(count: int) -> list[str]:
    return [f"{n // 99 + 1}.8.0*{n % 99 + 1:02}({n:010.3f}*kWh)" for n in range(count)]


def _block(data: bytes) -> object:
    parser = BlockParser()
    return decode_readout(None, [parser.feed(chunk) for chunk in _chunks(data)][-1].text)


def _stream(kind: type[HanDecoder | SmlDecoder | TelegramDecoder], data: bytes) -> object:
    decoder = kind(Connection())
    return [reading for chunk in _chunks(data) for reading in decoder.feed(chunk)]


def _mbus(frames: list[Frame]) -> object:
    return decode_telegrams([parse_telegram(frame) for frame in frames])


def _cases(times: int) -> dict[str, tuple[int, Callable[[], object]]]:
    block = framed("\r\n".join([*_lines(_IEC_LINES * times), "!\r\n"]).encode(), Checksum.XOR)
    telegram = push.p1_telegram("/SIM5P1", _lines(40 * times))
    registers = (push.register(f"{n}.7.0", push.number(n), 0, 27) for n in range(1, 28))
    lists = push.han_frame(push.notification(*registers)) * times
    entries = [sml.entry(f"{n}.7.0", 100_000 + n, "W") for n in range(1, 30)]
    pushes = sml.telegram(sml.server_id("SIM", 1), entries) * times
    records = b"".join(bytes([0x84, n, 0x13, n, 0, 0, 0]) for n in range(34))
    frames = [Frame(8, 1, 0x72, header("12345678", "SIM", 7) + records)] * times
    return {
        "IEC": (len(block), partial(_block, block)),
        "P1": (len(telegram), partial(_stream, TelegramDecoder, telegram)),
        "HAN": (len(lists), partial(_stream, HanDecoder, lists)),
        "SML": (len(pushes), partial(_stream, SmlDecoder, pushes)),
        "M-Bus": (len(frames[0].encode()) * times, partial(_mbus, frames)),
    }


_LOADED_LATER = {
    "mode C": "metering.iec.reader",
    "all protocols and the search": "metering.search.detect",
    "statistics and history": "meter.statistics.history.importer",
    "the guard": "guard.coordinator",
}


def _import_milliseconds(before: str, module: str, path: Path) -> float:
    code = f"import sys, time; sys.path.append({str(path)!r}); import {before}; "
    code += f"t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return 1000 * min(
        float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(9)
    )


async def run(_meters: Meters) -> None:
    """Print the figures."""
    for times in (1, 10):
        for name, (size, parse) in _cases(times).items():
            seconds = min(timeit.repeat(parse, number=1, repeat=20))
            tracemalloc.start()
            parse()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name} parser, {size} bytes: {seconds * 1000:.2f} ms, {peak / 1000:.0f} kB")
    subprocess.run([".tools/peers/bin/python", "-m", "scripts.benchmarks.peers"], check=True)  # noqa: ASYNC221
    folder = Path(metering.__file__).parents[1]
    print(f"Import of the command: {_import_milliseconds('os', 'metering.cli', folder):.0f} ms")
    loaded = (
        "homeassistant.bootstrap, homeassistant.components.sensor, homeassistant.components.usb"
    )
    ours = _import_milliseconds(loaded, "custom_components.iec62056.config_flow", folder.parents[1])
    print(f"Import of the integration: {ours:.0f} ms")
    loaded += ", custom_components.iec62056.config_flow"
    for name, module in _LOADED_LATER.items():
        later = _import_milliseconds(
            loaded, f"custom_components.iec62056.{module}", folder.parents[1]
        )
        print(f"Import of {name}, when needed: {later:.0f} ms")
