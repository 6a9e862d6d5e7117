"""Serves files as meters with the addresses 1, 2, ... and prints the port."""

import argparse
import asyncio
from pathlib import Path

from custom_components.iec62056.metering.simulator.iec import IecLine, IecMeter
from custom_components.iec62056.metering.simulator.mbus import MbusLine, MbusMeter
from custom_components.iec62056.metering.simulator.terminal import TerminalWire
from custom_components.iec62056.metering.simulator.wire import Heard


class _StrictWire(TerminalWire):
    """Loses a message whose rate changes before its last character has begun."""

    def take(self, data: bytes, baud_rate: int) -> Heard:
        heard = super().take(data, baud_rate)

        def check() -> None:
            if self.reader_rate != baud_rate:
                print("The rate changed with a character still on the wire", flush=True)
                heard.baud_rate = 0

        self._loop.call_at(heard.end - self.bits / baud_rate, check)
        return heard


def iec_meter(path: Path, address: str = "", read_command: str = "") -> IecMeter:
    """Return the meter whose identification and readout are in a text file."""
    identification, *lines, _ = path.read_text().splitlines()
    return IecMeter(
        identification=identification,
        lines=lambda: lines,
        address=address,
        read_command=read_command,
    )


def _mbus_meter(path: Path, address: int) -> MbusMeter:
    telegram = bytes.fromhex(path.read_text())[7:-2]
    return MbusMeter(address, lambda: [telegram])


async def _serve(arguments: argparse.Namespace) -> None:
    files = list(enumerate(arguments.files, 1))
    wire = _StrictWire(bits=11 if arguments.kind == "mbus" else 10)
    print(wire.path, flush=True)
    if arguments.kind == "mbus":
        await MbusLine(wire, [_mbus_meter(path, n) for n, path in files]).serve()
    meters = [iec_meter(path, str(n), arguments.read_command) for n, path in files]
    await IecLine(wire, meters).serve()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["iec", "mbus"])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--read-command", default="")
    asyncio.run(_serve(parser.parse_args()))
