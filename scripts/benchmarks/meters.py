"""The benchmarks' meters. They run in other processes, so they do not share our event loop."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

FIXTURES = Path(__file__).parents[2] / "tests/fixtures"
ORDINARY = FIXTURES / "landisgyr_zmf100.txt"


class Meters:
    """Files of readouts, and the simulator that serves them."""

    def __init__(self, folder: Path, command: str | None, large: Path | None) -> None:
        """Write our own readouts into the folder."""
        self.folder = folder
        self.complaints: list[str] = []
        self._command = [command] if command else [sys.executable, "-m", f"{__package__}.serve"]
        lines = ORDINARY.read_text().splitlines()[1:]
        history = [f"{n // 99 + 1}.8.0*{n % 99 + 1:02}({n:010.3f}*kWh)" for n in range(350)]
        self.quick = self.write("quick.txt", "\n".join(["/SIm5QUICK", *lines[:2], "!"]))
        self.large = large or self.write("large.txt", "\n".join(["/SIm5LARGE", *history, *lines]))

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
