"""Receives the readings of a push meter. Only acknowledgements are ever sent to the meter."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from dataclasses import replace

from .base.decoder import PAUSES_TO_DROP_MESSAGE, Decoder
from .base.reader import Reader
from .base.row import PushedRow
from .links.line import Line
from .links.port import Port
from .model.connection import Connection, Framing, Protocol
from .model.errors import FINAL_FAULTS, KEY_FAULTS, PORT_FAULTS, Fault, MeterError
from .model.exchange import Exchange
from .model.reading import Reading
from .protocols import TABLE

# Most meters push at least every 10 s, and the slowest once a minute.
PERIOD_SECONDS = 11.0
LONGEST_PERIOD_SECONDS = 62.0
# Longer than any gap inside a frame.
PAUSE_SECONDS = 1.6
_MISSED_PUSHES = 3
_LEAST_PATIENCE_SECONDS = 10
# A stream's first reading takes up to three frames.
_STREAM_PATIENCE_SECONDS = 12
# Messages that arrive closer together than this count as one push.
_SAME_PUSH_SECONDS = 0.7
_GAPS_KEPT, _GAPS_NEEDED = 30, 2


def decoder_for(connection: Connection, protocol: Protocol | None = None) -> Decoder:
    """Return a decoder for `protocol`, which defaults to the connection's protocol."""
    row = _pushed_row(protocol or connection.protocol)
    return row.decoder(replace(connection, protocol=row.protocol))


def _pushed_row(protocol: Protocol | None) -> PushedRow:
    if protocol and isinstance(row := TABLE[protocol], PushedRow):
        return row
    # A meter of a polled protocol that also pushes does so as text.
    return next(row for row in TABLE.values() if isinstance(row, PushedRow) and row.is_text)


async def stream(line: Line, seconds: float) -> AsyncGenerator[bytes]:
    """Yield received chunks for `seconds`, and empty bytes for each pause.

    A message that is in progress at the deadline gets up to `PERIOD_SECONDS` more to finish.
    """
    loop = asyncio.get_running_loop()
    deadline, pauses_due = loop.time() + seconds, 0
    pause = PAUSE_SECONDS + line.delay(line.link.batch_bytes)
    while (left := deadline - loop.time()) > 0 or (pauses_due and left > -PERIOD_SECONDS):
        data = await line.read(pause if pauses_due else left)
        pauses_due = PAUSES_TO_DROP_MESSAGE if data else max(pauses_due - 1, 0)
        yield data


class Listener(Reader):
    """Holds a port and decodes what the meter pushes."""

    def __init__(self, port: Port, connection: Connection) -> None:
        """Listen on this port with these settings."""
        super().__init__(port, connection)
        self._exchange = Exchange()
        self._row = _pushed_row(connection.protocol)
        self._decoder = decoder_for(connection)
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)

    @property
    def exchange(self) -> Exchange:
        """The last message with several values, or the raw bytes received before a failure."""
        return self._exchange

    async def read(self, _keys: Collection[str] | None = None) -> Reading:
        """Wait for the next push."""
        async with aclosing(self.readings()) as readings:
            return await anext(readings)

    async def readings(self) -> AsyncGenerator[Reading]:
        """Yield every new reading. Raise after a few missed pushes; call again to resume."""
        connection, loop = self.connection, asyncio.get_running_loop()
        baud_rate = connection.baud_rate or self._row.usual_rate
        framing = connection.framing or Framing.EIGHT_NONE
        for _ in range(PAUSES_TO_DROP_MESSAGE):
            self._decoder.pause()
        async with self._port.turn(baud_rate, framing, listening=True) as line:
            await line.settle(0, 0)  # What came while nobody listened is old.
            last = None
            while True:
                readings = await self._next_in_any_mode(line)
                if last is not None and (gap := loop.time() - last) > _SAME_PUSH_SECONDS:
                    self._gaps.append(gap)
                last = loop.time()
                for reading in readings:
                    yield reading

    async def _next_in_any_mode(self, line: Line) -> list[Reading]:
        """Wait for a message. Follow a stream whose mode, and so its baud rate, has changed."""
        rates = self._row.stream_rates
        if line.baud_rate in rates and not line.link.is_fixed:
            for other in [rate for rate in rates if rate != line.baud_rate]:
                try:
                    return await self._next(line)
                except MeterError as error:
                    if error.fault in PORT_FAULTS:
                        raise
                await line.configure(other, line.framing)
                self._decoder.pause()
        return await self._next(line)

    async def _next(self, line: Line) -> list[Reading]:
        fault, refusals = Fault.NO_PUSH, 0
        line.exchange = Exchange()
        async with aclosing(stream(line, self._patience())) as pieces:
            async for data in pieces:
                results = self._decoder.feed(data) if data else self._decoder.pause()
                if reply := self._decoder.take_reply():
                    line.write(reply)
                if readings := [each for each in results if isinstance(each, Reading)]:
                    self._record(line, readings[-1])
                    return readings
                faults = [each.fault for each in results if isinstance(each, MeterError)]
                if fault not in FINAL_FAULTS and (faults or (data and fault is Fault.NO_PUSH)):
                    fault = faults[-1] if faults else Fault.GARBLED
                # One decryption failure can be corruption; several mean that the key is wrong.
                refusals += sum(each in KEY_FAULTS for each in faults)
                if refusals >= _MISSED_PUSHES and fault in KEY_FAULTS:
                    break
        self._exchange = line.exchange
        self._gaps.clear()  # The meter may resume at another interval, or need a handshake first.
        raise MeterError(fault)

    def _patience(self) -> float:
        if self._row.stream_rates:
            return _STREAM_PATIENCE_SECONDS
        if len(self._gaps) < _GAPS_NEEDED:
            return 2 * LONGEST_PERIOD_SECONDS
        return max(_MISSED_PUSHES * max(self._gaps), _LEAST_PATIENCE_SECONDS)

    def _record(self, line: Line, reading: Reading) -> None:
        self.connection = self._decoder.connection
        if self._row.stream_rates and not line.link.is_fixed:
            self.connection = replace(self.connection, baud_rate=line.baud_rate)
        # A message with only the power is of no use in diagnostics.
        if len(reading.values) > 1 or not self.exchange.transfers:
            self._exchange = message_exchange(line, self._decoder)


def message_exchange(line: Line, decoder: Decoder) -> Exchange:
    """Return a record of just the last message, decrypted."""
    exchange = Exchange()
    exchange.add(decoder.last_message, sent=False, baud_rate=line.baud_rate, now=line.last_received)
    exchange.transfers[0].start -= line.seconds(len(decoder.last_message))
    return exchange
