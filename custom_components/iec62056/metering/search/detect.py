"""Finds the meters on a port: listen for a push first, then poll with the likeliest settings.

Throughout this package, `wish` is the settings that the user gave. They are always kept, and only
the remaining settings are searched.
"""

from dataclasses import replace

from ..assignments import interpreted
from ..base.found import Found, Progress, Stage, no_progress
from ..base.row import AskedRow
from ..links.link import link_of
from ..links.port import Port
from ..listener import LONGEST_PERIOD_SECONDS, PERIOD_SECONDS
from ..model.connection import Connection, Protocol, WakeUp
from ..model.errors import Fault, IdentifiedError, MeterError, message_naming
from ..protocols import ASKED, LINE_SETTINGS, TABLE, USUAL, pushes
from .listening import PushSearch

# Long enough for meters that push every few seconds, and short enough to keep the set-up of an
# ordinary optical meter quick. Slower push meters are detected during or after the first request.
_FIRST_LISTEN_SECONDS = 3.0
# Each protocol's first candidates, up to this many, are tried before any of the remaining ones.
_LIKELY_TRIES = 2
_UNANSWERED = (Fault.SILENCE, Fault.ASLEEP, Fault.ECHO_ONLY, Fault.GARBLED, Fault.LINE_FAULT)


async def detect(port: Port, wish: Connection, progress: Progress = no_progress) -> list[Found]:
    """Return the meter on a port, or all meters of an M-Bus. `wish` is the user's settings."""
    if link_of(port.device).relays:
        from .relayed import find_relayed  # noqa: PLC0415 (aiohttp is slow to import)

        return [_interpreted(found, wish) for found in await find_relayed(port, wish, progress)]
    if pushes(wish):
        return await listen(port, wish, progress)
    await _open(port, wish)
    meters = await _search(port, wish, progress)
    _check_settings(wish, meters[0].connection.protocol)
    return [_interpreted(found, wish) for found in meters]


async def listen(port: Port, wish: Connection, progress: Progress = no_progress) -> list[Found]:
    """Find a push meter without polling, waiting long enough for one that sends once a minute."""
    await _open(port, wish)
    progress(Stage("Listening"), 0)
    if found := await PushSearch(port, wish, progress).listen(LONGEST_PERIOD_SECONDS):
        return [_interpreted(found, wish)]
    raise MeterError(Fault.NO_PUSH)


async def _open(port: Port, wish: Connection) -> None:
    """Open the port, so that a port error is raised before any progress is reported."""
    _check_settings(wish, wish.protocol)
    async with port.turn(*USUAL.line_settings(wish)):
        pass


def _check_settings(wish: Connection, protocol: Protocol | None) -> None:
    """Raise if the user has given a setting that the protocol would ignore."""
    given = {name for name in LINE_SETTINGS if getattr(wish, name) is not None}
    if wish.wake_up is WakeUp.NONE:
        given.remove("wake_up")
    if protocol and (unusable := sorted(given - TABLE[protocol].settings)):
        flag = unusable[0].replace("_", "-")
        raise MeterError(Fault.UNUSABLE_SETTING, message_naming(Fault.UNUSABLE_SETTING, flag))


def _interpreted(found: Found, wish: Connection) -> Found:
    connection = replace(found.connection, meanings=wish.meanings)
    return replace(found, connection=connection, reading=interpreted(found.reading, wish.meanings))


async def _search(port: Port, wish: Connection, progress: Progress) -> list[Found]:
    pushing = PushSearch(port, wish, progress)
    if wish.protocol and wish.address is None and (scan_bus := _rows(wish)[0].scan):
        return await scan_bus(port, wish, progress, False)  # noqa: FBT003

    # A meter that pushes has no address, and none pushes on a line that is being polled.
    may_push = wish.protocol is None and wish.address is None and not port.is_shared
    # Through a raw TCP bridge any push is readable, and could be mistaken for a poll's response.
    is_fixed = link_of(port.device).is_fixed
    if may_push:
        progress(Stage("Listening"), 0)
        if found := await pushing.listen(PERIOD_SECONDS if is_fixed else _FIRST_LISTEN_SECONDS):
            return [found]

    candidates = _candidates(port.device, wish)
    faults = []
    for index, (row, connection) in enumerate(candidates):
        rate = f" at {connection.baud_rate} Bd" if connection.baud_rate else ""
        stage = Stage(f"Asking by {row.title}{rate}", row.title, connection.baud_rate)
        progress(stage, (index + 1) / (len(candidates) + 1))
        try:
            return await row.probe(port, connection, progress)
        except MeterError as error:
            if isinstance(error, IdentifiedError) or error.fault not in _UNANSWERED:
                raise
            faults.append(error.fault)
        if may_push and index == 0 and not is_fixed:
            progress(Stage("Listening for a meter that pushes slowly"), 2 / (len(candidates) + 1))
            if faults[0] is Fault.GARBLED or pushing.has_heard_glitch:
                found = await pushing.follow_noise()
            else:
                # A stray byte may be all that the poll has left of a fast push. Wait for the next.
                is_quiet = faults[0] is Fault.ECHO_ONLY or all(
                    each.sent for each in port.exchange.transfers
                )
                found = await pushing.listen(
                    PERIOD_SECONDS - is_quiet * (_FIRST_LISTEN_SECONDS + 1)
                )
            if found:
                return [found]
    fault = _most_telling(faults, searched=wish.protocol is None)
    # A fast push during the first poll may have left no trace, and garbled only the later polls.
    is_late_noise = may_push and not is_fixed and fault is Fault.GARBLED and fault is not faults[0]
    if is_late_noise and (found := await pushing.follow_noise()):
        return [found]
    raise MeterError(fault)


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
    # Noise on every protocol is no reason to suspect the wiring of an M-Bus.
    if faults[0] is Fault.GARBLED or (searched and Fault.LINE_FAULT in faults):
        return Fault.GARBLED
    for fault in (Fault.LINE_FAULT, Fault.ECHO_ONLY, Fault.GARBLED):
        if fault in faults:
            return fault
    if searched:
        return Fault.NOTHING_FOUND
    return Fault.SILENCE if Fault.SILENCE in faults else faults[0]
