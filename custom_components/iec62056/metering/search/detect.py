"""Find the meters on a port: listen first, then ask, likely cases first."""

from contextlib import suppress

from ..base.found import Found, Progress, no_progress
from ..iec import search as iec
from ..iec.session import line_settings
from ..links.port import Port
from ..listener import PERIOD_SECONDS
from ..mbus import scan as mbus
from ..mbus.master import parse_address
from ..model.connection import Connection, Protocol
from ..model.errors import Fault, MeterError
from .listening import PushSearch

# Long enough for the meters that push every few seconds, and short enough to keep an ordinary
# optical meter's set-up quick. Slower ones are heard during the first request or after it.
_FIRST_LISTEN_SECONDS = 3.0
_UNANSWERED = (Fault.SILENCE, Fault.ECHO_ONLY, Fault.GARBLED, Fault.LINE_FAULT)


async def detect(port: Port, wish: Connection, progress: Progress = no_progress) -> list[Found]:
    """Return what answers: one meter, or all those of an M-Bus. What `wish` sets is kept."""
    async with port.turn(*line_settings(wish)):
        pass  # A port that does not open is reported before any progress is.
    pushing = PushSearch(port, wish, progress)
    if wish.pushes:
        progress("Listening", 0)
        if found := await pushing.listen(2 * PERIOD_SECONDS):
            return [found]
        raise MeterError(Fault.NO_PUSH)

    if wish.protocol is Protocol.MBUS and wish.address is None:
        return await scan(port, wish, progress)

    # A meter that pushes has no address, and none pushes on a line that is being polled.
    may_push = wish.protocol is None and wish.address is None and not port.is_shared
    if may_push:
        progress("Listening", 0)
        if found := await pushing.listen(_FIRST_LISTEN_SECONDS):
            return [found]

    candidates = _candidates(port.device, wish)
    faults = []
    for index, connection in enumerate(candidates):
        progress(_activity(connection), (index + 1) / (len(candidates) + 1))
        try:
            if connection.protocol is Protocol.MBUS:
                return await mbus.probe(port, connection, progress)
            return await iec.probe(port, connection)
        except MeterError as error:
            if isinstance(error, iec.IdentifiedError) or error.fault not in _UNANSWERED:
                raise
            faults.append(error.fault)
        if may_push and index == 0:
            progress("Listening for a meter that pushes slowly", 2 / (len(candidates) + 1))
            # What spoilt our request may have been a push, so the next is a whole period away.
            rest = PERIOD_SECONDS - (0 if faults[0] is Fault.GARBLED else _FIRST_LISTEN_SECONDS + 1)
            if found := await pushing.listen(rest):
                return [found]
    raise MeterError(_most_telling(faults, searched=wish.protocol is None))


async def scan(
    port: Port, wish: Connection, progress: Progress = no_progress, *, primary: bool = False
) -> list[Found]:
    """Return all meters of an M-Bus, by secondary address or else by primary address."""
    candidates = mbus.candidates(port.device, wish)
    for connection in () if primary else candidates:
        try:
            return await mbus.probe(port, connection, progress)
        except MeterError as error:
            if error.fault is not Fault.SILENCE:
                raise
    return await mbus.scan_primary(port, candidates[0], progress)


def _candidates(device: str, wish: Connection) -> list[Connection]:
    asked = iec.candidates(device, wish)
    if wish.protocol is Protocol.IEC:
        return asked
    on_bus = mbus.candidates(device, wish)
    if wish.protocol is Protocol.MBUS:
        return on_bus
    with suppress(MeterError):
        parse_address(wish.address or "0")
        return [asked[0], on_bus[0], *asked[1:2], *on_bus[1:2], *asked[2:], *on_bus[2:]]
    return asked


def _activity(connection: Connection) -> str:
    name = "M-Bus" if connection.protocol is Protocol.MBUS else "IEC 62056-21"
    return f"Asking by {name} at {connection.baud_rate} Bd"


def _most_telling(faults: list[Fault], *, searched: bool) -> Fault:
    if faults[0] is Fault.GARBLED and Fault.LINE_FAULT not in faults:
        return Fault.GARBLED
    for fault in (Fault.LINE_FAULT, Fault.ECHO_ONLY, Fault.GARBLED):
        if fault in faults:
            return fault
    return Fault.NOTHING_FOUND if searched else Fault.SILENCE
