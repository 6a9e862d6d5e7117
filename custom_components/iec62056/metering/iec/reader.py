"""Polls of one meter in mode A, B or C, with settings that are known."""

import asyncio
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Any

from ..base.battery import has_battery
from ..base.found import Found
from ..base.reader import Reader, RegistersFailedError
from ..formats.text.dialects import STANDARD, Dialect, dialect_of
from ..formats.text.frames import MODE_C_RATES, Block, Identification, nul_positions
from ..links.link import link_of
from ..links.port import Port
from ..model.connection import Checksum, Connection, RateChange
from ..model.errors import PORT_FAULTS, Fault, MeterError
from ..model.history import Period
from ..model.reading import Reading
from .profile_reader import ProfileReader
from .readout import decode_readout
from .registers import RegisterReader
from .second_table import SecondTable
from .session import FIRST_RATE, LONGEST_READOUT_SECONDS, Session, line_settings

_LOGGER = logging.getLogger(__name__)

_FULL_READOUT_SECONDS = 900
# After this many failures in a row, single registers are not tried again for a day.
_REFUSALS = 3
_QUIET_SECONDS = 0.5
# Fallback delays of the baud rate change. On a network link the usual delay is already long, and
# too long for a meter that reacts quickly.
_LOCAL_DELAYS_MS, _NETWORK_DELAYS_MS = (100, 180), (160, 4)
_BYTES_FOR_A_THREAD = 2048
_MINUTE, _DAY = 60, 86_400


def default_interval(found: Found) -> int:
    """Return the seconds between polls."""
    # One read costs an Ultraheat about half an hour of its battery.
    if has_battery(found.connection, found.reading):
        return _DAY
    return _MINUTE if found.exchange.seconds < _MINUTE / 2 else 5 * _MINUTE


