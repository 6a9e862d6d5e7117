"""The meter's end of a simulated serial line, with realistic timing and transmission errors."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

GARBLED = b"\x7f"
_BURST_BYTES = 64


@dataclass
class Heard:
    """Bytes from the reader. `baud_rate` is 0 if the rate changed during their transmission."""

    data: bytes
    baud_rate: int
    start: float
    end: float


class Wire(ABC):
    """Delays bytes by their transmission time, and garbles them if the baud rates differ."""

    def __init__(self, *, echo: bool = False, bits: int = 10) -> None:
        """Create the wire. With `echo`, the reader gets its own bytes back, as many heads do."""
        self.echo = echo
        self.bits = bits
        self.burst_seconds = 0.1  # The duration of each chunk that is delivered.
        self.damage: Callable[[bytes], bytes] = lambda data: data
        self._loop = asyncio.get_running_loop()
        self._heard: deque[Heard] = deque()
        self._arrived = asyncio.Event()
        self._busy_until = 0.0

    @property
    @abstractmethod
    def reader_rate(self) -> int | None:
        """The baud rate of the reader's port, or None if it always matches."""

    @abstractmethod
    def deliver(self, data: bytes) -> None:
        """Hand bytes to the reader's port."""

    def garbled(self, data: bytes, _baud_rate: int) -> bytes:
        """Return what the reader receives when bytes are sent at the wrong baud rate."""
        return GARBLED * len(data)

    def take(self, data: bytes, baud_rate: int) -> Heard:
        """Accept what the reader has written."""
        start = max(self._loop.time(), self._busy_until)
        self._busy_until = start + len(data) * self.bits / baud_rate
        self._heard.append(heard := Heard(data, baud_rate, start, self._busy_until))
        self._arrived.set()
        return heard

    async def receive(self, seconds: float | None = None) -> Heard | None:
        """Return the reader's next message once it is complete; None if none starts in time."""
        if not self._heard:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._arrived.wait()
        if not self._heard:
            return None
        heard = self._heard.popleft()
        await asyncio.sleep(heard.end - self._loop.time())
        if self.echo:
            self.deliver(heard.data)
        return heard

    async def send(self, data: bytes, baud_rate: int) -> None:
        """Send bytes, and discard any that arrive meanwhile, because the line is half duplex."""
        data, moment = self.damage(data), self._loop.time()
        # The first byte goes alone, to catch a reader that changes its rate too late.
        cuts = [
            0,
            *range(1, len(data), min(_BURST_BYTES, round(baud_rate * self.burst_seconds / 10))),
            len(data),
        ]
        for start, end in pairwise(cuts):
            if burst := data[start:end]:
                moment += len(burst) * self.bits / baud_rate
                await asyncio.sleep(moment - self._loop.time())
                fits = self.reader_rate in (None, baud_rate)
                self.deliver(burst if fits else self.garbled(burst, baud_rate))
        while self._heard and self._heard[0].start < moment:
            self._heard.popleft()
