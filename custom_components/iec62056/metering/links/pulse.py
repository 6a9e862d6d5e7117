"""A client for the local web server of a Tibber Pulse bridge. It sends only GET requests."""

import base64
import json
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from http import HTTPStatus
from typing import Any, NamedTuple, Self

import aiohttp
from yarl import URL

from ..model.errors import Fault, MeterError

MAX_ANSWER_BYTES = 32_768
_ANSWER_SECONDS = 8
_MOST_NODES = 8
# The route from firmware 1794 on, then the route of older firmware.
_TELEGRAM_ROUTES = ("node_data.json", "data.json")
_METRICS_ROUTES = ("node_metrics.json", "metrics.json")


class Node(NamedTuple):
    """A reading head that is paired with the bridge."""

    number: int
    eui: str | None = None
    age: float | None = None  # Seconds since the bridge last received data from the node.
    is_available: bool = True


class Metrics(NamedTuple):
    """The battery voltage and signal strength of a reading head."""

    battery_volts: float | None = None
    signal_dbm: float | None = None


class Socket:
    """The bridge's websocket, which all nodes share."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        """Wrap an open websocket. Use `Bridge.socket` to get one."""
        self._socket = socket

    async def receive(self) -> tuple[str, bytes] | None:
        """Return the next (node EUI, telegram) pair, or None once the socket has closed."""
        async for message in self._socket:
            if message.type in (aiohttp.WSMsgType.BINARY, aiohttp.WSMsgType.TEXT):
                raw = message.data if isinstance(message.data, bytes) else message.data.encode()
                head, _, body = raw.partition(b">")
                device = head.partition(b"device:")[2].split()
                return (device[0].strip(b'"').decode("latin-1").lower() if device else ""), body
        return None


class Bridge:
    """An HTTP client for one bridge. Its errors never contain the host or the password."""

    _session: aiohttp.ClientSession

    def __init__(
        self, device: str, password: str | None, connector: aiohttp.BaseConnector | None = None
    ) -> None:
        """Validate the `http://HOST[:PORT]` URL. `connector` is an optional shared pool."""
        self._url = _origin(device)
        if not password:
            raise MeterError(Fault.PULSE_PASSWORD)
        self._credentials = base64.b64encode(f"admin:{password}".encode()).decode()
        self._connector = connector
        self._working: dict[tuple[str, ...], str] = {}

    async def __aenter__(self) -> Self:
        """Open a private HTTP session: a shared one would let the websocket follow redirects."""
        tracing = aiohttp.TraceConfig()
        tracing.on_request_redirect.append(_refuse_redirect)
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            connector_owner=self._connector is None,
            headers={"Authorization": f"Basic {self._credentials}", "Accept-Encoding": "identity"},
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=_ANSWER_SECONDS),
            auto_decompress=False,
            trace_configs=[tracing],
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        """Close the session."""
        await self._session.close()

    async def nodes(self) -> list[Node]:
        """List the reading heads. The list is empty if the bridge has no `nodes.json`."""
        if (raw := await self._get("nodes.json")) is None:
            return []
        listed = _json(raw)
        if not isinstance(listed, list | dict):
            raise MeterError(Fault.PULSE_UNKNOWN)
        return [
            Node(
                each["node_id"],
                eui.lower() if isinstance(eui := each.get("eui"), str) else None,
                None if (age := _number(each, "last_data_ms")) is None else age / 1000,
                each.get("available") is not False,
            )
            for each in (listed if isinstance(listed, list) else [listed])
            if isinstance(each, dict) and type(each.get("node_id")) is int
        ][:_MOST_NODES]

    async def telegram(self, node: int) -> bytes | None:
        """Return a node's latest telegram, however old it is."""
        return await self._get_either(_TELEGRAM_ROUTES, node)

    async def metrics(self, node: int) -> Metrics:
        """Return a node's metrics, from any of the three JSON layouts that firmwares use."""
        answer = _json(await self._get_either(_METRICS_ROUTES, node) or b"")
        status = answer.get("node") or answer.get("node_status") if isinstance(answer, dict) else {}
        if not isinstance(status, dict):
            return Metrics()
        plain = {name.removeprefix("node_"): figure for name, figure in status.items()}
        return Metrics(_number(plain, "battery_voltage"), _number(plain, "avg_rssi"))

    @asynccontextmanager
    async def socket(self) -> AsyncIterator[Socket]:
        """Open the websocket. Older firmware has none."""
        with _translated():
            socket = await self._session.ws_connect(
                self._url / "ws",
                max_msg_size=MAX_ANSWER_BYTES,
                timeout=aiohttp.ClientWSTimeout(ws_close=1),
            )
        try:
            yield Socket(socket)
        finally:
            with suppress(aiohttp.ClientError, OSError):
                await socket.close()

    async def _get_either(self, routes: tuple[str, ...], node: int) -> bytes | None:
        # Try the other route after every 404, because the firmware can be updated at any time.
        for route in sorted(routes, key=lambda each: each != self._working.get(routes)):
            if (answer := await self._get(route, node_id=node)) is not None:
                self._working[routes] = route
                return answer
        return None

    async def _get(self, route: str, **query: int) -> bytes | None:
        with _translated():
            async with self._session.get(self._url / route, params=query) as response:
                if response.status == HTTPStatus.NOT_FOUND:
                    return None
                if response.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                    raise MeterError(Fault.PULSE_PASSWORD)
                if response.status != HTTPStatus.OK:
                    raise MeterError(Fault.PULSE_UNKNOWN)
                answer = b""
                async for piece in response.content.iter_any():
                    if len(answer := answer + piece) > MAX_ANSWER_BYTES:
                        raise MeterError(Fault.PULSE_UNKNOWN)
                return answer


def _origin(device: str) -> URL:
    with suppress(ValueError):
        url = URL(device)
        if url.host and url.port and " " not in url.host and url.origin() / "" == url / "":
            return url.origin()
    raise MeterError(Fault.PORT_INVALID)


async def _refuse_redirect(
    _session: object, _context: object, redirect: aiohttp.TraceRequestRedirectParams
) -> None:
    redirect.response.close()
    raise MeterError(Fault.PULSE_UNKNOWN)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except aiohttp.ClientResponseError:
        raise MeterError(Fault.PULSE_UNKNOWN) from None
    except (aiohttp.ClientError, OSError, UnicodeError):
        raise MeterError(Fault.PULSE_UNREACHABLE) from None


def _json(raw: bytes) -> Any:
    try:
        return json.loads(raw)
    except (ValueError, RecursionError):
        return None


def _number(fields: dict[str, Any], name: str) -> float | None:
    figure = fields.get(name)
    return figure if isinstance(figure, int | float) and abs(figure) < 2**63 else None
