"""The benchmarks' meters. They run in other processes, so they do not share our event loop."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

FIXTURES = Path(__file__).parents[2] / "tests/fixtures"
ORDINARY = FIXTURES / "landisgyr_zmf100.txt"


def _large_readout() -> str:
    """Return made-up values in the layout and the size of an Iskraemeco MT174's readout."""
    lines = ["/SIm5LARGE-0001", "0-0:C.1.0*255(20260006)"]
    lines += [f"1-0:{32 + 20 * n}.7.0*255(23{n}.4*V)" for n in range(3)]
    lines += [f"1-0:{31 + 20 * n}.7.0*255({n}.25*A)" for n in range(3)]
    for register in range(20):
        code = f"1-0:{register // 5 + 1}.8.{register % 5}"
        unit = "kWh" if register < 10 else "kvarh"
        periods = ["255", *(f"{n:02}" for n in range(1, 15))]
        lines += [f"{code}*{period}({register:011.3f}*{unit})" for period in periods]
    return "\n".join([*lines, "!"])


class Meters:
    """Files of readouts, and the simulator that serves them."""

    def __init__(
        self, folder: Path, command: str | None, large: Path | None, rate: int, rounds: int
    ) -> None:
        """Write our own readouts into the folder."""
        self.folder = folder
        self.rate, self.rounds = rate, rounds
        self.complaints: list[str] = []
        self._command = [command] if command else [sys.executable, "-m", f"{__package__}.serve"]
        lines = ORDINARY.read_text().splitlines()[1:]
        self.quick = self.write("quick.txt", "\n".join(["/SIm5QUICK", *lines[:2], "!"]))
        self.large = large or self.write("large.txt", _large_readout())

    def write(self, name: str, text: str) -> Path:
        """Add a file."""
        (path := self.folder / name).write_text(text + "\n")
        return path

    @asynccontextmanager
    async def serving(self, *arguments: str | Path) -> AsyncIterator[str]:
        """Start the simulator and yield its port. What else it prints is a complaint."""
        process = await asyncio.create_subprocess_exec(
            *self._command, *arguments, stdout=asyncio.subprocess.PIPE
        )
        try:
            yield (await process.stdout.readline()).decode().strip()
            await asyncio.sleep(0.3)
        finally:
            process.terminate()
            self.complaints += (await process.communicate())[0].decode().splitlines()
