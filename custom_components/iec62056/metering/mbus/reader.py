"""Polls one M-Bus meter."""

from collections.abc import Collection

from ..base.found import Found
from ..base.reader import Reader
from ..links.port import Port
from ..model.connection import Connection
from ..model.reading import Medium, Reading
from .master import Master, line_settings, parse_address
from .optical import read_telegrams
from .telegram import decode_telegrams

_OPTICAL_SECONDS, _KEEP_OPEN_SECONDS = 6 * 3600, 45 * 60
# A SensoStar E and a PolluCom F close their port after an idle hour. No telegram names its model,
# so this holds for their makers' heat meters, except those with these makers and versions.
_CLOSING_MAKERS = ("EFE", "SEN")
_POLLUSTAT_AND_POLLUCOM_E = (b"\xae\x4c\x06", b"\xae\x4c\x0e", b"\xae\x4c\x08")


async def read_meter(port: Port, connection: Connection, wake_ups: int = 3) -> Reading:
    """Lock the bus and read the meter. A meter behind a head is woken up to `wake_ups` times."""
    address = None if connection.needs_waking else parse_address(connection.address)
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
    reading, sent = found.reading, b"".join(each.data for each in found.exchange.transfers)
    if not found.connection.needs_waking:
        return 30 if reading.medium is Medium.ELECTRICITY else 3600
    may_close = reading.manufacturer in _CLOSING_MAKERS and reading.medium is Medium.HEAT
    stays_open = not may_close or any(header in sent for header in _POLLUSTAT_AND_POLLUCOM_E)
    return _OPTICAL_SECONDS if stays_open else _KEEP_OPEN_SECONDS
