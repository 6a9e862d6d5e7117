"""Polls one M-Bus meter."""

from collections.abc import Collection

from ..base.found import Found
from ..base.reader import Reader
from ..links.port import Port
from ..model.connection import Connection
from ..model.reading import Medium, Reading
from .master import Master, line_settings, parse_address
from .optical import needs_waking, read_telegrams
from .telegram import decode_telegrams

# Some meters close their optical port after an hour without a read, and one poll may fail.
_OPTICAL_SECONDS = 1500


async def read_meter(port: Port, connection: Connection, wake_ups: int = 3) -> Reading:
    """Lock the bus and read the meter. A meter behind a head is woken up to `wake_ups` times."""
    address = None if needs_waking(connection) else parse_address(connection.address)
    async with port.turn(*line_settings(connection)) as line:
        if address is None:
            telegrams = await read_telegrams(line, connection, wake_ups)
        else:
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
    if needs_waking(found.connection):
        return _OPTICAL_SECONDS
    return 30 if found.reading.medium is Medium.ELECTRICITY else 3600
