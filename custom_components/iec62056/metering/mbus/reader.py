"""Polls one M-Bus meter."""

from collections.abc import Collection

from ..base.found import Found
from ..base.reader import Reader
from ..links.port import Port
from ..model.connection import Connection
from ..model.reading import Medium, Reading
from .master import Master, line_settings, parse_address
from .telegram import decode_telegrams


async def read_meter(port: Port, connection: Connection) -> Reading:
    """Lock the bus and read the meter at the connection's address."""
    address = parse_address(connection.address)
    async with port.turn(*line_settings(connection)) as line:
        telegrams = await Master(line).read(address)
    return decode_telegrams(telegrams)


class MbusReader(Reader):
    """Reads one M-Bus meter. `Master` retries corrupt replies."""

    # The checksum has one byte, and some adapters never report a parity error.
    is_weakly_checked = True

    async def read(self, _keys: Collection[str] | None = None) -> Reading:
        """Read all of the meter's telegrams."""
        return await read_meter(self._port, self.connection)


def default_interval(found: Found) -> int:
    """Return the poll interval in seconds: long for non-electricity meters, to save battery."""
    return 30 if found.reading.medium is Medium.ELECTRICITY else 3600
