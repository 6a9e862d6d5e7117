"""Ports in memory, in the place of serialx. Everything above it is the real thing."""

import asyncio
import errno
import random
from contextlib import contextmanager
from unittest.mock import patch

from custom_components.iec62056.metering.links import line, opening, port
from custom_components.iec62056.metering.simulator.wire import Wire

DEVICE = "/dev/ttyUSB7"


class MemoryWire(Wire):
    """The meter's end and the reader's transport in one, with the link between them."""

    def __init__(
        self, *, is_raw_tcp=False, lag=0.0, bridge_rate=None, packs=0, jitter=0.0, **settings
    ):
        super().__init__(**settings)
        self.is_raw_tcp = is_raw_tcp
        self.lag = lag  # How late a slow adapter puts bytes on the wire.
        self.bridge_rate = bridge_rate  # Without one, a raw bridge fits any meter.
        self.packs = packs  # It forwards after so many bytes, or a pause.
        self.jitter = jitter  # Each way, a packet takes up to this long.
        self.written = bytearray()
        self.settings = {}
        self.pins = {}
        self.protocol = None
        self._on_wire = None
        self._chance = random.Random(1)
        self._held, self._forwarding = b"", None
        self._last_arrival = {}

    @property
    def reader_rate(self):
        return self.bridge_rate if self.is_raw_tcp else self.settings.get("baudrate", 0)

    def deliver(self, data):
        if not data:
            return
        self._held += data
        if self._forwarding:
            self._forwarding.cancel()
        if len(self._held) >= self.packs:
            self._forward()
        else:
            pause = 4 * self.bits / (self.reader_rate or 300) + 0.1
            self._forwarding = self._loop.call_later(pause, self._forward)

    def write(self, data):
        self.written += data
        self._travel("out", self._put_on_wire, data)

    async def reconfigure_port(self, **settings):
        self._travel("out", self._apply, settings)
        if self.jitter:
            await asyncio.sleep(2 * self.jitter)

    async def set_modem_pins(self, **pins):
        self.pins |= pins

    def _forward(self):
        data, self._held = self._held, b""
        self._travel("in", lambda: self.protocol and self.protocol.data_received(data))

    def _put_on_wire(self, data):
        self._busy_until = max(self._busy_until, self._loop.time() + self.lag)
        self._on_wire = self.take(data, self.bridge_rate or self.settings["baudrate"])

    def _apply(self, settings):
        if self._on_wire and self._loop.time() < self._on_wire.end - 1e-4 and not self.is_raw_tcp:
            self._on_wire.baud_rate = 0
        self.settings |= settings

    def _travel(self, way, arrive, *arguments):
        if not self.jitter:
            arrive(*arguments)
            return
        due = self._loop.time() + self._chance.uniform(0, self.jitter)
        self._last_arrival[way] = due = max(due, self._last_arrival.get(way, 0) + 1e-5)
        self._loop.call_at(due, arrive, *arguments)

    def pause_reading(self):
        pass

    resume_reading = pause_reading

    def abort(self):
        if protocol := self.protocol:
            self.protocol = None
            protocol.connection_lost(None)

    async def wait_closed(self):
        pass


class Ports:
    def __init__(self):
        self.wires = {}
        self.errors = {}
        self._tasks = []

    def plug(self, device=DEVICE, **settings):
        self.wires[device] = MemoryWire(is_raw_tcp=device.startswith("socket://"), **settings)
        return self.wires[device]

    def unplug(self, device=DEVICE):
        self.errors[device] = OSError(errno.ENOENT, "gone")
        self.wires[device].abort()

    def replug(self, device=DEVICE):
        del self.errors[device]

    def run(self, simulation):
        self._tasks.append(task := asyncio.create_task(simulation))
        return task

    @property
    def open_devices(self):
        return [device for device, wire in self.wires.items() if wire.protocol]

    @contextmanager
    def installed(self):
        port._SHARED.clear()  # A test that failed may have left a port open.
        with (
            patch.object(line.serialx, "create_serial_connection", self._open),
            patch.object(line, "termios", None),
            # This machine may have a real port of the same name.
            patch.object(opening, "holder_of", lambda _: None),
        ):
            yield self

    async def stop(self):
        for task in self._tasks:
            task.cancel()
        for result in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(result, Exception):
                raise result
        if any(wire.packs or wire.jitter for wire in self.wires.values()):
            await asyncio.sleep(1)  # What is under way arrives.

    async def _open(self, _loop, factory, device, baudrate, **settings):
        if device in self.errors:
            raise self.errors[device]
        if (wire := self.wires.get(device)) is None:
            raise OSError(errno.ENOENT, device)
        if wire.protocol:
            raise OSError(errno.EBUSY, device)
        wire.protocol, wire.settings = factory(), {"baudrate": baudrate, **settings}
        return wire, wire.protocol
