"""Finds the meters on an M-Bus.

The search by secondary address starts with a mask of wildcards. If several meters reply at once (a
collision), it fixes one more digit and tries each value of that digit. The port is locked for one
probe at a time, so that other meters can still be polled during a scan.
"""

from dataclasses import replace

from ..base.found import Found, Progress, no_progress
from ..formats.mbus.frames import (
    ACKNOWLEDGE,
    HIGHEST_PRIMARY,
    SELECTED,
    SND_NKE,
    fits_mask,
    selection_frame,
    short_frame,
)
from ..links.line import has_fixed_settings
from ..links.port import Port
from ..model.connection import Connection, Protocol, WakeUp
from ..model.errors import PORT_FAULTS, Fault, MeterError
from .master import USUAL_RATE, Master, is_damage, line_settings, parse_address
from .reader import read_meter
from .telegram import Telegram, decode_telegrams

_RATES = (USUAL_RATE, 9600, 300)
_SLOW_RATES = (300, 600, 1200)
_BITS = 11
_ANYONE = "F" * 16
_DIGITS = 8
# No meter has these addresses, so a reply to them is noise from a faulty line.
_NOBODY = ("EEEEEEEEEEEEEEEE", "DDDDDDDDDDDDDDDD")
# Noise looks like a collision, and would lead the search through every possible number.
_MOST_PROBES_FOR_A_METER = 400
_NOISY_ADDRESSES = 10
# Meters with the same number differ in maker, version or medium. The medium is quickest to scan.
_MEDIA = range(0x1A)


def candidates(device: str, wish: Connection) -> list[Connection]:
    """List the settings to try, most likely first, keeping the user's settings (`wish`)."""
    base = Connection(protocol=Protocol.MBUS, address=wish.address, framing=wish.framing)
    is_fixed = has_fixed_settings(device)
    # A bridge's baud rate is measured later.
    rates = (wish.baud_rate,) if wish.baud_rate or is_fixed else _RATES
    wired = [replace(base, baud_rate=rate) for rate in rates]
    optical = replace(base, baud_rate=wish.baud_rate or USUAL_RATE)
    if wish.wake_up:
        return [replace(optical, wake_up=wish.wake_up)] if wish.needs_waking else wired
    # The standard wake-up needs a change of parity, which a raw bridge cannot make.
    wake_ups = (WakeUp.NO_PAUSE,) if is_fixed else (WakeUp.STANDARD, WakeUp.NO_PAUSE)
    return [*wired, *(replace(optical, wake_up=each) for each in wake_ups)]


async def probe(
    port: Port, connection: Connection, progress: Progress = no_progress
) -> list[Found]:
    """Read the meter at the connection's address, or without one search for all."""
    if connection.needs_waking:
        return [Found(connection, await read_meter(port, connection, wake_ups=1), port.exchange)]
    connection = await _with_rate(port, connection)
    if connection.address:
        return [Found(connection, await read_meter(port, connection), port.exchange)]
    scan = _Scan(port, connection, progress)
    await scan.search_secondary()
    return scan.result()


async def scan_bus(
    port: Port,
    wish: Connection,
    progress: Progress,
    primary: bool,  # noqa: FBT001
) -> list[Found]:
    """Return all meters, by secondary address or else by primary address."""
    connections = candidates(port.device, wish)
    if wish.needs_waking:
        reading = await read_meter(port, connections[0])
        return [Found(connections[0], reading, port.exchange)]
    for connection in () if primary else connections:
        try:
            return await probe(port, connection, progress)
        except MeterError as error:
            if error.fault not in (Fault.SILENCE, Fault.ASLEEP):
                raise
    return await scan_primary(port, connections[0], progress)


async def scan_primary(
    port: Port, connection: Connection, progress: Progress = no_progress
) -> list[Found]:
    """Try every primary address, for meters that have no secondary one."""
    scan = _Scan(port, await _with_rate(port, connection), progress)
    await scan.search_primary()
    return scan.result()


async def _with_rate(port: Port, connection: Connection) -> Connection:
    """Estimate a raw TCP bridge's baud rate by timing an acknowledgement.

    The bridge's rate cannot be changed from here, but the timeouts depend on it.
    """
    if connection.baud_rate or not has_fixed_settings(port.device):
        return connection
    address = parse_address(connection.address or _ANYONE)
    request = (
        short_frame(SND_NKE, address) if isinstance(address, int) else selection_frame(address)
    )
    async with port.turn(*line_settings(replace(connection, baud_rate=_SLOW_RATES[0]))) as line:
        is_answered = await Master(line).ask(request)
        seconds = line.exchange.seconds if is_answered else 0
    possible = (rate for rate in _SLOW_RATES if (len(request) + 1) * _BITS / rate <= seconds)
    return replace(connection, baud_rate=next(possible, USUAL_RATE))


