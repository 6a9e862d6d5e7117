"""These tests use real time, terminals, sockets and processes."""

import asyncio

import pytest

from custom_components.iec62056.metering.simulator.terminal import TerminalWire


@pytest.fixture(autouse=True)
def loopback(socket_enabled):
    pass


@pytest.fixture
async def terminal():
    """Run simulations on pseudo-terminals. Each comes with a function that unplugs it."""
    running = {}

    async def unplug(wire):
        (task := running.pop(wire)).cancel()
        await asyncio.wait([task])
        wire.close()

    def start(simulation, **settings):
        wire = TerminalWire(**settings)
        running[wire] = asyncio.create_task(simulation(wire))
        return wire.path, lambda: unplug(wire)

    yield start
    for wire in list(running):
        await unplug(wire)
