"""One meter, whatever its protocol."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from dataclasses import replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from .assignments import Assignment, interpreted
from .base.battery import has_battery
from .base.found import Found
from .base.reader import Reader
from .base.row import AskedRow
from .checks.doubts import DoubtCheck
from .fallback import FallbackSettings
from .healing import Healing
from .history import ProfileCursor
from .links.link import link_of
from .links.port import Port
from .listener import Listener
from .model.connection import Connection
from .model.errors import Fault, MeterError, UnansweredError
from .model.exchange import Exchange
from .model.reading import Reading
from .poll import Poller
from .protocols import pushes, row_of

if TYPE_CHECKING:
    from aiohttp import BaseConnector


class Meter:
    """Reads a meter whose settings are known. `connect` finds them."""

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
        self._doubts = DoubtCheck()
        self._reader: Reader
        if link_of(device).relays:
            from .relay import Relay  # noqa: PLC0415 (aiohttp is slow to import)

            self._reader = Relay(self._port, replace(connection, is_relayed=True))
        elif isinstance(row := row_of(connection), AskedRow):
            self._reader = row.reader(self._port, connection, interval, known)
        else:
            self._reader = Listener(self._port, connection)
        self._poller = Poller(self._reader, interval, self._doubts)
        if known:
            self._doubts.learn(known.reading)

    @property
    def pushes(self) -> bool:
        """Whether the meter sends its readings without being polled."""
        return pushes(self.connection)

    @property
    def reads_registers(self) -> bool:
        """Whether the protocol can read single registers."""
        return self._reader.reads_registers

    @property
    def connection(self) -> Connection:
        """The settings, including those that were learnt from the meter."""
        return self._reader.connection

    @connection.setter
    def connection(self, connection: Connection) -> None:
        self._reader.connection = connection

    @property
    def exchange(self) -> Exchange:
        """The bytes of the last read, for diagnostics."""
        return self._reader.exchange

    @property
    def password_refused(self) -> bool:
        """Whether the password has been refused. It is then never sent again."""
        return self._reader.password_refused

    @property
    def unanswered_passwords(self) -> int:
        """How often in a row the password got no answer. Store this: two count as a refusal."""
        return self._reader.unanswered_passwords

    @unanswered_passwords.setter
    def unanswered_passwords(self, count: int) -> None:
        self._reader.unanswered_passwords = count

    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Poll the meter. With `keys`, read only those registers if the meter allows that."""
        meanings = self.connection.meanings or {}
        raw_keys = {Assignment.parse(text).code: key for key, text in meanings.items()}
        keys = keys and [raw_keys.get(key, key) for key in keys]
        return interpreted(await self._poller.poll(keys), meanings)

    def expect(self, reading: Reading) -> None:
        """Believe the serial number, addresses and units of an earlier reading.

        On a weakly checked link, any others are believed only when they repeat.
        """
        self._doubts.expect(reading)

    def use_fallback_settings(
        self, healing: Healing, user_settings: Collection[str], last: Reading | None
    ) -> None:
        """Try fallback settings when polls keep failing, and note the results in `healing`.

        The settings named in `user_settings` stay. `last` shows whether the meter has a battery.
        """
        fallback = FallbackSettings(self._reader, healing, user_settings)
        if self._poller.is_rationed or has_battery(self.connection, last):
            fallback.apply_proven()
        else:
            self._poller.fallback = fallback

    @property
    def may_have_profile(self) -> bool:
        """Whether the protocol has load profiles."""
        return self._reader.may_have_profile

    async def read_day(self, walk: ProfileCursor, zone: tzinfo, *, stays: bool = False) -> None:
        """Add a day of the load profile to a cursor. `stays` keeps the session open."""
        try:
            await walk.step(self._reader, zone, stays=stays)
        except MeterError as error:
            if error.fault not in self._reader.worth_a_retry and not isinstance(
                error, UnansweredError
            ):
                raise
            await walk.step(self._reader, zone, stays=stays)

    async def read_billing(self) -> Reading | None:
        """Return the readout with the billing history, if that is not the usual readout."""
        return await self._reader.read_billing()

    def remedies(self, fault: Fault) -> list[dict[str, Any]]:
        """List the fallback settings that may cure the last failure, the fastest first."""
        return self._reader.remedies(fault)

    def listen(self) -> AsyncGenerator[Reading]:
        """Yield every reading of a meter that pushes."""
        return self._interpreted(self._reader.readings())

    async def close(self) -> None:
        """End any session and release the port."""
        await self._port.close()

    async def _interpreted(self, readings: AsyncGenerator[Reading]) -> AsyncGenerator[Reading]:
        self._doubts.note_interruption()
        async with aclosing(readings):
            async for reading in readings:
                is_weak = reading.is_weakly_checked
                if checked := self._doubts.believed_push(reading) if is_weak else reading:
                    yield interpreted(checked, self.connection.meanings)
