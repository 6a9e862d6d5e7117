"""A simulated Tibber Pulse bridge, on loopback."""

import asyncio
import base64
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from aiohttp import web

PASSWORD = "AB12-CD34"  # noqa: S105
_FIRST_WITH_SOCKET, _FIRST_WITH_NEW_ROUTES = 1428, 1794


@dataclass
class PulseBridge:
    """Polls each node for a telegram every `period` seconds, and serves the latest ones.

    A node that returns empty bytes simulates a reading head that is out of range.
    """

    nodes: dict[int, Callable[[], bytes]]
    password: str = PASSWORD
    firmware: int = _FIRST_WITH_NEW_ROUTES
    period: float = 2.0
    has_silent_socket: bool = False
    # A hook that overrides the bridge's response, unless it returns None.
    intercept: Callable[[web.BaseRequest], web.Response | None] = lambda _: None
    sockets: set[web.WebSocketResponse] = field(default_factory=set)
    _latest: dict[int, tuple[bytes, float]] = field(default_factory=dict)

    @asynccontextmanager
    async def serving(self, host: str = "127.0.0.1", port: int = 0) -> AsyncIterator[str]:
        """Serve until the block ends, and yield the URL."""
        runner = web.ServerRunner(web.Server(self._answer, access_log=None), shutdown_timeout=0.1)
        await runner.setup()
        reading = asyncio.create_task(self._read_meters())
        try:
            await web.TCPSite(runner, host, port).start()
            yield f"http://{host}:{runner.addresses[0][1]}"
        finally:
            reading.cancel()
            await asyncio.wait([reading])
            await self.drop_sockets()
            await runner.cleanup()

    async def drop_sockets(self) -> None:
        """Close every websocket."""
        await asyncio.gather(*(socket.close() for socket in list(self.sockets)))

    async def _read_meters(self) -> None:
        while True:
            for node, meter in self.nodes.items():
                if telegram := meter():
                    self._latest[node] = telegram, asyncio.get_running_loop().time()
                    await self._push(f'<device:{_eui(node).upper()} topic:"/sml">', telegram)
            await asyncio.sleep(self.period)

    async def _push(self, head: str, telegram: bytes) -> None:
        for socket in [] if self.has_silent_socket else list(self.sockets):
            with suppress(ConnectionError):
                await socket.send_bytes(head.encode() + telegram)

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if (intercepted := self.intercept(request)) is not None:
            return intercepted
        credentials = base64.b64encode(f"admin:{self.password}".encode()).decode()
        if request.headers.get("Authorization") != f"Basic {credentials}":
            return web.Response(status=401)
        is_new = self.firmware >= _FIRST_WITH_NEW_ROUTES
        prefix, node = "/node_" if is_new else "/", request.query.get("node_id", "")
        latest = self._latest.get(int(node)) if node.isdecimal() else None
        if request.path == "/nodes.json":
            return web.json_response(list(map(self._described, self.nodes)))
        if request.path == f"{prefix}data.json" and latest:
            return web.Response(body=latest[0], content_type="text/text")
        if request.path == f"{prefix}metrics.json" and latest:
            status = {"battery_voltage": 3.021, "avg_rssi": -56.27}
            older = {"node_status": {f"node_{name}": each for name, each in status.items()}}
            return web.json_response({"node": status} if is_new else older)
        if request.path == "/ws" and self.firmware >= _FIRST_WITH_SOCKET:
            return await self._hold_socket(request)
        return web.Response(status=404, text="Nothing matches the given URI")

    def _described(self, node: int) -> dict[str, object]:
        _, heard_at = self._latest.get(node, (b"", 0))
        return {
            "node_id": node,
            "eui": _eui(node),
            "available": node in self._latest,
            "last_data_ms": round(1000 * (asyncio.get_running_loop().time() - heard_at)),
        }

    async def _hold_socket(self, request: web.BaseRequest) -> web.WebSocketResponse:
        await (socket := web.WebSocketResponse(compress=False)).prepare(request)
        self.sockets.add(socket)
        try:
            await socket.receive()
        finally:
            self.sockets.discard(socket)
        return socket


def _eui(node: int) -> str:
    return f"5150fffe000000{node:02x}"
