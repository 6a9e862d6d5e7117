"""An open port."""

import asyncio
import logging
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Self

import serialx

from ..model.connection import Framing
from ..model.errors import Fault, MeterError
from ..model.exchange import Exchange
from .link import link_of
from .opening import FRAMINGS, PORT_TIMEOUT, ignoring_unkept_framing, open_transport, raise_pins

if sys.platform != "win32":
    import termios

_LOGGER = logging.getLogger(__name__)

_MAX_UNREAD = 2**21
# After so long a pause a bridge forwards what it holds.
_IDLE_CHARACTERS = 4
# A bridge that has a client sends the next one away at once, perhaps with a few words.
_GREETING_BYTES = 100


def is_url(device: str) -> bool:
    """Tell a network port from a local one."""
    return "://" in device


def has_fixed_settings(device: str) -> bool:
    """Tell whether this is raw TCP, where the bridge alone sets rate and parity."""
    return link_of(device).is_fixed


class Line(asyncio.Protocol):
    """An open port that knows when its last bit has left."""

    _transport: serialx.BaseSerialTransport

    def __init__(self, device: str, baud_rate: int, framing: Framing) -> None:
        """Use `Line.open`."""
        self.baud_rate = baud_rate
        self.framing = framing
        self.exchange = Exchange()
        self.lost = False
        self.last_received = float("-inf")
        self.sent_until = float("-inf")
        self.link = link_of(device)
        self.latency = self.link.latency
        self._loss = Fault.PORT_LOST
        self._descriptor: int | None = None
        self._greeting = b""
        self._last_lump = 0
        self._was_interrupted = False
        self._is_tty = not is_url(device) and sys.platform != "win32"
        self._loop = asyncio.get_running_loop()
        self.opened_at = self._loop.time()
        self._unread = bytearray()
        self._changed = asyncio.Event()

    @classmethod
    async def open(cls, device: str, baud_rate: int, framing: Framing) -> Self:
        """Open a path or a URL."""
        line = cls(device, baud_rate, framing)
        line._transport = await open_transport(line, device, baud_rate, framing)
        line.opened_at = line._loop.time()
        try:
            line._watch()
            await raise_pins(line._transport, device)
            await line._check_parity()
        except BaseException:
            await line.close()
            raise
        return line

    def data_received(self, data: bytes) -> None:
        """Keep what arrives until it is read."""
        self.last_received, self._last_lump = self._loop.time(), len(data)
        self._greeting += data[: _GREETING_BYTES - len(self._greeting)]
        if len(self._unread) < _MAX_UNREAD:
            self._unread += data
        self._changed.set()

    def connection_lost(self, exc: Exception | None) -> None:  # noqa: ARG002
        """Wake the reader."""
        if self._is_contested():
            self._loss = Fault.PORT_BUSY
        self._unwatch()
        self.lost = True
        self._changed.set()

    @property
    def checks_parity(self) -> bool:
        """Whether a character with the wrong parity arrives as NUL. Bridges pass it on as it is."""
        return self._is_tty and self.framing is not Framing.EIGHT_NONE

    def seconds(self, characters: int) -> float:
        """Return the time that characters take on the wire."""
        return characters * (11 if self.framing is Framing.EIGHT_EVEN else 10) / self.baud_rate

    def delay(self, characters: int) -> float:
        """Return how much the link may add to the wait for a message of up to this length."""
        if not self.link.batch_bytes:
            return self.link.latency
        return self.link.latency + self.seconds(
            min(characters, self.link.batch_bytes) + _IDLE_CHARACTERS
        )

    def interrupt(self) -> None:
        """Note that we have stopped reading while the meter may go on."""
        self._was_interrupted = True

    async def read(self, silence: float) -> bytes:
        """Return what has arrived, or nothing after this much silence behind our last bit."""
        if not self._unread and not self.lost:
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(max(self._loop.time(), self.sent_until) + silence):
                    await self._changed.wait()
        data = bytes(self._unread)
        self._unread.clear()
        if not data and self.lost:
            raise MeterError(self._loss)
        self.exchange.add(data, sent=False, baud_rate=self.baud_rate, now=self.last_received)
        return data

    def write(self, data: bytes) -> None:
        """Send, and work out when the last bit leaves: a drain returns early on USB."""
        with self._guarded():
            self._transport.write(data)
        now = self._loop.time()
        self.sent_until = max(now, self.sent_until) + self.seconds(len(data))
        self.exchange.add(data, sent=True, baud_rate=self.baud_rate, now=now)

    async def sleep_until(self, moment: float) -> None:
        """Wait for a moment on the clock of `sent_until` and `last_received`."""
        if (delay := moment - self._loop.time()) > 0:
            await asyncio.sleep(delay)

    async def settle(self, quiet: float, limit: float) -> bool:
        """Discard input until the line has been quiet; return False if it is not in time."""
        deadline = self._loop.time() + limit
        while (due := self._quiet_at(quiet)) > self._loop.time():
            if self.last_received > deadline:
                return False
            await self.sleep_until(due)
        self._was_interrupted = False
        self._unread.clear()
        return True

    async def configure(self, baud_rate: int, framing: Framing) -> None:
        """Change the settings between two exchanges."""
        if (baud_rate, framing) == (self.baud_rate, self.framing):
            return
        await self.drain()
        if framing is self.framing:
            await self._change_rate(baud_rate, 0)
            return
        await self._reconfigure(baudrate=baud_rate, **FRAMINGS[framing])
        self.baud_rate, self.framing = baud_rate, framing
        await self._check_parity()

    async def switch_rate(self, baud_rate: int, delay: float) -> None:
        """Change the rate `delay` seconds after our last bit, keeping what has arrived."""
        # A bridge stays at its rate, and so must the waits that are worked out from it.
        if baud_rate != self.baud_rate and not self.link.is_fixed:
            await self._change_rate(baud_rate, self.sent_until + delay)

    async def drain(self) -> None:
        """Wait until our last bit has left. No server does that before it changes or closes."""
        await self.sleep_until(self.sent_until + self.link.jitter)

    async def close(self) -> None:
        """Close, and wait until the port is free."""
        self._unwatch()
        self._transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(PORT_TIMEOUT):
                await asyncio.shield(self._transport.wait_closed())

    def _watch(self) -> None:
        # serialx has closed its own descriptor by the time that it tells us of a loss.
        if self._is_tty_at(self.baud_rate) and not self.lost:
            self._descriptor = os.dup(self._transport.serial.fileno())

    def _unwatch(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def _is_contested(self) -> bool:
        """Tell whether the port was lost to another user, and not to a cable."""
        if self._descriptor is not None:
            # Another reader has taken the bytes that woke us. An unplugged adapter is no terminal.
            return os.isatty(self._descriptor)
        is_new = self._loop.time() - self.opened_at < self.link.latency * 2
        return is_new and (not self._greeting or b"in use" in self._greeting)

    def _quiet_at(self, quiet: float) -> float:
        # Between two lumps of a message the line only seems quiet.
        is_in_message = quiet and (self._was_interrupted or self._unread)
        held = self.delay(self._last_lump) if is_in_message else 0
        return max(self.last_received + held, self.sent_until) + quiet

    async def _change_rate(self, baud_rate: int, moment: float) -> None:
        if self._is_tty_at(baud_rate):
            await self._switch_tty(baud_rate, moment)
        else:
            await self.sleep_until(moment)
            await self._reconfigure(baudrate=baud_rate)
        self.baud_rate = baud_rate

    def _is_tty_at(self, baud_rate: int) -> bool:
        return self._is_tty and hasattr(termios, f"B{baud_rate}")

    async def _check_parity(self) -> None:
        # serialx leaves the check off, and some readouts have no other.
        if self.framing is not Framing.EIGHT_NONE and self._is_tty_at(self.baud_rate):
            await self._switch_tty(self.baud_rate, 0)

    async def _reconfigure(self, **settings: Any) -> None:
        with self._guarded(), ignoring_unkept_framing():
            # serialx empties the input in a thread. A read that is under way would then find
            # nothing, which it takes for an unplugged adapter.
            if self._is_tty:
                self._transport.pause_reading()
            try:
                async with asyncio.timeout(PORT_TIMEOUT):
                    await self._transport.reconfigure_port(**settings)
            finally:
                if self._is_tty:
                    self._transport.resume_reading()

    async def _switch_tty(self, baud_rate: int, moment: float) -> None:
        # The window can be 20 ms wide. A busy event loop or a full executor would miss it, and
        # serialx empties the input buffer afterwards, so a thread of our own makes one call.
        with self._guarded():
            descriptor = os.dup(self._transport.serial.fileno())
            thread = ThreadPoolExecutor(1, "iec62056_rate")
            switch = self._loop.run_in_executor(thread, _set_rate, descriptor, baud_rate, moment)
            thread.shutdown(wait=False)
            try:
                await asyncio.shield(switch)
            except asyncio.CancelledError:
                await asyncio.gather(switch, return_exceptions=True)
                raise

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self.lost:
            raise MeterError(self._loss)
        try:
            yield
        except Exception as error:  # noqa: BLE001
            _LOGGER.debug("The open port raised %s", type(error).__name__)
            self.lost = True
            raise MeterError(Fault.PORT_LOST) from None


def _set_rate(descriptor: int, baud_rate: int, moment: float) -> None:
    try:
        attributes = termios.tcgetattr(descriptor)
        if attributes[2] & termios.PARENB:
            # A character with the wrong parity then arrives as NUL, not as another digit.
            attributes[0] |= termios.INPCK
        attributes[4] = attributes[5] = getattr(termios, f"B{baud_rate}")
        time.sleep(max(0.0, moment - time.monotonic()))
        termios.tcsetattr(descriptor, termios.TCSANOW, attributes)
    finally:
        os.close(descriptor)
