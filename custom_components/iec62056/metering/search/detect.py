"""Find the meters on a port: listen first, then ask, likely cases first."""

from ..base.found import Found, Progress, no_progress
from ..base.row import AskedRow
from ..links.link import link_of
from ..links.port import Port
from ..listener import PERIOD_SECONDS
from ..model.connection import Connection
from ..model.errors import Fault, IdentifiedError, MeterError
from ..protocols import ASKED, USUAL, pushes
from .listening import PushSearch

# Long enough for the meters that push every few seconds, and short enough to keep an ordinary
# optical meter's set-up quick. Slower ones are heard during the first request or after it.
_FIRST_LISTEN_SECONDS = 3.0
# So many tries of each protocol come before the unlikely ones of any.
_LIKELY_TRIES = 2
_UNANSWERED = (Fault.SILENCE, Fault.ECHO_ONLY, Fault.GARBLED, Fault.LINE_FAULT)


async def detect(port: Port, wish: Connection, progress: Progress = no_progress) -> list[Found]:
    """Return what answers: one meter, or all those of an M-Bus. What `wish` sets is kept."""
    async with port.turn(*USUAL.line_settings(wish)):
        pass  # A port that does not open is reported before any progress is.
    pushing = PushSearch(port, wish, progress)
    if pushes(wish):
        progress("Listening", 0)
        if found := await pushing.listen(2 * PERIOD_SECONDS):
            return [found]
        raise MeterError(Fault.NO_PUSH)

    if wish.protocol and wish.address is None and (scan_bus := _rows(wish)[0].scan):
        return await scan_bus(port, wish, progress, False)  # noqa: FBT003

    # A meter that pushes has no address, and none pushes on a line that is being polled.
    may_push = wish.protocol is None and wish.address is None and not port.is_shared
    # Through a bridge a push is readable at any rate, and would pass for the answer to a request.
    is_fixed = link_of(port.device).is_fixed
    if may_push:
        progress("Listening", 0)
        if found := await pushing.listen(PERIOD_SECONDS if is_fixed else _FIRST_LISTEN_SECONDS):
            return [found]

    candidates = _candidates(port.device, wish)
    faults = []
    for index, (row, connection) in enumerate(candidates):
        rate = f" at {connection.baud_rate} Bd" if connection.baud_rate else ""
        progress(f"Asking by {row.title}{rate}", (index + 1) / (len(candidates) + 1))
        try:
            return await row.probe(port, connection, progress)
        except MeterError as error:
            if isinstance(error, IdentifiedError) or error.fault not in _UNANSWERED:
                raise
            faults.append(error.fault)
        if may_push and index == 0 and not is_fixed:
            progress("Listening for a meter that pushes slowly", 2 / (len(candidates) + 1))
            # What spoilt our request may have been a push, so the next is a whole period away.
            rest = PERIOD_SECONDS - (0 if faults[0] is Fault.GARBLED else _FIRST_LISTEN_SECONDS + 1)
            if found := await pushing.listen(rest):
                return [found]
    raise MeterError(_most_telling(faults, searched=wish.protocol is None))


async def scan(
    port: Port, wish: Connection, progress: Progress = no_progress, *, primary: bool = False
) -> list[Found]:
    """Return all meters of a bus, by secondary address or else by primary address."""
    scan_bus = next(row.scan for row in ASKED if row.scan)
    return await scan_bus(port, wish, progress, primary)


def _rows(wish: Connection) -> list[AskedRow]:
    if wish.protocol:
        return [row for row in ASKED if row.protocol is wish.protocol]
    return [row for row in ASKED if wish.address is None or row.accepts_address(wish.address)]


def _candidates(device: str, wish: Connection) -> list[tuple[AskedRow, Connection]]:
    ranked = [
        (min(rank, _LIKELY_TRIES), row, connection)
        for row in _rows(wish)
        for rank, connection in enumerate(row.candidates(device, wish))
    ]
    return [(row, connection) for _, row, connection in sorted(ranked, key=lambda each: each[0])]


def _most_telling(faults: list[Fault], *, searched: bool) -> Fault:
    if faults[0] is Fault.GARBLED and Fault.LINE_FAULT not in faults:
        return Fault.GARBLED
    for fault in (Fault.LINE_FAULT, Fault.ECHO_ONLY, Fault.GARBLED):
        if fault in faults:
            return fault
    return Fault.NOTHING_FOUND if searched else Fault.SILENCE
