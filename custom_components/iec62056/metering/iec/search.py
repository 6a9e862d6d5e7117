"""Detects the connection settings of a meter in mode A, B or C."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..base.found import Found, Progress, no_progress
from ..formats.text.dialects import SELECTIONS
from ..formats.text.frames import MODE_B_RATES, MODE_C_RATES
from ..links.line import has_fixed_settings
from ..links.link import Link, link_of
from ..links.port import Port
from ..model.connection import Checksum, Connection, Framing, Protocol, RateChange, WakeUp
from ..model.errors import PORT_FAULTS, Fault, IdentifiedError, MeterError, UnansweredError
from .reader import IecReader
from .session import FIRST_RATE, LONGEST_READOUT_SECONDS, line_settings

_BUS_RATES = (2400, 19200, 4800, 1200)
_LATE_SWITCH_MS, _EARLY_SWITCH_MS = 100, 4
_QUIET_SECONDS = 0.5


@dataclass(frozen=True)
class _Opening:
    baud_rate: int = FIRST_RATE
    address: str | None = None
    wake_up: WakeUp = WakeUp.NONE
    framing: Framing = Framing.SEVEN_EVEN


def _openings(*, is_raw_tcp: bool) -> Iterator[_Opening]:
    addresses = [None, *(selection.lone_address for selection in SELECTIONS)]
    yield _Opening()
    if is_raw_tcp:
        for framing in (Framing.EIGHT_NONE, Framing.SEVEN_EVEN):
            yield from (_Opening(address=address, framing=framing) for address in addresses)
            yield _Opening(wake_up=WakeUp.STANDARD, framing=framing)
    else:
        for rate in (9600, FIRST_RATE):
            yield from (_Opening(rate, address) for address in addresses)
        yield _Opening(wake_up=WakeUp.STANDARD)
        yield from (_Opening(rate, address) for rate in _BUS_RATES for address in addresses)
        yield _Opening(framing=Framing.EIGHT_NONE)
        yield from (_Opening(600, address) for address in addresses)
    yield _Opening(wake_up=WakeUp.NO_PAUSE)


def candidates(device: str, wish: Connection) -> list[Connection]:
    """List the sign-on settings to try, most likely first, keeping the user's settings (`wish`)."""
    connections: list[Connection] = []
    for opening in _openings(is_raw_tcp=has_fixed_settings(device)):
        connection = replace(
            wish,
            protocol=Protocol.IEC,
            baud_rate=wish.baud_rate or opening.baud_rate,
            address=wish.address or opening.address,
            wake_up=wish.wake_up or opening.wake_up,
            framing=wish.framing or opening.framing,
        )
        if connection not in connections:
            connections.append(connection)
    return connections


async def probe(
    port: Port, connection: Connection, _progress: Progress = no_progress
) -> list[Found]:
    """Try to sign on with one candidate. If a meter responds, try variants until one gives data."""
    if connection.baud_rate != FIRST_RATE and connection.rate_change is None:
        # A meter that signs on above 300 Bd nearly always has a fixed baud rate.
        first = IecReader(port, replace(connection, rate_change=RateChange.STAY))
    else:
        first = IecReader(port, connection)
    link = link_of(port.device)
    first.keeps_to_bridge = (
        link.is_fixed and connection.baud_rate == FIRST_RATE and not connection.option
    )
    try:
        return [await _read(port, first, connection)]
    except MeterError as error:
        if first.identification is None or error.fault in PORT_FAULTS:
            raise
        fault = error.fault

    for variant in _variants(connection, first, fault, link):
        async with port.turn(*line_settings(variant)) as line:
            if not await line.settle(_QUIET_SECONDS, LONGEST_READOUT_SECONDS):
                break
        try:
            return [await _read(port, IecReader(port, variant), connection)]
        except MeterError as error:
            if error.fault in PORT_FAULTS or error.fault is Fault.WRONG_PASSWORD:
                raise
    if fault is Fault.NO_DATA and first.identification.offers_dlms:
        fault = Fault.DLMS_METER
    raise IdentifiedError(fault)


async def _read(port: Port, reader: IecReader, wish: Connection) -> Found:
    try:
        reading = await reader.read()
    except MeterError as error:
        # The same reader decides whether NULs are the meter's own, or a password is refused.
        if not (reader.has_read_nuls or isinstance(error, UnansweredError)):
            raise
        reading = await reader.read()
    rule = reader.connection.checksum
    if wish.checksum is None and rule not in (None, reader.dialect.checksum):
        # Corrupt data can match an unusual checksum rule by chance, so confirm with a second read.
        reader = IecReader(port, replace(reader.connection, checksum=None))
        reading = await reader.read()
        if reader.connection.checksum not in (rule, None, Checksum.XOR):
            raise MeterError(Fault.BAD_CHECKSUM)
    return Found(reader.connection, reading, port.exchange, reader.dialect)


def _variants(wish: Connection, first: IecReader, fault: Fault, link: Link) -> list[Connection]:
    meter = first.identification
    if meter is None or fault in (
        Fault.TOO_LONG,
        Fault.UNREADABLE,
        Fault.WRONG_PASSWORD,
        Fault.PASSWORD_NEEDED,
    ):
        return []
    again = replace(first.connection, checksum=wish.checksum)
    if fault is Fault.REFUSED:
        return [again]
    if {**MODE_C_RATES, **MODE_B_RATES}.get(meter.offer) in (None, wish.baud_rate):
        return [again]
    if link.is_fixed:
        # The bridge's baud rate is fixed, so only the rate requested from the meter can vary.
        other = None if again.option else f"00{first.dialect.readout_mode or 0}"
        return (
            [again] if wish.option or not meter.is_mode_c else [replace(again, option=other), again]
        )
    if again.rate_change is not wish.rate_change:
        return [replace(again, rate_change=RateChange.FOLLOW), again]

    slow, late = [], []
    if meter.is_mode_c and wish.option is None and wish.baud_rate == FIRST_RATE:
        slow.append(replace(again, option=f"00{first.dialect.readout_mode or 0}"))
    if wish.rate_change is None:
        slow.append(replace(again, rate_change=RateChange.STAY))
    if meter.is_mode_c and wish.switch_delay is None:
        # Network latency already delays the switch, which may make it too late for a fast meter.
        delay = _EARLY_SWITCH_MS if link.latency else _LATE_SWITCH_MS
        late.append(replace(again, switch_delay=delay))
    # Garbled data means that the meter uses another baud rate. Silence means that it may have
    # missed the end of the option message, and a bad checksum that the start of its data was lost.
    if fault is Fault.GARBLED:
        return [*slow, *late]
    return [again, *late, *slow]
