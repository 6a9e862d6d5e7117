"""Reads a meter through a device that forwards whole telegrams, such as a Tibber Pulse."""

import asyncio
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing, suppress
from dataclasses import replace
from decimal import Decimal

from .base.decoder import PAUSES_TO_DROP_MESSAGE
from .base.reader import Reader
from .base.row import AskedRow
from .links.port import Port
from .links.pulse import Bridge, Metrics
from .links.pulse_feed import Feed, Seen
from .model.connection import Checksum, Connection
from .model.errors import KEY_FAULTS, Fault, MeterError
from .model.exchange import Exchange
from .model.quantities import Quantity
from .model.reading import Reading, Role, Value
from .protocols import ASKED, PUSHED

# The timeout for a valid telegram. Most may be corrupt, and a bridge restarts within this time.
PATIENCE_SECONDS = 60
_METRICS_SECONDS = 300
_NO_BRIDGE = (Fault.PULSE_UNREACHABLE, Fault.PULSE_UNKNOWN)


class Relay(Reader):
    """Tries every decoder on each telegram, regardless of the mode that the bridge reports."""

    def __init__(
        self, port: Port, connection: Connection, patience: float = PATIENCE_SECONDS
    ) -> None:
        """Read the node at the connection's address. `patience` is the timeout in seconds."""
        super().__init__(port, connection)
        self._patience = patience
        self._node = int(connection.address or 1)
        self._exchange = Exchange()
        self._decoders = [row.decoder(replace(connection, protocol=row.protocol)) for row in PUSHED]
        self._metrics, self._metrics_due = Metrics(), float("-inf")
        self._seen = Seen()

    @property
    def exchange(self) -> Exchange:
        """The last good telegram."""
        return self._exchange

    async def read(self, _keys: Collection[str] | None = None) -> Reading:
        """Wait for a new telegram."""
        async with aclosing(self.readings()) as readings:
            return await anext(readings)

    async def readings(self) -> AsyncGenerator[Reading]:
        """Yield every reading. Raise if none arrives within the timeout; call again to resume."""
        now = asyncio.get_running_loop().time
        deadline, damage, is_first = now() + self._patience, None, True
        async with (
            Bridge(self._port.device, self.connection.password, self._port.connector) as bridge,
            aclosing(Feed(bridge, self._node, self._seen).telegrams()) as telegrams,
        ):
            async for telegram in telegrams:
                result = telegram if isinstance(telegram, MeterError) else self._decode(telegram)
                if isinstance(result, Reading):
                    yield await self._with_metrics(result, bridge, now())
                    deadline, damage = now() + self._patience, None
                elif result.fault in KEY_FAULTS or (is_first and result.fault in _NO_BRIDGE):
                    raise result
                else:
                    # Keep the decoding error, or the empty polls in between would hide it.
                    damage = damage if result is telegram else result
                    if now() > deadline:
                        raise damage if damage and result.fault is Fault.PULSE_SILENT else result
                is_first = False

    def _decode(self, telegram: bytes) -> Reading | MeterError:
        if telegram.startswith(b'{"'):
            return MeterError(Fault.PULSE_IMPULSES)
        try:
            reading, message = self._first_reading(telegram)
        except MeterError as error:
            is_intact = error.fault in (*KEY_FAULTS, Fault.UNREADABLE, Fault.OTHER_CRC)
            return error if is_intact else MeterError(Fault.PULSE_DAMAGED)
        self._exchange = Exchange()
        self._exchange.add(message, sent=False, baud_rate=0, now=0)
        return reading

    def _first_reading(self, telegram: bytes) -> tuple[Reading, bytes]:
        for row in ASKED:
            if reading := self._answer(row, telegram):
                self.connection = replace(self.connection, protocol=row.protocol)
                return replace(reading, is_weakly_checked=True), telegram
        error = MeterError(Fault.CUT_SHORT)
        for decoder in self._decoders:
            # A text telegram may lack its final line ending.
            results = decoder.feed(telegram + b"\r\n")
            for _ in range(PAUSES_TO_DROP_MESSAGE):
                results += decoder.pause()
            for result in results:
                if isinstance(result, Reading):
                    self.connection = decoder.connection
                    return result, decoder.last_message
                error = error if error.fault is Fault.OTHER_CRC else result
        raise error

    def _answer(self, row: AskedRow, telegram: bytes) -> Reading | None:
        try:
            return row.decode_answer(telegram) if row.decode_answer else None
        except MeterError as error:
            if (
                error.fault is not Fault.BAD_CHECKSUM
                or self.connection.checksum is not Checksum.NONE
            ):
                raise
        reading = row.decode(telegram, self.connection)
        return reading and replace(reading, unchecked_bytes=len(telegram))

    async def _with_metrics(self, reading: Reading, bridge: Bridge, now: float) -> Reading:
        if now >= self._metrics_due:
            self._metrics, self._metrics_due = Metrics(), now + _METRICS_SECONDS
            with suppress(MeterError):
                self._metrics = await bridge.metrics(self._node)
        figures = (
            (Quantity.HEAD_BATTERY, self._metrics.battery_volts, 2, "V"),
            (Quantity.HEAD_SIGNAL, self._metrics.signal_dbm, 0, "dBm"),
        )
        values = (
            Value(
                name.value, name.value, Decimal(f"{figure:.{digits}f}"), unit, name, role=Role.MAIN
            )
            for name, figure, digits, unit in figures
            if figure is not None
        )
        return replace(reading, values=(*reading.values, *values))