class IecReader(Reader):
    """Reads a meter's full readout, or single registers if the meter allows that."""

    reads_registers = True
    may_have_profile = True
    worth_a_retry = (Fault.BAD_CHECKSUM, Fault.CUT_SHORT, Fault.NO_DATA, Fault.GARBLED)

    def __init__(
        self,
        port: Port,
        connection: Connection,
        interval: float | None = None,
        known: Found | None = None,
    ) -> None:
        """`interval` is the time between polls, if there is more than one."""
        super().__init__(port, connection)
        self.identification: Identification | None = None
        self.dialect = STANDARD
        # Set by the search: stay at 300 Bd if the timing shows a TCP bridge fixed at 300 Bd.
        self.keeps_to_bridge = False
        self._registers = RegisterReader(port, connection, interval)
        self._profile = ProfileReader(self._registers)
        self._second_table = SecondTable()
        self._full: Reading | None = None
        self._full_at = 0.0
        self._refusals = 0
        self._registers_failed = False
        self._registers_tried_at = 0.0
        # Where the last readout had NULs, and where this meter has sent them twice in a row.
        self._nuls: set[tuple[int, int]] = set()
        self._usual_nuls: set[tuple[int, int]] = set()
        self._has_answered = False
        self._was_left_talking = False
        if known:
            self.resume(known)

    @property
    def has_read_nuls(self) -> bool:
        """Whether the last readout had NULs among its data."""
        return bool(self._nuls)

    @property
    def unanswered_passwords(self) -> int:
        """How often in a row the meter has not answered a password that it never accepted."""
        return self._registers.unanswered_passwords

    @unanswered_passwords.setter
    def unanswered_passwords(self, count: int) -> None:
        self._registers.unanswered_passwords = count

    def resume(self, found: Found) -> None:
        """Start from the search's readout, so that the first poll can read single registers."""
        self.dialect = found.dialect if isinstance(found.dialect, Dialect) else STANDARD
        self._keep(found.reading)

    async def read(self, keys: Collection[str] | None = None) -> Reading:
        """Read the registers behind `keys` if that is possible, and else the full readout."""
        try:
            return await self.read_once(keys)
        except RegistersFailedError:
            return await self.read_once()

    async def read_once(self, keys: Collection[str] | None = None) -> Reading:
        """Read either the registers behind `keys` or the full readout."""
        self._registers.connection = self.connection
        now = asyncio.get_running_loop().time()
        is_recent = now - self._full_at < _FULL_READOUT_SECONDS
        if now - self._registers_tried_at > _DAY:
            self._refusals = 0
        may_ask = self._refusals < _REFUSALS and not self.password_refused
        registers_failed, self._registers_failed = self._registers_failed, False
        if not (keys and self._full and is_recent and may_ask):
            reading = await self._read_all()
            if table := self.dialect.present_values_table:
                read = partial(self._read_table, table)
                reading = self._keep(await self._second_table.added_to(reading, read))
            # Failed registers count as refused only if the full readout then works.
            self._refusals += registers_failed
            return reading
        self._registers_tried_at = now
        try:
            with self._using_password():
                reading = await self._registers.read(keys, self._full, self.dialect)
        except MeterError as error:
            if error.fault in (*PORT_FAULTS, Fault.SILENCE, Fault.ECHO_ONLY):
                raise
            _LOGGER.debug("Falling back to the readout: %s", error)
            self._registers_failed = True
            raise RegistersFailedError(error.fault) from error
        self._refusals = 0
        return reading

    async def read_profile(
        self, start: int, end: int, zone: tzinfo, *, stays: bool = False
    ) -> list[Period]:
        """Return the periods that end between two times."""
        self._registers.connection = self.connection
        with self._using_password():
            return await self._profile.read(start, end, zone, self.dialect, stays=stays)

    @property
    def counts_from_now(self) -> bool:
        """Whether the load profile has to be read from the newest period backwards."""
        return self.dialect.indexes_profile

    async def read_billing(self) -> Reading | None:
        """Return the readout with the billing history, if that is not the usual readout."""
        mode = self._profile.billing_mode
        return await self._read_all(mode) if mode else None

    def remedies(self, fault: Fault) -> list[dict[str, Any]]:
        """List other delays for the baud rate change, and last the option to stay at 300 Bd."""
        meter, connection, link = self.identification, self.connection, link_of(self._port.device)
        first_rate = line_settings(connection)[0]
        has_change = (
            meter is not None
            and MODE_C_RATES.get(meter.offer, first_rate) != first_rate
            and connection.rate_change is not RateChange.STAY
            and not link.is_fixed
        )
        if not (has_change and self._has_answered and fault in self.worth_a_retry):
            return []
        delays = _NETWORK_DELAYS_MS if link.latency else _LOCAL_DELAYS_MS
        remedies: list[dict[str, Any]] = [{"switch_delay": delay} for delay in delays]
        if first_rate == FIRST_RATE:
            mode = (connection.option or self.dialect.readout_mode or "0")[-1]
            remedies.append({"option": f"00{mode}"})
        return remedies

    async def _read_all(self, other_mode: str | None = None) -> Reading:
        settings, self._has_answered = line_settings(self.connection), False
        async with self._port.turn(*settings) as line:
            await self._port.end_session()
            await line.configure(*settings)
            if self._was_left_talking and not await line.settle(
                _QUIET_SECONDS, LONGEST_READOUT_SECONDS
            ):
                self._was_left_talking = False
                raise MeterError(Fault.GARBLED)
            session, self._was_left_talking = Session(line, self.connection), False
            meter = self.identification = await session.sign_on(self.identification)
            self._has_answered = True
            # The drivers of CH340, CDC-ACM and some CP2102 adapters never report a parity error.
            self.is_weakly_checked = (
                not session.sees_parity or self.connection.checksum is Checksum.NONE
            )
            if session.selected_address:
                self.connection = replace(self.connection, address=session.selected_address)
            self.dialect = dialect_of(meter)
            if (mode := self.dialect.readout_mode) is None:
                with self._using_password():
                    return self._keep(await self._registers.read_all(session, meter, self.dialect))
            if self.keeps_to_bridge and meter.is_mode_c and session.may_be_at_first_rate:
                session.connection = self.connection = replace(self.connection, option=f"00{mode}")
            await session.agree(meter, other_mode or (self.connection.option or mode)[-1])
            try:
                block = await session.receive_block()
            except MeterError as error:
                self._was_left_talking = error.fault is Fault.GARBLED
                raise
        self._check(block)
        if other_mode:
            return await asyncio.to_thread(decode_readout, meter, block.text, dialect=self.dialect)
        self.dialect = dialect_of(meter, block.text)
        if len(block.text) < _BYTES_FOR_A_THREAD:
            reading = decode_readout(meter, block.text)
        else:
            reading = await asyncio.to_thread(decode_readout, meter, block.text)
        counters = [name for v in reading.values if v.is_total for name in v.address.split("+")]
        if block.may_lack_lines and len(set(counters)) < len(counters):
            raise MeterError(Fault.TOO_LONG)  # A sum of tariffs could lack one.
        return self._keep(reading)

    async def _read_table(self, table: str) -> Reading:
        settings, first = line_settings(self.connection), self.exchange
        try:
            async with self._port.turn(*settings) as line:
                line.exchange = first  # The diagnostics show both readouts.
                session = Session(line, self.connection)
                meter = await session.sign_on(self.identification, table)
                await session.agree(meter, "0")
                block = await session.receive_block()
        finally:
            self._port.exchange = first
        if (
            self.connection.checksum not in (None, Checksum.NONE, *block.rules)
            or "\0" in block.text
        ):
            raise MeterError(Fault.BAD_CHECKSUM)
        return decode_readout(meter, block.text)

    @contextmanager
    def _using_password(self) -> Iterator[None]:
        """Note a refusal of the password, and never send it again afterwards."""
        if self.password_refused:
            raise MeterError(Fault.WRONG_PASSWORD)
        try:
            yield
        except MeterError as error:
            self.password_refused |= error.fault is Fault.WRONG_PASSWORD
            raise

    def _check(self, block: Block) -> None:
        """Check the BCC by one rule per meter. Accepting both rules would pass more damage."""
        # Two equal characters with a parity error arrive as two NULs, which keep an XOR right.
        nuls, self._nuls = self._nuls, nul_positions(block.text)
        if not self._nuls <= nuls | self._usual_nuls:
            raise MeterError(Fault.BAD_CHECKSUM)
        self._usual_nuls |= self._nuls
        if self.connection.checksum is None:
            if len(block.rules) == 1:
                self.connection = replace(self.connection, checksum=next(iter(block.rules)))
        elif self.connection.checksum not in (Checksum.NONE, *block.rules):
            is_cut = Checksum.NONE in block.rules
            raise MeterError(Fault.CUT_SHORT if is_cut else Fault.BAD_CHECKSUM)

    def _keep(self, reading: Reading) -> Reading:
        self._full, self._full_at = reading, asyncio.get_running_loop().time()
        return reading
