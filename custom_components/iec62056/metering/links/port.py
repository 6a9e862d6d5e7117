"""Shares one open line between all meters on a port, with one user at a time.

Each user has its own `Port` handle. Handles for the same device share one `_Shared`, which is in
one of these states:
- Closed: there is no line. The next `turn` opens it.
- Idle: the line is open and the lock is free.
- In a turn: one user holds the lock and has exclusive use of the line. Other users wait.
- Listening: a turn without a planned end has begun or is waiting. A new `turn` raises `PORT_BUSY`.

A user may leave a programming-mode session open between its turns (`session_owner`). There is at
most one such session, and its break frame (`farewell`) is sent before another user gets the line
and before the line closes. The line closes when its last user does, or when it is lost or
seems deaf.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from ..model.connection import Framing
from ..model.errors import Fault, MeterError
from ..model.exchange import Exchange
from .line import Line, is_url

if TYPE_CHECKING:
    from aiohttp import BaseConnector

# The longest time that a meter needs after sending before it can receive again.
_TURNAROUND_SECONDS = 0.2
# A timeout causes no reconnect until the connection is this old: timeouts are normal during a
# search, and a bridge needs time to notice a disconnect.
_TRUSTED_LINK_SECONDS = 30
_SILENCE = (Fault.SILENCE, Fault.ASLEEP, Fault.ECHO_ONLY, Fault.NO_PUSH)
_NOISE = (Fault.GARBLED, Fault.LINE_FAULT, Fault.CUT_SHORT)


@dataclass
class _Shared:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    users: set["Port"] = field(default_factory=set)
    line: Line | None = None
    listening: bool = False
    session_owner: "Port | None" = None
    farewell: bytes = b""

    async def end_session(self) -> None:
        owner, self.session_owner = self.session_owner, None
        if owner and self.line:
            with suppress(MeterError):
                await self.line.sleep_until(self.line.last_received + _TURNAROUND_SECONDS)
                self.line.write(self.farewell)
                await self.line.drain()

    async def close(self) -> None:
        try:
            await self.end_session()
        finally:
            line, self.line = self.line, None
            if line:
                await line.close()
                # A server that has not yet noticed the disconnect would refuse a new connection.
                await asyncio.sleep(line.link.latency)


_SHARED: dict[str, _Shared] = {}


async def canonical_name(device: str) -> str:
    """Return a normalised device name, so that all aliases of a port share one line."""
    if is_url(device):
        return device.replace("tcp://", "socket://", 1).rstrip("/")
    return await asyncio.to_thread(os.path.realpath, device)


class Port:
    """One user's handle on a port. The port opens on demand and closes with its last user."""

    def __init__(self, device: str, connector: "BaseConnector | None" = None) -> None:
        """Store the device without opening it. An HTTP link uses the pool of `connector`."""
        self.connector = connector
        self.device = device
        self.exchange = Exchange()
        self.on_turn: Callable[[Line], None] | None = None  # Called as each turn begins.
        self._name: str | None = None  # None while this handle is closed.
        self._shared = _Shared()

    async def __aenter__(self) -> Self:
        """Return the handle."""
        return self

    async def __aexit__(self, *_: object) -> None:
        """Release the port."""
        await self.close()

    @property
    def in_session(self) -> bool:
        """Whether the session that this handle registered with `keep_session` is still open."""
        return self._name is not None and self._shared.session_owner is self

    @property
    def is_shared(self) -> bool:
        """Whether other handles use the same port. Always False before the first `turn`."""
        return self._name is not None and len(self._shared.users) > 1

    def keep_session(self, farewell: bytes) -> None:
        """Register a session that stays open after this turn.

        `farewell` is the break frame that ends the session. It is sent as soon as another user
        needs the line, or this handle closes.
        """
        self._shared.session_owner, self._shared.farewell = self, farewell

    async def end_session(self) -> None:
        """Send the break frame of the open session, if any. Call this only during a turn."""
        await self._shared.end_session()

    @asynccontextmanager
    async def turn(
        self, baud_rate: int, framing: Framing, *, listening: bool = False
    ) -> AsyncIterator[Line]:
        """Wait for exclusive use of the line, and open or configure it as needed.

        Set `listening` to hold the line indefinitely: other users then get `PORT_BUSY`.
        """
        shared = await self._join()
        if shared.listening:
            raise MeterError(Fault.PORT_BUSY)
        shared.listening = listening  # Before waiting, so that nobody queues up behind a listener.
        try:
            async with shared.lock:
                line = await self._prepare_line(shared, baud_rate, framing)
                try:
                    yield line
                except MeterError as error:
                    if error.fault in (Fault.GARBLED, Fault.TOO_LONG):
                        line.interrupt()
                    if line.lost or _may_be_deaf(line, error.fault, is_listening=listening):
                        await shared.close()
                    raise
        finally:
            if listening:
                shared.listening = False

    async def close(self) -> None:
        """Release the port. The handle can be used again afterwards."""
        name, self._name = self._name, None
        if name is None:
            return
        shared = self._shared
        shared.users.discard(self)
        if shared.users and shared.session_owner is not self:
            return
        async with shared.lock:
            await (shared.end_session() if shared.users else shared.close())
        if not shared.users and _SHARED.get(name) is shared:
            del _SHARED[name]

    async def _prepare_line(self, shared: _Shared, baud_rate: int, framing: Framing) -> Line:
        if self not in shared.users:
            raise MeterError(Fault.PORT_LOST)  # The handle was closed while it waited.
        if shared.line and shared.line.lost:
            await shared.close()
        if shared.line is None:
            self.exchange = Exchange()
            shared.line = await Line.open(self.device, baud_rate, framing)
        line = shared.line
        if not self.in_session:
            await shared.end_session()
            await line.configure(baud_rate, framing)
        line.exchange = self.exchange = Exchange()
        if self.on_turn:
            self.on_turn(line)
        return line

    async def _join(self) -> _Shared:
        # Resolved at each turn: after replugging, a symlink may point to another device.
        name = await canonical_name(self.device)
        if name != self._name:
            await self.close()
            self._name, self._shared = name, _SHARED.setdefault(name, _Shared())
            self._shared.users.add(self)
        return self._shared


def _may_be_deaf(line: Line, fault: Fault, *, is_listening: bool) -> bool:
    """Return whether to open the port again.

    A dead TCP link and a stalled USB adapter look like a silent meter. A baud rate that another
    program has changed looks like silence or noise.
    """
    is_new = asyncio.get_running_loop().time() - line.opened_at < _TRUSTED_LINK_SECONDS
    # After noise a polled meter may still be sending. A bridge holds those bytes back, so on a new
    # connection the line would seem free.
    reopens_on_noise = is_listening or not line.link.batch_bytes
    return (fault in _SILENCE or (fault in _NOISE and reopens_on_noise)) and not is_new
