"""Polls of one M-Bus meter."""

from ..links.port import Port
from ..model.connection import Connection
from ..model.reading import Reading
from .master import Master, line_settings, parse_address
from .telegram import decode_telegrams


async def read_meter(port: Port, connection: Connection) -> Reading:
    """Take a turn on the bus and read the meter at the connection's address."""
    address = parse_address(connection.address)
    async with port.turn(*line_settings(connection)) as line:
        telegrams = await Master(line).read(address)
    return decode_telegrams(telegrams)
