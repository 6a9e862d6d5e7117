"""Runs all benchmarks."""

import argparse
import asyncio
import platform
import tempfile
from pathlib import Path

from . import home_assistant, parsers, wire
from .meters import Meters


async def _run(meters: Meters) -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}")
    parsers.run()
    await wire.run(meters)
    await home_assistant.run(meters)


parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("--meter", help="another simulator with the flags of scripts.benchmarks.serve")
parser.add_argument("--large", type=Path, help="a long readout of a 20 ms meter, as text")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as folder:
    asyncio.run(_run(Meters(Path(folder), arguments.meter, arguments.large)))
