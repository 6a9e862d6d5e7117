"""A stand-in for an ESP with one ESPHome serial proxy. It speaks the native API, unencrypted.

Like the firmware, it keeps the oldest input while nobody subscribes, cuts a write that would block
for over a second, and refuses a request for pins as a whole if it lacks one of them.
"""

import asyncio
import socket
from contextlib import contextmanager
from unittest.mock import patch

from aioesphomeapi import api_pb2 as api
from aioesphomeapi.core import MESSAGE_TYPE_TO_PROTO

HOST, RTS, DTR = "127.0.0.1", 1, 2
FIFO_BYTES, BUFFER_BYTES = 128, 2048
TYPES = {kind: number for number, kind in MESSAGE_TYPE_TO_PROTO.items()}


class PairedSocket(socket.socket):
    """Passes for TCP. A socket pair has no bytes under way when the virtual clock jumps."""

    def setsockopt(self, *_):
        pass

    def getpeername(self):
        return HOST, 6053


def packed(number):
    groups = [number >> shift & 0x7F for shift in range(0, number.bit_length() or 1, 7)]
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])


async def read_number(reader):
    number = shift = 0
    while True:
        (byte,) = await reader.readexactly(1)
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            return number


class Proxy:
    """Sits between a `MemoryWire` and one client."""

    def __init__(self, wire, *, pins=0, key_needed=False):
        self.name, self.pins, self.key_needed = "Meter", pins, key_needed
        self.raised = self.dropped = 0
        self._wire, self._loop = wire, asyncio.get_running_loop()
        self._client = self._serving = None
        self._is_on, self._is_subscribed = True, False
        self._kept, self._busy_until = b"", 0
        wire.protocol, wire.settings = self, {"baudrate": 115200, "parity": "N"}

    @contextmanager
    def reachable(self):
        with patch("aiohappyeyeballs.start_connection", self._accept):
            yield self

    async def leave(self, *, reboots=False):
        """Drop off the network. Input is still kept, unless the ESP reboots."""
        self._is_on = False
        if self._serving:
            self._serving.cancel()
            await asyncio.wait([self._serving])
        if reboots:
            self._kept, self.raised = b"", 0
            self._wire.settings |= {"baudrate": 115200, "parity": "N"}

    def come_back(self):
        self._is_on = True

    def data_received(self, data):
        self._kept = (self._kept + data)[:BUFFER_BYTES]
        if self._is_subscribed and self._kept:
            self._send(api.SerialProxyDataReceived(data=self._kept))
            self._kept = b""

    async def _accept(self, *_, **__):
        if not self._is_on:
            raise ConnectionRefusedError
        await self.leave()
        self.come_back()
        ours, theirs = socket.socketpair()
        reader, self._client = await asyncio.open_connection(sock=ours)
        self._serving = asyncio.create_task(self._serve(reader, self._client))
        return PairedSocket(fileno=theirs.detach())

    async def _serve(self, reader, writer):
        try:
            while await reader.read(1) == b"\0":
                size, kind = await read_number(reader), await read_number(reader)
                request = MESSAGE_TYPE_TO_PROTO[kind].FromString(await reader.readexactly(size))
                if self.key_needed:
                    writer.write(b"\1\0\0")
                elif (response := await self._answer(request)) is not None:
                    self._send(response)
                self.data_received(b"")
        except ConnectionError:
            pass
        finally:
            self._is_subscribed = False
            writer.close()

    def _send(self, message):
        body = message.SerializeToString()
        self._client.write(b"\0" + packed(len(body)) + packed(TYPES[type(message)]) + body)

    async def _answer(self, request):
        ports = [api.SerialProxyInfo(name=self.name, configured_line_states=self.pins)]
        fixed = {
            api.HelloRequest: api.HelloResponse(api_version_major=1, api_version_minor=17),
            api.DeviceInfoRequest: api.DeviceInfoResponse(
                name="cellar",
                model="Head",
                mac_address="02:00:00:00:00:01",
                esphome_version="2026.10.0",
                serial_proxies=ports,
            ),
            api.DeviceCapabilitiesRequest: api.DeviceCapabilitiesResponse(serial_proxies=ports),
            api.ListEntitiesRequest: api.ListEntitiesDoneResponse(),
            api.PingRequest: api.PingResponse(),
            api.DisconnectRequest: api.DisconnectResponse(),
            api.SerialProxyGetModemPinsRequest: api.SerialProxyGetModemPinsResponse(
                line_states=self.raised
            ),
        }
        status = api.SERIAL_PROXY_STATUS_OK
        match request:
            case api.SerialProxyRequest(type=kind):
                self._is_subscribed = kind != api.SERIAL_PROXY_REQUEST_TYPE_UNSUBSCRIBE
            case api.SerialProxySetModeRequest():
                kind = api.SERIAL_PROXY_REQUEST_TYPE_SET_MODE
            case api.SerialProxyConfigureRequest():
                kind = api.SERIAL_PROXY_REQUEST_TYPE_CONFIGURE
                await self._configure(baudrate=request.baudrate, parity="NEO"[request.parity])
            case api.SerialProxySetModemPinsRequest(line_states=wanted):
                kind = api.SERIAL_PROXY_REQUEST_TYPE_SET_MODEM_PINS
                if wanted & ~self.pins:
                    status = api.SERIAL_PROXY_STATUS_NOT_SUPPORTED
                else:
                    self.raised = wanted
            case api.SerialProxyWriteRequest():
                return self._write(request.data)
            case _:
                return fixed.get(type(request))
        return api.SerialProxyRequestResponse(type=kind, status=status)

    async def _configure(self, **settings):
        if settings != self._wire.settings:
            self._kept = b""
            await self._wire.reconfigure_port(**settings)

    def _write(self, data):
        now, per_second = self._loop.time(), self._wire.settings["baudrate"] / self._wire.bits
        room = max(0, FIFO_BYTES - int(max(0, self._busy_until - now) * per_second))
        if len(data) > room + per_second:
            self.dropped += len(data) - room
            data = data[:room]
        self._busy_until = max(now, self._busy_until) + len(data) / per_second
        self._wire.write(data)
