"""The meter's end of a serial line, with the timing and the mishaps of a real one."""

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
    """Bytes from the reader. `baud_rate` is 0 if the rate changed under them."""

    data: bytes
    baud_rate: int
    start: float
    end: float


class Wire(ABC):
    """Gives each byte its time, and garbles it where the two ends differ in rate."""

    def __init__(self, *, echo: bool = False, bits: int = 10) -> None:
        """With `echo` the reader hears itself, as through many optical heads."""
        self.echo = echo
        self.bits = bits
        self.burst_seconds = 0.1  # How long the pieces are in which bytes arrive.
        self.damage: Callable[[bytes], bytes] = lambda data: data
        self._loop = asyncio.get_running_loop()
        self._heard: deque[Heard] = deque()
        self._arrived = asyncio.Event()
        self._busy_until = 0.0

    @property
    @abstractmethod
    def reader_rate(self) -> int | None:
        """The rate of the reader's port; None if it always fits."""

    @abstractmethod
    def deliver(self, data: bytes) -> None:
        """Hand bytes to the reader's port."""

    def garbled(self, data: bytes, _baud_rate: int) -> bytes:
        """Return what arrives of bytes that were sent at a rate other than the reader's."""
        return GARBLED * len(data)

    def take(self, data: bytes, baud_rate: int) -> Heard:
        """Accept what the reader has written."""
        start = max(self._loop.time(), self._busy_until)
        self._busy_until = start + len(data) * self.bits / baud_rate
        self._heard.append(heard := Heard(data, baud_rate, start, self._busy_until))
        self._arrived.set()
        return heard

    async def receive(self, seconds: float | None = None) -> Heard | None:
        """Return the reader's next message once its last bit is in, if it begins in time."""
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
        """Send, deaf meanwhile: the line is half duplex."""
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
