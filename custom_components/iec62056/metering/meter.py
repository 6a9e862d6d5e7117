"""One meter, whatever its protocol."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from .base.battery import has_battery, is_rationed
from .base.found import Found
from .base.reader import Reader
from .base.row import AskedRow
from .checks.anomaly import AnomalyCheck, LengthCheck
from .checks.meanings import Taught, interpreted
from .history import ProfileCursor
from .links.link import link_of
from .links.port import Port
from .listener import Listener
from .model.connection import Connection
from .model.errors import Fault, MeterError
from .model.exchange import Exchange
from .model.reading import Reading
from .protocols import pushes, row_of

if TYPE_CHECKING:
    from aiohttp import BaseConnector


class Meter:
    """Reads a meter with settings that are known. It never searches."""

    def __init__(
        self,
        device: str,
        connection: Connection,
        interval: float | None = None,
        known: Found | None = None,
        connector: "BaseConnector | None" = None,
    ) -> None:
        """`interval` is the time between polls. `known` is what a search has just read."""
        self._port = Port(device, connector)
        self._retries = not is_rationed(interval or 0)
        self._anomalies, self._lengths = AnomalyCheck(), LengthCheck()
        if known:
            self._anomalies.learn(known.reading)
        self._reader: Reader
        if link_of(device).relays:
            from .relay import Relay  # noqa: PLC0415 (aiohttp is slow to import)

            self._reader = Relay(self._port, replace(connection, is_relayed=True))
        elif isinstance(row := row_of(connection), AskedRow):
            self._reader = row.reader(self._port, connection, interval, known)
        else:
            self._reader = Listener(self._port, connection)

    @property
    def pushes(self) -> bool:
        """Whether it talks without being asked."""
        return pushes(self.connection)

    @property
    def reads_registers(self) -> bool:
        """Whether its protocol can read single registers."""
        return self._reader.reads_registers

    @property
    def connection(self) -> Connection:
        """The settings, with what has been learnt since."""
        return self._reader.connection

    @connection.setter
    def connection(self, connection: Connection) -> None:
        self._reader.connection = connection

    @property
    def exchange(self) -> Exchange:
        """What last went over the line."""
        return self._reader.exchange

    @property
    def password_refused(self) -> bool:
        """Whether the password has been refused. It is then never sent again."""
        return self._reader.password_refused

    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Read once. With `keys`, a meter that can is asked for just those registers."""
        meanings = self.connection.meanings or {}
        raw_keys = {Taught.parse(text).code: key for key, text in meanings.items()}
        keys = keys and [raw_keys.get(key, key) for key in keys]
        reading = await self._read(keys)
        if self._retries and self._reader.is_weakly_checked:
            if self._anomalies.is_surprising(reading) and not has_battery(self.connection, reading):
                # Damage that passes twice in a row is too rare to ask a third time.
                reading = await self._read(keys)
            self._anomalies.learn(reading)
        return interpreted(reading, meanings)

    @property
    def may_have_profile(self) -> bool:
        """Whether its protocol knows load profiles."""
        return self._reader.may_have_profile

    async def read_day(self, walk: ProfileCursor, zone: tzinfo, *, stays: bool = False) -> None:
        """Add a day of the load profile to a walk. With `stays`, the session stays open."""
        try:
            await walk.step(self._reader, zone, stays=stays)
        except MeterError as error:
            if error.fault not in self._reader.worth_a_retry:
                raise
            await walk.step(self._reader, zone, stays=stays)

    async def read_billing(self) -> Reading | None:
        """Return the readout with the billing history, where the profile has shown another one."""
        return await self._reader.read_billing()

    def remedies(self, fault: Fault) -> list[dict[str, Any]]:
        """List changes of settings that may cure the last failure, the cheapest first."""
        return self._reader.remedies(fault)

    def listen(self) -> AsyncGenerator[Reading]:
        """Yield every reading of a meter that pushes."""
        return self._interpreted(self._reader.readings())

    async def close(self) -> None:
        """End any session and give the port up."""
        await self._port.close()

    async def _read(self, keys: Collection[str] | None) -> Reading:
        try:
            return await self._reader.read(keys)
        except MeterError as error:
            if not self._retries or error.fault not in self._reader.worth_a_retry:
                raise
        return await self._reader.read(keys)

    async def _interpreted(self, readings: AsyncGenerator[Reading]) -> AsyncGenerator[Reading]:
        async with aclosing(readings):
            async for reading in readings:
                if self._lengths.believes(reading):
                    yield interpreted(reading, self.connection.meanings)
