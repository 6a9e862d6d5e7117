"""A wire on a pseudo-terminal, which any program can open as a serial port."""

import os
import termios
import tty
from contextlib import suppress

from .wire import Wire

_RATES = {
    getattr(termios, f"B{rate}"): rate
    for rate in (300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 115200)
}


class TerminalWire(Wire):
    """The reader opens `path`. A pseudo-terminal carries the rate but no parity."""

    def __init__(self, *, echo: bool = False, bits: int = 10) -> None:
        """Create the terminal."""
        super().__init__(echo=echo, bits=bits)
        # Holding the reader's end open keeps the terminal alive while no reader is connected.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self._loop.add_reader(self._ours, self._readable)

    @property
    def reader_rate(self) -> int:
        """The rate that the reader has set."""
        return _RATES.get(termios.tcgetattr(self._theirs)[5], 300)

    def deliver(self, data: bytes) -> None:
        """Write to the reader. If its buffer is full, drop the data as a real line would."""
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        """Close the terminal, which simulates unplugging a USB adapter."""
        self._loop.remove_reader(self._ours)
        os.close(self._ours)
        os.close(self._theirs)

    def _readable(self) -> None:
        with suppress(BlockingIOError):
            self.take(os.read(self._ours, 4096), self.reader_rate)