class _Scan:
    def __init__(self, port: Port, connection: Connection, progress: Progress) -> None:
        self._port = port
        self._connection = connection
        self._progress = progress
        self._found: dict[str, Found] = {}
        self._fault = Fault.SILENCE
        self._done = 0.0
        self._probes_since_find = 0

    def result(self) -> list[Found]:
        if not self._found:
            raise MeterError(self._fault)
        return list(self._found.values())

    async def search_secondary(self) -> None:
        await self._search(_ANYONE, 0.0)

    async def search_primary(self) -> None:
        noisy = 0
        for address in range(HIGHEST_PRIMARY + 1):
            self._done = address / HIGHEST_PRIMARY
            self._progress(f"Asking M-Bus address {address}", self._done)
            async with self._port.turn(*line_settings(self._connection)) as line:
                master = Master(line)
                answer = await master.ask(short_frame(SND_NKE, address))
                is_noise = bool(answer) and await self._take(master, address, None, answer)
            noisy = noisy + 1 if is_noise else 0
            if noisy >= _NOISY_ADDRESSES:
                raise MeterError(Fault.LINE_FAULT)

    async def _search(self, mask: str, done: float) -> bool:
        """Find the meters that match a mask. Return True if their replies collided."""
        self._progress(f"Searching M-Bus numbers {mask[:_DIGITS].replace('F', 'x')}", done)
        known, self._done = set(self._found), done
        if await self._collides(mask):
            if mask == _ANYONE:
                await self._check_line()
            await self._descend(mask, done)
            return True
        for address in self._found.keys() - known:
            for narrower in _shadows(mask, address):
                await self._search(narrower, done)
        return False

    async def _check_line(self) -> None:
        async with self._port.turn(*line_settings(self._connection)) as line:
            if all([await Master(line).select(mask) for mask in _NOBODY]):
                raise MeterError(Fault.LINE_FAULT)

    async def _descend(self, mask: str, done: float) -> None:
        if (position := mask.find("F", 0, _DIGITS)) < 0:
            await self._check_line()
            for medium in _MEDIA:
                await self._collides(f"{mask[:14]}{medium:02X}")
            return
        collided = False
        for index, digit in enumerate("0123456789ABCDE"):
            # Letters are rare: try them only if the digits do not explain the collision.
            if digit == "A" and (collided or sum(fits_mask(a, mask) for a in self._found) > 1):
                break
            share = done + min(index, 9) * 0.1 ** (position + 1)
            collided |= await self._search(_with_digit(mask, position, digit), share)

    async def _collides(self, mask: str) -> bool:
        """Select a mask and record the meter that matches. Return True if several meters do."""
        self._probes_since_find += 1
        if self._probes_since_find > _MOST_PROBES_FOR_A_METER:
            raise MeterError(Fault.LINE_FAULT)
        async with self._port.turn(*line_settings(self._connection)) as line:
            master = Master(line)
            answer = await master.select(mask)
            # Colliding ACKs can cancel out and hide the whole bus, so request data anyway.
            if not answer and mask != _ANYONE:
                return False
            return await self._take(master, SELECTED, mask, answer)

    async def _take(self, master: Master, address: int, mask: str | None, answer: bytes) -> bool:
        """Read and record the meter at an address. Return True if the reply was garbled."""
        try:
            telegram = await master.request(address, tries=1 if mask else 2)
            if mask and not await _is_alone(master, telegram, mask):
                return True
            if mask:
                telegram = await master.request(address)
            reading = decode_telegrams(await master.read_on(address, telegram))
        except MeterError as error:
            if error.fault in PORT_FAULTS:
                raise
            if error.fault is Fault.SILENCE:
                return answer not in (b"", ACKNOWLEDGE)
            self._fault = error.fault
            if not is_damage(error):
                self._progress(f"Leaving out the meter at {mask or address}: {error}", self._done)
            return is_damage(error)
        name = _own_address(telegram) if mask else str(address)
        connection = replace(self._connection, address=name)
        if name not in self._found:
            self._probes_since_find = 0
        self._found[name] = Found(connection, reading, self._port.exchange)
        return False


def _with_digit(mask: str, position: int, digit: str) -> str:
    return mask[:position] + digit + mask[position + 1 :]


def _shadows(mask: str, address: str) -> list[str]:
    """List the masks that could reveal another meter hidden by the one at `address`.

    In a collision, 0 bits override 1 bits. A second meter whose reply differs only by extra 1 bits
    therefore leaves this meter's reply intact. Each probe costs a timeout, so only the digits in
    which similar meters usually differ are tried.
    """
    return [
        _with_digit(mask, position, str(digit))
        for position in (0, _DIGITS - 2, _DIGITS - 1)
        if mask[position] == "F"
        for digit in range(10)
        if digit != (own := int(address[position], 16)) and digit & own == own
    ]


async def _is_alone(master: Master, telegram: Telegram, mask: str) -> bool:
    """Confirm a meter by selecting its own address: one collision in 256 has a valid checksum."""
    address = _own_address(telegram)
    return bool(telegram.serial and fits_mask(address, mask) and await master.select(address))


def _own_address(telegram: Telegram) -> str:
    return telegram.secondary_address or (telegram.serial or "").ljust(16, "F")
