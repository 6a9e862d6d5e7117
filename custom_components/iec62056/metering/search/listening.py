"""Find out whether a meter pushes, and with which settings. Nothing here sends."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass, replace

from ..base.found import Found, Progress
from ..base.row import PushedRow
from ..links.line import Line, has_fixed_settings
from ..links.port import Port
from ..listener import PERIOD_SECONDS, decoder_for, message_exchange, stream
from ..model.connection import Connection, Framing
from ..model.errors import KEY_FAULTS, Fault, MeterError
from ..protocols import PUSHED, SML_START, pushes

# Fewer bytes than this are a glitch, as when a head is put on.
_LEAST_BURST_BYTES = 6
_ENDINGS = tuple(ending for row in PUSHED for ending in row.endings)
_BURST_GAP_SECONDS = 0.3
_SLOW = (2400, Framing.EIGHT_NONE)
_SLOW_WITH_PARITY = (2400, Framing.EIGHT_EVEN)
_MEDIUM = (9600, Framing.EIGHT_NONE)
_FAST = (115200, Framing.EIGHT_NONE)


class KeyNeededError(MeterError):
    """The meter was found, but its data does not decrypt."""

    def __init__(self, fault: Fault, connection: Connection) -> None:
        """Keep the settings, so that the next try needs no search."""
        super().__init__(fault)
        self.connection = connection


@dataclass
class _Heard:
    found: Found | None = None
    bursts: int = 0
    longest_burst: float = 0.0
    fault: Fault | None = None  # Frames were recognised, but none was good.
    ends_like_frame: bool = False


class PushSearch:
    """Listens at one setting, and tries the others only if something talks."""

    def __init__(self, port: Port, wish: Connection, progress: Progress) -> None:
        """Search on this port, keeping to what is set by hand."""
        self._port = port
        self._wish = wish
        self._progress = progress

    async def listen(self, seconds: float) -> Found | None:
        """Return the meter, or None if nothing talks. Raise if something does in vain."""
        settings = self._settings([(_rows(self._wish)[0].usual_rate, Framing.EIGHT_NONE)])[0]
        first = await self._listen_at(*settings, seconds)
        if first.found or not (first.bursts or first.fault):
            return first.found

        # At the wrong rate the bytes are nonsense, but a burst still lasts as long.
        if first.longest_burst < 0.15:
            order = [_FAST, _MEDIUM, _SLOW, _SLOW_WITH_PARITY]
        elif first.longest_burst < 0.8:
            order = [_MEDIUM, _SLOW, _SLOW_WITH_PARITY, _FAST]
        else:
            order = [_SLOW, _SLOW_WITH_PARITY, _MEDIUM, _FAST]
        if first.fault or first.ends_like_frame:
            order = [settings, *order]
        fault = first.fault
        for index, settings in enumerate(others := self._settings(order)):
            self._progress(f"Listening at {settings[0]} Bd", (index + 1) / (len(others) + 1))
            heard = await self._listen_at(*settings, PERIOD_SECONDS)
            if heard.found or not (heard.bursts or fault or index or pushes(self._wish)):
                return heard.found  # Noise that does not come again was no meter.
            fault = heard.fault or fault
        raise MeterError(fault or Fault.GARBLED)

    def _settings(self, order: list[tuple[int, Framing]]) -> list[tuple[int, Framing]]:
        if has_fixed_settings(self._port.device):
            order = [_SLOW]
        wish = self._wish
        return list(dict.fromkeys((wish.baud_rate or a, wish.framing or b) for a, b in order))

    async def _listen_at(self, baud_rate: int, framing: Framing, seconds: float) -> _Heard:
        connection = replace(self._wish, baud_rate=baud_rate, framing=framing)
        async with self._port.turn(baud_rate, framing) as line:
            await line.settle(0, 0)
            heard = await _hear(line, connection, seconds)
            if heard.found and len(heard.found.reading.values) == 1:
                # A list of power alone does not say which meter this is; a longer one follows.
                self._progress("Waiting for the meter's full list", 0.8)
                fuller = await _hear(line, connection, PERIOD_SECONDS, least_values=2)
                heard.found = fuller.found or heard.found
            return heard


def _rows(wish: Connection) -> list[PushedRow]:
    return [row for row in PUSHED if row.protocol is wish.protocol] or list(PUSHED)


class _Bursts:
    """Measures what arrives, whether or not it makes sense."""

    def __init__(self, line: Line) -> None:
        self.count = 0
        self.longest = 0.0
        self._line = line
        self._tail = b""
        self._began = self._last = float("-inf")

    @property
    def ends_like_frame(self) -> bool:
        """Whether we may have joined a message too late, but at the right rate."""
        return self._tail.endswith(_ENDINGS)

    def add(self, data: bytes) -> None:
        now = self._line.last_received
        if now - self._last > _BURST_GAP_SECONDS + self._line.link.jitter + self._line.seconds(
            len(data)
        ):
            self._tail, self._began = b"", now
        self.count += len(self._tail) < _LEAST_BURST_BYTES <= len(self._tail) + len(data)
        self._tail, self._last = self._tail[-len(SML_START) :] + data, now
        self.longest = max(self.longest, now - self._began)
        if SML_START in self._tail:
            raise MeterError(Fault.SML_METER)


async def _hear(
    line: Line, connection: Connection, seconds: float, least_values: int = 1
) -> _Heard:
    decoders = [decoder_for(connection, row.protocol) for row in _rows(connection)]
    loop, bursts, fault = asyncio.get_running_loop(), _Bursts(line), None
    deadline = loop.time() + seconds
    async with aclosing(stream(line, seconds)) as pieces:
        async for data in pieces:
            for decoder in decoders:
                for result in decoder.feed(data) if data else decoder.pause():
                    if isinstance(result, MeterError):
                        fault = result.fault
                        if fault in KEY_FAULTS:
                            raise KeyNeededError(fault, decoder.connection)
                    elif len(result.values) >= least_values:
                        exchange = message_exchange(line, decoder)
                        return _Heard(Found(decoder.connection, result, exchange))
            if data:
                bursts.add(data)
            # The first burst may have been joined in the middle, but not the second.
            has_heard_enough = bursts.count > 1 + bool(data) or (
                not data and loop.time() > deadline
            )
            if has_heard_enough and not any(decoder.has_seen_frame for decoder in decoders):
                break
    return _Heard(None, bursts.count, bursts.longest, fault, bursts.ends_like_frame)
