"""Measures the figures of docs/performance.md."""

import argparse
import asyncio
import platform
import tempfile
from pathlib import Path

from . import damage, history, home_assistant, links, long_import, parsers, rows, search, wire
from .meters import Meters

_PARTS = {
    "parsers": parsers,
    "damage": damage,
    "history": history,
    "long-import": long_import,
    "rows": rows,
    "wire": wire,
    "links": links,
    "search": search,
    "home-assistant": home_assistant,
}


async def _run(meters: Meters, parts: list[str]) -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in parts:
        await _PARTS[name].run(meters)


parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", choices=list(_PARTS), help="all, unless given")
parser.add_argument("--meter", help="another simulator with the flags of scripts.benchmarks.serve")
parser.add_argument("--large", type=Path, help="a long readout of a 20 ms meter, as text")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as folder:
    simulated = Meters(Path(folder), arguments.meter, arguments.large)
    asyncio.run(_run(simulated, arguments.parts or list(_PARTS)))
