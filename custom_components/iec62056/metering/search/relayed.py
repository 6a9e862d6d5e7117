"""Finds the meters behind a Tibber Pulse bridge."""

import asyncio
from contextlib import aclosing
from dataclasses import replace

from ..base.found import Found, Progress
from ..checks.doubts import DoubtCheck
from ..links.port import Port
from ..links.pulse import Bridge
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from ..relay import Relay

_PATIENCE_SECONDS = 20
_MOST_TELEGRAMS = 30


async def find_relayed(port: Port, wish: Connection, progress: Progress) -> list[Found]:
    """Return the meter of each node that has one. The node number becomes the meter's address."""
    if wish.address is not None and not wish.address.isdecimal():
        raise MeterError(Fault.INVALID_ADDRESS)
    async with Bridge(port.device, wish.password, port.connector) as bridge:
        nodes = await bridge.nodes()
    progress("Waiting for a telegram", 0.3)
    numbers = [str(node.number) for node in nodes if node.is_available] or ["1"]
    results = await asyncio.gather(
        *(_find(port, wish, each) for each in ([wish.address] if wish.address else numbers))
    )
    if found := [each for each in results if isinstance(each, Found)]:
        return found
    raise next(each for each in results if isinstance(each, MeterError))


async def _find(port: Port, wish: Connection, node: str) -> Found | MeterError:
    relay = Relay(port, replace(wish, address=node, is_relayed=True), _PATIENCE_SECONDS)
    try:
        reading = await _confirmed_reading(relay)
    except MeterError as error:
        return error
    return Found(relay.connection, reading, relay.exchange)


async def _confirmed_reading(relay: Relay) -> Reading:
    # A Pulse passes bit errors on, and an entry would keep a damaged serial number for good.
    doubts = DoubtCheck()
    async with aclosing(relay.readings()) as readings:
        for _ in range(_MOST_TELEGRAMS):
            reading = await anext(readings)
            if not reading.unchecked_bytes or doubts.believed_push(reading):
                return reading
    raise MeterError(Fault.PULSE_DAMAGED)
