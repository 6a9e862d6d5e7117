"""One meter, whatever its protocol."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing

from .base.found import Found
from .iec.reader import IecReader
from .links.port import Port
from .listener import Listener
from .mbus.reader import read_meter
from .model.connection import Connection, Protocol
from .model.errors import Fault, MeterError
from .model.exchange import Exchange
from .model.reading import Reading
from .pacing import is_rationed

# Damage that a fresh session usually cures.
_WORTH_A_RETRY = (Fault.BAD_CHECKSUM, Fault.CUT_SHORT, Fault.NO_DATA, Fault.GARBLED)


class Meter:
    """Reads a meter with settings that are known. It never searches."""

    def __init__(
        self,
        device: str,
        connection: Connection,
        interval: float | None = None,
        known: Found | None = None,
    ) -> None:
        """`interval` is the time between polls. `known` is what a search has just read."""
        self._port = Port(device)
        self._connection = connection
        self._retries = not is_rationed(interval or 0)
        self._listener = Listener(self._port, connection) if connection.pushes else None
        is_iec = connection.protocol in (None, Protocol.IEC)
        self._iec = IecReader(self._port, connection, interval) if is_iec else None
        if self._iec and known:
            self._iec.resume(known)

    @property
    def reads_registers(self) -> bool:
        """Whether its protocol can read single registers."""
        return self._iec is not None

    @property
    def connection(self) -> Connection:
        """The settings, with what has been learnt since."""
        reader = self._listener or self._iec
        return reader.connection if reader else self._connection

    @property
    def exchange(self) -> Exchange:
        """What last went over the line."""
        return self._listener.exchange if self._listener else self._port.exchange

    @property
    def password_refused(self) -> bool:
        """Whether the password has been refused. It is then never sent again."""
        return bool(self._iec and self._iec.password_refused)

    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Read once. With `keys`, a meter that can is asked for just those registers."""
        if self._listener:
            async with aclosing(self.listen()) as readings:
                return await anext(readings)
        if self._iec is None:
            return await read_meter(self._port, self._connection)
        try:
            return await self._iec.read(keys)
        except MeterError as error:
            if not self._retries or error.fault not in _WORTH_A_RETRY:
                raise
        return await self._iec.read(keys)

    def listen(self) -> AsyncGenerator[Reading]:
        """Yield every reading of a meter that pushes."""
        if self._listener is None:
            raise TypeError("This meter does not push")
        return self._listener.readings()

    async def close(self) -> None:
        """End any session and give the port up."""
        await self._port.close()
