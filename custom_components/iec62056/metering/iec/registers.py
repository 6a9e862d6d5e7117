"""Polls individual registers in programming mode. The session may stay open between polls.

An open session is reused only if no other user has had the port, the meter has sent nothing since,
and its inactivity timeout is not close. Otherwise the session is ended and a new one is started.
Any error also ends the session.
"""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import replace

from ..formats.text.dialects import Dialect
from ..formats.text.frames import Identification
from ..links.line import Line
from ..links.port import Port
from ..model.connection import Connection
from ..model.errors import Fault, MeterError, UnansweredError
from ..model.reading import Reading, Value
from .programming import Command, Programming
from .readout import decode_readout
from .session import Session, line_settings

# The fraction of the meter's inactivity timeout for which a session is reused.
_SESSION_SHARE = 0.75
# One silence may be a lost ACK. A third wrong password may lock the meter's port.
_MOST_UNANSWERED_PASSWORDS = 2


class RegisterReader:
    """Reads individual registers of one meter, at the addresses found in a full readout."""

    def __init__(self, port: Port, connection: Connection, interval: float | None) -> None:
        """Store the settings. `interval` is the seconds between polls, or None for one read."""
        self._port = port
        self.connection = connection
        self._interval = interval
        self._open: Programming | None = None
        self._meter: Identification | None = None
        self._is_password_proven = False
        self.unanswered_passwords = 0  # In a row.
        self._commands: list[Command] = []

    async def read_all(self, session: Session, meter: Identification, dialect: Dialect) -> Reading:
        """Read a meter that has no readout, by sending its dialect's read commands."""
        try:
            programming = await self._enter(session, meter, dialect)
            answers: dict[str, str | None] = {}
            for name, command in dialect.commands.items():
                if answers.get(dialect.instead_of.get(name, "")):
                    answers[name] = "\n"  # Not needed, and neither is its own fallback.
                else:
                    text = await programming.read(command)
                    answers[name] = None if text == f"{name}({dialect.refusal})" else text
        finally:
            await self._leave()
        if not any(lines := answers.values()):
            lacks_password = self.connection.password is None and not dialect.has_empty_password
            raise MeterError(Fault.PASSWORD_NEEDED if lacks_password else Fault.REFUSED)
        return decode_readout(meter, "\n".join(filter(None, lines)), dialect=dialect)

    async def read(self, keys: Collection[str], full: Reading, dialect: Dialect) -> Reading:
        """Read the registers for `keys`, using their addresses in the earlier reading `full`."""
        wanted = [
            value for value in full.values if value.key in keys and _has_command(value, dialect)
        ]
        if not wanted:
            raise MeterError(Fault.REFUSED)
        # The address of a calculated total is its tariffs' addresses, joined by "+".
        addresses = dict.fromkeys(part for value in wanted for part in value.address.split("+"))
        stays = (self._interval or float("inf")) < dialect.session_seconds * _SESSION_SHARE
        async with self.session(dialect, stays=stays, expected=full) as programming:
            lines = [await _demand(programming, dialect, address) for address in addresses]
        answers = decode_readout(programming.meter, "\n".join(lines), dialect=dialect)
        known = {value.key: value for value in wanted}
        values = tuple(
            replace(value, role=known[value.key].role)
            for value in answers.values
            if value.key in known and _form(value) == _form(known[value.key])
        )
        if len(values) < len(known):
            raise MeterError(Fault.REFUSED)
        return replace(full, values=values, partial=True)

    @asynccontextmanager
    async def session(
        self, dialect: Dialect, *, stays: bool, expected: Reading | None = None
    ) -> AsyncIterator[Programming]:
        """Lock the port and yield a session in programming mode.

        With `stays`, the session stays open afterwards, unless the block raises. A new session
        must be with the meter that gave the reading `expected`.
        """
        async with self._port.turn(*line_settings(self.connection)) as line:
            keep = False
            try:
                resumed = await self._resume(line, dialect)
                yield resumed or await self._begin(line, dialect, expected)
                keep = stays
            finally:
                if self._open and not keep:
                    await self._leave()

    async def leave(self) -> None:
        """End a session that was left open."""
        if self._port.in_session:
            async with self._port.turn(*line_settings(self.connection)):
                await self._leave()

    async def _resume(self, line: Line, dialect: Dialect) -> Programming | None:
        idle = asyncio.get_running_loop().time() - max(line.sent_until, line.last_received)
        is_open = self._port.in_session and idle < dialect.session_seconds * _SESSION_SHARE
        # Any input since the last poll is the meter's own break frame, or noise.
        if is_open and not await line.read(0):
            return self._open
        await self._port.end_session()
        self._open = None
        return None

    async def _begin(self, line: Line, dialect: Dialect, expected: Reading | None) -> Programming:
        await line.configure(*line_settings(self.connection))
        session = Session(line, self.connection)
        meter = await session.sign_on(self._meter)
        programming = await self._enter(session, meter, dialect)
        # Register responses carry no serial number, so verify the meter's identity in each session.
        if not (expected and expected.serial) or expected.serial in meter.text:
            return programming
        if named := next((v for v in expected.values if v.value == expected.serial), None):
            text = await _demand(programming, dialect, named.address)
            if decode_readout(meter, text, dialect=dialect).values[0].value != expected.serial:
                raise MeterError(Fault.OTHER_METER)
        return programming

    async def _enter(
        self, session: Session, meter: Identification, dialect: Dialect
    ) -> Programming:
        if not meter.is_mode_c:
            raise MeterError(Fault.REFUSED)
        self._meter = meter
        self._open = programming = Programming(session, meter, dialect.checksum)
        programming.commands = self._commands = self._commands or programming.commands
        # Register the break frame first, so that the port sends it even after an error.
        self._port.keep_session(programming.farewell)
        # On a meter with an empty read-only password, a real one would unlock writing.
        password = "" if dialect.has_empty_password else self.connection.password
        try:
            await programming.enter(password, is_proven=self._is_password_proven)
        except UnansweredError as error:
            self.unanswered_passwords += 1
            if self.unanswered_passwords >= _MOST_UNANSWERED_PASSWORDS:
                raise MeterError(Fault.WRONG_PASSWORD) from error
            raise
        finally:
            self._port.keep_session(programming.farewell)  # Again, with the detected checksum.
        self._is_password_proven, self.unanswered_passwords = True, 0
        return programming

    async def _leave(self) -> None:
        if self._open:
            self._commands, self._open = self._open.commands, None
        await self._port.end_session()


def _form(value: Value) -> object:
    """Return what must match between a response and the readout: quantity, unit, tariff count."""
    return value.quantity, value.unit, value.address.count("+")


def _has_command(value: Value, dialect: Dialect) -> bool:
    """Return whether a value can be requested singly. A duplicate (`#` in its key) cannot."""
    parts = (part.rstrip(".") for part in value.address.split("+"))
    return "#" not in value.key and (
        not dialect.commands or all(p in dialect.commands for p in parts)
    )


async def _demand(programming: Programming, dialect: Dialect, address: str) -> str:
    command = dialect.commands.get(address.rstrip("."), address)
    if (text := await programming.read(command)) is None:
        raise MeterError(Fault.REFUSED)
    return text
