"""From the bytes of a HAN port to readings. No I/O and no clock."""

from dataclasses import replace
from datetime import datetime

from ..base.decoder import PAUSES_TO_DROP_MESSAGE
from ..formats.dlms.axdr import NOTIFICATION, parse_notification
from ..formats.dlms.security import CIPHERED, decrypt
from ..model.connection import Connection
from ..model.errors import MeterError
from ..model.reading import Reading, Value
from .frames import FrameParser, Segment
from .layouts import CLOCK, registers_of
from .lists import assumed_scales, decode_list
from .messages import Assembler


class HanDecoder:
    """Decodes the lists of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Use the connection's keys. Its scales win over those that we would assume."""
        self.connection = connection
        self.last_message = b""  # Decrypted.
        self.has_seen_frame = False
        self._pauses = 0
        self._frames = FrameParser()
        self._assembler = Assembler()
        self._totals_clock: datetime | None = None
        self._totals: list[Value] = []

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Take more bytes; return the readings and the damage that they complete."""
        self._pauses = 0
        return self._results(self._frames.feed(data))

    def pause(self) -> list[Reading | MeterError]:
        """Drop what is unfinished: the line has been silent."""
        results = self._results(self._frames.flush())
        self._pauses += 1
        if self._pauses >= PAUSES_TO_DROP_MESSAGE:
            self._assembler.reset()
        return results

    def _results(self, segments: list[Segment | MeterError]) -> list[Reading | MeterError]:
        results: list[Reading | MeterError] = []
        self.has_seen_frame |= bool(segments)
        for segment in segments:
            if isinstance(segment, MeterError):
                self._assembler.reset()
                results.append(segment)
                continue
            try:
                if (message := self._assembler.add(segment)) and (reading := self._read(message)):
                    results.append(reading)
            except MeterError as error:
                results.append(error)
        return results

    def _read(self, message: bytes) -> Reading | None:
        title = b""
        if message.startswith(CIPHERED):
            title, message = decrypt(message, self.connection.key, self.connection.auth_key)
        elif message[0] != NOTIFICATION:
            return None  # The end of a message whose beginning we missed.
        self.last_message = message
        registers = registers_of(parse_notification(message))
        scales = assumed_scales(registers) | (self.connection.scales or {})
        if scales and scales != self.connection.scales:
            self.connection = replace(self.connection, scales=scales)
        return self._dated(decode_list(registers, scales, title))

    def _dated(self, reading: Reading) -> Reading:
        clock = next((value.value for value in reading.values if value.key == CLOCK), None)
        if not isinstance(clock, datetime) or not any(value.is_total for value in reading.values):
            return reading
        before, self._totals_clock = self._totals_clock, clock
        totals = [value for value in reading.values if value.is_total]
        is_repeat, self._totals = clock == before and totals == self._totals, totals
        if is_repeat and not clock.minute:
            # Aidon sometimes sends the last hour's totals again, beside a new power.
            fresh = (v for v in reading.values if not v.is_total and v.key != CLOCK)
            return replace(reading, values=tuple(fresh))
        # The same clock with new totals is the repeated hour of autumn.
        is_first = (
            before is None
            or before == clock
            or abs((clock - before).total_seconds()) >= 60
            or before.minute
        )
        return replace(reading, closes_hour=bool(is_first) and not clock.minute)


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Decode the longest list in a capture, if it has any."""
    decoder = HanDecoder(connection)
    results = decoder.feed(data) + decoder.pause()
    if readings := [each for each in results if isinstance(each, Reading)]:
        return max(readings, key=lambda reading: len(reading.values))
    for error in results:
        if isinstance(error, MeterError):
            raise error
    return None
