"""Ports in memory, in the place of serialx. Everything above it is the real thing."""

import asyncio
import errno
from contextlib import contextmanager
from unittest.mock import patch

from custom_components.iec62056.metering.links import line, port
from custom_components.iec62056.metering.simulator.wire import Wire

DEVICE = "/dev/ttyUSB7"


class MemoryWire(Wire):
    """The meter's end and the reader's transport in one."""

    def __init__(self, *, is_raw_tcp=False, lag=0.0, **settings):
        super().__init__(**settings)
        self.is_raw_tcp = is_raw_tcp
        self.lag = lag  # How late a slow adapter puts bytes on the wire.
        self.written = bytearray()
        self.settings = {}
        self.protocol = None
        self._on_wire = None

    @property
    def reader_rate(self):
        return None if self.is_raw_tcp else self.settings.get("baudrate", 0)

    def deliver(self, data):
        if self.protocol:
            self.protocol.data_received(data)

    def write(self, data):
        self.written += data
        self._busy_until = max(self._busy_until, self._loop.time() + self.lag)
        self._on_wire = self.take(data, self.settings["baudrate"])

    async def reconfigure_port(self, **settings):
        if self._on_wire and self._loop.time() < self._on_wire.end - 1e-4:
            self._on_wire.baud_rate = 0
        self.settings |= settings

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
        ):
            yield self

    async def stop(self):
        for task in self._tasks:
            task.cancel()
        for result in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(result, Exception):
                raise result

    async def _open(self, _loop, factory, device, baudrate, **settings):
        if device in self.errors:
            raise self.errors[device]
        if (wire := self.wires.get(device)) is None:
            raise OSError(errno.ENOENT, device)
        if wire.protocol:
            raise OSError(errno.EBUSY, device)
        wire.protocol, wire.settings = factory(), {"baudrate": baudrate, **settings}
        return wire, wire.protocol
