"""Decodes the bytes of a HAN port into readings. No I/O and no clock.

Bytes pass through `FrameParser` (frames), `Assembler` (messages), decryption and `ListReader`
(values). One pause drops a partial frame. A corrupt frame, or `PAUSES_TO_DROP_MESSAGE` pauses in a
row, also drops the partial message. Errors are returned, not raised, so decoding resumes at the
next message.
"""

import re
from dataclasses import replace
from datetime import datetime

from ..base.decoder import PAUSES_TO_DROP_MESSAGE, Decoder
from ..formats.dlms.axdr import NOTIFICATION
from ..formats.dlms.bare import message_size
from ..formats.dlms.security import CIPHERED, CLEAR_START, TEXT_START, decrypt
from ..formats.mbus.frames import ACKNOWLEDGE
from ..formats.text.telegram import CrcCheck, decode_telegram
from ..model.connection import Checksum, Connection, Framing, Protocol
from ..model.errors import Fault, MeterError
from ..model.reading import Reading, Value
from .amis import AMIS, decode_amis, decrypt_amis
from .content import ListReader
from .frames import LLC_HEADER, FrameParser, Segment
from .layouts import CLOCK
from .messages import Assembler

_LOGGED_HEADER = re.compile(LLC_HEADER + rb"(?=[\x0f\xdb])")


class HanDecoder(Decoder):
    """Decodes the lists of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Store the connection for its keys and scales, which override the assumed scales."""
        self.connection = connection
        self._pauses = 0
        self._frames = FrameParser()
        self._assembler = Assembler()
        self._lists, self._crcs = ListReader(connection), CrcCheck(connection.checksum)
        self._reply = b""
        self._has_seen_start = False
        self._totals_clock: datetime | None = None
        self._totals: list[Value] = []

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Add received bytes. Return the readings and errors of the frames that they complete."""
        self._pauses = 0
        return self._results(self._frames.feed(data))

    def pause(self) -> list[Reading | MeterError]:
        """Drop a partial frame, and after enough pauses in a row also a partial message."""
        results = self._results(self._frames.flush())
        self._pauses += 1
        if self._pauses >= PAUSES_TO_DROP_MESSAGE:
            self._assembler.reset()
            self._has_seen_start = False
        return results

    def take_reply(self) -> bytes:
        """Return and clear the acknowledgement to send to the meter; empty if none is due."""
        reply, self._reply = self._reply, b""
        return reply

    def _results(self, segments: list[Segment | MeterError]) -> list[Reading | MeterError]:
        results: list[Reading | MeterError] = []
        self.has_seen_frame |= bool(segments) or self._frames.is_in_message
        for segment in segments:
            if isinstance(segment, MeterError):
                self._assembler.reset()
                self._has_seen_start = False
                results.append(segment)
                continue
            if segment.wants_acknowledgement:
                self._reply = ACKNOWLEDGE
                self.connection = replace(self.connection, framing=Framing.EIGHT_EVEN)
            self._has_seen_start |= segment.number == 0 or segment.data.startswith(LLC_HEADER)
            try:
                if (message := self._assembler.add(segment)) and (reading := self._read(message)):
                    results.append(
                        reading if segment.has_crc else replace(reading, is_weakly_checked=True)
                    )
            except MeterError as error:
                results.append(error)
        return results

    def _read(self, message: bytes) -> Reading | None:
        title, connection = b"", self.connection
        is_whole, self._has_seen_start = self._has_seen_start, False
        if message.startswith(AMIS) and self._reply:
            self.last_message = decrypt_amis(message, connection.key)
            return decode_amis(self.last_message)
        if message.startswith(CIPHERED):
            title, message = decrypt(message, connection.key, connection.auth_key)
        elif message[0] != NOTIFICATION and not is_whole:
            return None  # The end of a message whose start was not received.
        self.last_message = message
        if TEXT_START.match(message):
            self.last_message, _ = self._crcs.checked(message)
            size = len(self.last_message) if connection.checksum is Checksum.NONE else 0
            reading = decode_telegram(self.last_message, Protocol.P1)
            return replace(reading, unchecked_bytes=size, is_weakly_checked=bool(size))
        self._lists.connection = connection
        reading = self._lists.read(message, title)
        self.connection = self._lists.connection
        return self._dated(reading)

    def _dated(self, reading: Reading) -> Reading:
        clock = next((value.value for value in reading.values if value.key == CLOCK), None)
        if not isinstance(clock, datetime) or not any(value.is_total for value in reading.values):
            return reading
        before, self._totals_clock = self._totals_clock, clock
        totals = [value for value in reading.values if value.is_total]
        is_repeat, self._totals = clock == before and totals == self._totals, totals
        if is_repeat and not clock.minute:
            # Aidon sometimes repeats the last hour's totals together with a new power value.
            fresh = (v for v in reading.values if not v.is_total and v.key != CLOCK)
            return replace(reading, values=tuple(fresh))
        # The same time with new totals is the repeated hour at the end of summer time.
        is_first = (
            before is None
            or before == clock
            or abs((clock - before).total_seconds()) >= 60
            or before.minute
        )
        return replace(reading, closes_hour=bool(is_first) and not clock.minute)


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Merge the lists in a capture into one reading. Return None if it has no HAN data."""
    decoder = HanDecoder(connection)
    results = decoder.feed(data) + decoder.pause()
    readings = [each for each in results if isinstance(each, Reading)]
    errors = [each for each in results if isinstance(each, MeterError)]
    if not readings and (bare := _bare_messages(data, errors)):
        reading = decode_capture(bare, connection)
        return reading and replace(reading, is_unverified=True)
    if not readings:
        if errors:
            raise errors[0]
        return None
    joined = readings[0]
    for reading in readings[1:] if joined.partial else ():
        if reading.serial and joined.serial and not reading.is_from(joined.serial):
            break  # This list is from another meter.
        joined = reading.after(joined)
    return joined


def _bare_messages(data: bytes, errors: list[MeterError]) -> bytes | None:
    """Extract messages that a log shows unframed: after an LLC header, or as a decrypted copy."""
    if data.startswith(LLC_HEADER) and not errors:
        return _LOGGED_HEADER.sub(b"", data[len(LLC_HEADER) :])
    clear = CLEAR_START.search(data) if errors and errors[0].fault is Fault.KEY_NEEDED else None
    rest = data[clear.start() :] if clear else b""
    return rest if rest and message_size(rest) > 0 else None
