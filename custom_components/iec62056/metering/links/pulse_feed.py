"""Streams the new telegrams of one Tibber Pulse, by websocket if possible, else by polling.

The feed starts by polling, and opens the websocket in the background once the node's EUI is known.
Whenever the websocket delivers nothing in time, the feed polls instead.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import dataclass, field

from ..model.errors import Fault, MeterError
from .pulse import Bridge, Node, Socket

POLL_SECONDS = 2
# A websocket may stay open without delivering anything, so poll after this long.
_SILENT_SOCKET_SECONDS = 6
_SOCKET_RETRY_SECONDS = 120
# The maximum age of a telegram. It is normally under 5 s, but a meter in mode C takes longer.
_OLDEST_SECONDS = 15
_REMEMBERED = 16


@dataclass
class Seen:
    """The telegrams already delivered. Kept across reconnects, so that the last is not repeated."""

    recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    heard_at: float = float("-inf")


class Feed:
    """The telegrams of one node, without duplicates and without stale ones."""

    def __init__(self, bridge: Bridge, node: int, seen: Seen) -> None:
        """Follow one node of an open bridge."""
        self._bridge = bridge
        self._node = Node(node)
        self._now = asyncio.get_running_loop().time
        self._pushed: asyncio.Queue[bytes] = asyncio.Queue(_REMEMBERED)
        self._seen = seen
        self._was_pushed = False

    async def telegrams(self) -> AsyncGenerator[bytes | MeterError]:
        """Yield each new telegram, or a `MeterError` for each poll that returns none."""
        listening, wait = None, 0
        try:
            while True:
                yield await self._next(wait)
                wait = _SILENT_SOCKET_SECONDS if self._was_pushed else POLL_SECONDS
                if listening is None and self._node.eui:
                    listening = asyncio.create_task(self._listen())
        finally:
            if listening:
                listening.cancel()
                await asyncio.wait([listening])

    async def _next(self, wait: float) -> bytes | MeterError:
        try:
            async with asyncio.timeout(wait):
                telegram = await self._pushed.get()
            self._was_pushed, self._seen.heard_at = True, self._now()
        except TimeoutError:
            self._was_pushed = False
            try:
                telegram = await self._poll()
            except MeterError as error:
                return error
        self._seen.recent.append(telegram)
        return telegram

    async def _poll(self) -> bytes:
        nodes, number = await self._bridge.nodes(), self._node.number
        node = next((each for each in nodes if each.number == number), None)
        if nodes and not (node and node.is_available and (node.age or 0) <= _OLDEST_SECONDS):
            raise MeterError(Fault.PULSE_SILENT)
        self._node = node = node or self._node
        heard_at = self._seen.heard_at if node.age is None else self._now() - node.age
        telegram = await self._bridge.telegram(number)
        # Two text telegrams can be identical. Binary ones differ by their transaction counter.
        is_again = (
            telegram and telegram.isascii() and heard_at > self._seen.heard_at + POLL_SECONDS / 2
        )
        if not telegram or (telegram in self._seen.recent and not is_again):
            raise MeterError(Fault.PULSE_SILENT)
        self._seen.heard_at = heard_at
        return telegram

    async def _listen(self) -> None:
        while True:
            has_worked = False
            with suppress(MeterError):
                async with self._bridge.socket() as socket:
                    has_worked = True
                    await self._take_all(socket)
            await asyncio.sleep(POLL_SECONDS if has_worked else _SOCKET_RETRY_SECONDS)

    async def _take_all(self, socket: Socket) -> None:
        """Queue pushed telegrams until the websocket closes or times out."""
        with suppress(TimeoutError):
            while message := await asyncio.wait_for(socket.receive(), _SOCKET_RETRY_SECONDS):
                eui, telegram = message
                is_new = telegram.isascii() or telegram not in self._seen.recent
                if eui == self._node.eui and is_new and not self._pushed.full():
                    self._pushed.put_nowait(telegram)
