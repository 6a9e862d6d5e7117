"""An open serial or network port, with buffered input and precise timing."""

import asyncio
import logging
import math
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
# A bridge forwards its buffered bytes after the line has been idle for this many characters.
_IDLE_CHARACTERS = 4
# A busy bridge disconnects a second client at once, sometimes with a short message.
_GREETING_BYTES = 100
# An ESPHome proxy drops what it cannot send within a second, beyond its FIFO of 128 bytes. So a
# network link gets long output in pieces, each a little before the previous one has left the wire.
_PIECE_BYTES, _PIECE_SECONDS = 96, 0.25
# A backlog comes at the network's speed. Input that lasts longer is a meter that never pauses.
_BACKLOG_SECONDS = 1.5


def is_url(device: str) -> bool:
    """Return whether the device is a URL rather than a local path."""
    return "://" in device


def has_fixed_settings(device: str) -> bool:
    """Return whether the device is raw TCP, where only the bridge can set baud rate and parity."""
    return link_of(device).is_fixed


class Line(asyncio.Protocol):
    """An open port that tracks when the last written bit leaves the wire.

    `sent_until` is that time, and `last_received` is the time of the latest input, both on the
    event loop's clock. Once `lost` is set it stays set, and the port must be opened again.
    """

    _transport: serialx.BaseSerialTransport

    def __init__(self, device: str, baud_rate: int, framing: Framing) -> None:
        """Initialise the state only. Use `Line.open` to get an open line."""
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
        self._closing: asyncio.Future[None] | None = None
        self._greeting = b""
        self._last_lump = 0
        self._was_interrupted = False
        self._is_tty = not is_url(device) and sys.platform != "win32"
        self._loop = asyncio.get_running_loop()
        self.opened_at = self._loop.time()
        self._unread = bytearray()
        self._unsent = b""
        self._next_piece: asyncio.TimerHandle | None = None
        self._changed = asyncio.Event()

    @classmethod
    async def open(cls, device: str, baud_rate: int, framing: Framing) -> Self:
        """Open a path or a URL."""
        line = cls(device, baud_rate, framing)
        line._transport = await open_transport(line, device, baud_rate, framing)
        line.opened_at = line._loop.time()
        try:
            line._watch()
            if line.link.batch_bytes:
                await line._drop_backlog()
            await raise_pins(line._transport, device)
            await line._check_parity()
        except BaseException:
            await line.close()
            raise
        return line

    def data_received(self, data: bytes) -> None:
        """Buffer received bytes until they are read."""
        self.last_received, self._last_lump = self._loop.time(), len(data)
        self._greeting += data[: _GREETING_BYTES - len(self._greeting)]
        if len(self._unread) < _MAX_UNREAD:
            self._unread += data
        self._changed.set()

    def connection_lost(self, exc: Exception | None) -> None:  # noqa: ARG002
        """Mark the line as lost, and wake a pending `read`."""
        if self._is_contested():
            self._loss = Fault.PORT_BUSY
        if self._descriptor is not None:
            # This is the port's last descriptor, and closing it can block until the output is sent.
            self._closing = self._loop.run_in_executor(None, _close, self._descriptor)
            self._descriptor = None
        if self._next_piece:
            self._next_piece.cancel()
        self.lost = True
        self._changed.set()

    @property
    def checks_parity(self) -> bool:
        """Whether the driver was asked to check parity. Some accept that and check nothing."""
        return self._is_tty and self.framing is not Framing.EIGHT_NONE

    def seconds(self, characters: int) -> float:
        """Return the time that characters take on the wire."""
        return characters * (11 if self.framing is Framing.EIGHT_EVEN else 10) / self.baud_rate

    def delay(self, characters: int) -> float:
        """Return the longest delay that the link adds to a message of up to this length."""
        if not self.link.batch_bytes:
            return self.link.latency
        return self.link.latency + self.seconds(
            min(characters, self.link.batch_bytes) + _IDLE_CHARACTERS
        )

    def interrupt(self) -> None:
        """Record that reading was abandoned while the meter may still be sending."""
        self._was_interrupted = True

    async def read(self, silence: float) -> bytes:
        """Return the buffered input, waiting for some if needed; empty bytes on timeout.

        The timeout is `silence` seconds, counted from when the last written bit has left.
        """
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
        """Write, and calculate when the last bit will leave, because drain returns early on USB."""
        with self._guarded():
            if self._unsent:
                self._unsent += data
            else:
                self._write_piece(data, max(self._loop.time(), self.sent_until))
        now = self._loop.time()
        self.sent_until = max(now, self.sent_until) + self.seconds(len(data))
        self.exchange.add(data, sent=True, baud_rate=self.baud_rate, now=now)

    async def sleep_until(self, moment: float) -> None:
        """Sleep until a time on the event loop's clock, such as `sent_until`."""
        if (delay := moment - self._loop.time()) > 0:
            await asyncio.sleep(delay)

    async def settle(self, quiet: float, limit: float) -> bool:
        """Discard input until the line has been silent for `quiet` seconds.

        Return False if data is still arriving after `limit` seconds.
        """
        deadline = self._loop.time() + limit
        while (due := self._quiet_at(quiet)) > self._loop.time():
            if self.last_received > deadline:
                return False
            await self.sleep_until(due)
        self._was_interrupted = False
        self._unread.clear()
        return True

    async def configure(self, baud_rate: int, framing: Framing, within: float = math.inf) -> None:
        """Change the baud rate and framing, at most `within` seconds after the last bit sent."""
        if (baud_rate, framing) == (self.baud_rate, self.framing):
            return
        await self.sleep_until(self.sent_until + min(self.link.jitter, within))
        if framing is self.framing:
            await self._change_rate(baud_rate, 0)
            return
        await self._reconfigure(baudrate=baud_rate, **FRAMINGS[framing])
        self.baud_rate, self.framing = baud_rate, framing
        await self._check_parity()

    async def switch_rate(self, baud_rate: int, delay: float) -> None:
        """Switch the baud rate `delay` seconds after the last bit sent, keeping buffered input."""
        # A raw TCP bridge keeps its baud rate, so the timeouts derived from it must not change.
        if baud_rate != self.baud_rate and not self.link.is_fixed:
            await self._change_rate(baud_rate, self.sent_until + delay)

    async def drain(self) -> None:
        """Wait until the last bit has left. Serial servers reconfigure or close without waiting."""
        await self.sleep_until(self.sent_until + self.link.jitter)

    async def close(self) -> None:
        """Close, and wait until the port is free."""
        self._transport.abort()
        with suppress(TimeoutError):
            async with asyncio.timeout(PORT_TIMEOUT):
                await asyncio.shield(self._transport.wait_closed())
                if self._closing:
                    await asyncio.shield(self._closing)

    async def _drop_backlog(self) -> None:
        """Discard what a proxy or bridge kept while nobody was connected. It may be days old."""
        while (now := self._loop.time()) < self.opened_at + _BACKLOG_SECONDS:
            if (quiet_at := max(self.opened_at, self.last_received) + self.link.latency) <= now:
                break
            await self.sleep_until(min(quiet_at, self.opened_at + _BACKLOG_SECONDS))
        self._was_interrupted = bool(self._unread)
        self._unread.clear()

    def _write_piece(self, data: bytes, start: float) -> None:
        """Write the piece that reaches the wire at `start`, and plan the next one."""
        size = max(_PIECE_BYTES, int(_PIECE_SECONDS / self.seconds(1)))
        piece = data[:size] if self.link.batch_bytes else data
        self._transport.write(piece)
        self._unsent, end = data[len(piece) :], start + self.seconds(len(piece))
        if self._unsent:
            self._next_piece = self._loop.call_at(end - _PIECE_SECONDS, self._write_rest, end)

    def _write_rest(self, start: float) -> None:
        # A failure marks the line as lost, which its next use reports.
        with suppress(MeterError), self._guarded():
            self._write_piece(self._unsent, start)

    def _watch(self) -> None:
        # Keep a duplicate: serialx closes its own descriptor before it reports a lost connection.
        if self._is_tty_at(self.baud_rate) and not self.lost:
            self._descriptor = os.dup(self._transport.serial.fileno())

    def _is_contested(self) -> bool:
        """Return whether the port was lost to another program, rather than disconnected."""
        if self._descriptor is not None:
            # Still a terminal: another reader took the bytes. An unplugged adapter fails `isatty`.
            return os.isatty(self._descriptor)
        is_new = self._loop.time() - self.opened_at < self.link.latency * 2
        return is_new and (not self._greeting or b"in use" in self._greeting)

    def _quiet_at(self, quiet: float) -> float:
        # A buffering link delivers a message in chunks, and the gaps are not real silence.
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
        # serialx leaves parity checking off, and some readouts have no other error check.
        if self.framing is not Framing.EIGHT_NONE and self._is_tty_at(self.baud_rate):
            await self._switch_tty(self.baud_rate, 0)

    async def _reconfigure(self, **settings: Any) -> None:
        with self._guarded(), ignoring_unkept_framing():
            # serialx flushes the input in a thread. A concurrent read would then get no data, which
            # serialx treats as an unplugged adapter.
            if self._is_tty:
                self._transport.pause_reading()
            try:
                async with asyncio.timeout(PORT_TIMEOUT):
                    await self._transport.reconfigure_port(**settings)
            finally:
                if self._is_tty:
                    self._transport.resume_reading()

    async def _switch_tty(self, baud_rate: int, moment: float) -> None:
        # The switch may have to hit a 20 ms window, which a busy event loop or a full executor
        # would miss. serialx also flushes the input afterwards. So use termios in a dedicated
        # thread.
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


def _close(descriptor: int) -> None:
    with suppress(OSError):
        os.close(descriptor)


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
