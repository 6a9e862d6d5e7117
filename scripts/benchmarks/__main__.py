"""Measures the figures of docs/performance.md."""

import argparse
import asyncio
import platform
import tempfile
from importlib import import_module
from pathlib import Path

from .meters import Meters

_PARTS = [
    "parsers",
    "damage",
    "history",
    "long-import",
    "rows",
    "wire",
    "links",
    "search",
    "home-assistant",
    "push_cost",
]


async def _run(meters: Meters, parts: list[str]) -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for name in parts:
        # Some parts import Home Assistant, which takes long.
        await import_module(f".{name.replace('-', '_')}", __package__).run(meters)


parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", choices=_PARTS, help="all, unless given")
parser.add_argument("--meter", help="another simulator with the flags of scripts.benchmarks.serve")
parser.add_argument("--large", type=Path, help="a long readout of a 20 ms meter, as text")
parser.add_argument("--rate", type=int, default=20, help="push_cost: telegrams a second")
parser.add_argument("--rounds", type=int, default=5, help="push_cost: rounds of 10 s")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as folder:
    simulated = Meters(
        Path(folder), arguments.meter, arguments.large, arguments.rate, arguments.rounds
    )
    asyncio.run(_run(simulated, arguments.parts or _PARTS))
