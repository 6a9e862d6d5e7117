"""Decodes the bytes of an SML meter into readings. No I/O and no clock."""

from ..base.decoder import PAUSES_TO_DROP_MESSAGE, Decoder
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from .frames import END, SML_START, FrameParser
from .lists import decode_messages
from .messages import parse_messages


class SmlDecoder(Decoder):
    """Decodes the telegrams of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Start between two telegrams."""
        self.connection = connection
        self._frames = FrameParser()
        self._tail = b""
        self._pauses = 0

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Add received bytes. Return a reading or an error for each telegram that they complete."""
        self._pauses = 0
        if not self.has_seen_frame:
            # Even the end of a partly received telegram shows that the baud rate is right.
            seen, self._tail = self._tail + data, (self._tail + data)[-len(SML_START) :]
            self.has_seen_frame = SML_START in seen or END in seen
        return [
            each if isinstance(each, MeterError) else self._read(each)
            for each in self._frames.feed(data)
        ]

    def pause(self) -> list[Reading | MeterError]:
        """Count a pause on the line, and drop a partial telegram after enough pauses in a row."""
        self._pauses += 1
        if self._pauses < PAUSES_TO_DROP_MESSAGE:
            return []
        is_cut, self._frames = self._frames.is_in_frame, FrameParser()
        return [MeterError(Fault.CUT_SHORT)] if is_cut else []

    def _read(self, content: bytes) -> Reading | MeterError:
        self.last_message = self._frames.last_frame
        try:
            return decode_messages(parse_messages(content))
        except MeterError as error:
            return error


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Return the first good telegram of a capture, if it is SML."""
    if SML_START not in data and END not in data:
        return None
    decoder, errors = SmlDecoder(connection), []
    for at in range(0, len(data), 1024):
        for result in decoder.feed(data[at : at + 1024]):
            if isinstance(result, Reading):
                return result
            errors.append(result)
    if SML_START not in data and b"\x77\x07" not in data:
        return None  # The five bytes of the end marker alone can occur by chance.
    raise next((e for e in errors if e.fault is not Fault.CUT_SHORT), MeterError(Fault.CUT_SHORT))
