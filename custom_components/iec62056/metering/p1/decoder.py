"""Telegrams that a meter pushes: mode D and P1. No I/O and no clock."""

import re
from dataclasses import replace

from ..formats.crc import crc16_arc
from ..formats.text.frames import (
    ETX,
    EVEN_PARITY,
    IDENTIFICATION,
    MAX_BLOCK_BYTES,
    MAX_LINE_BYTES,
    SEVEN_BITS,
    STX,
    Identification,
    noise,
    rules_met,
)
from ..formats.text.readout import decode_lines
from ..model.connection import Checksum, Connection, Protocol
from ..model.errors import Fault, MeterError
from ..model.reading import Reading

_LAST_LINE = re.compile(rb"(?:.*\))?!(?P<crc>[0-9A-Fa-f]{0,4})\r?\n")


class TelegramDecoder:
    """Finds telegrams in a stream that is joined at any byte."""

    def __init__(self, connection: Connection) -> None:
        """Once the connection has a checksum, every telegram must carry one."""
        self.connection = connection
        self.last_message = b""
        self.has_seen_frame = False
        self._line = b""
        self._meter: Identification | None = None
        self._telegram = bytearray()
        self._awaits_bcc = False

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Take more bytes; return the readings and the damage that they complete."""
        results: list[Reading | MeterError] = []
        for piece in re.findall(rb"[^\n\x8a]*[\n\x8a]|[^\n\x8a]+", data):
            try:
                if reading := self._take(piece):
                    results.append(reading)
            except MeterError as error:
                self._meter, self._awaits_bcc = None, False
                results.append(error)
        return results

    def pause(self) -> list[Reading | MeterError]:
        """Drop what is unfinished: the line has been silent."""
        results: list[Reading | MeterError] = [MeterError(Fault.CUT_SHORT)] if self._meter else []
        self._line, self._meter, self._awaits_bcc = b"", None, False
        return results

    def _take(self, piece: bytes) -> Reading | None:
        self._line += piece
        is_whole = piece[-1] & 0x7F == ord("\n")
        if self._awaits_bcc and len(self._line) >= 2:
            tail, self._line = self._line[:2], b"" if is_whole else self._line[2:]
            return self._finish_framed(tail.translate(SEVEN_BITS))
        if len(self._line) > MAX_LINE_BYTES:
            # Only the end of so long a line can still begin a telegram.
            self._line = b"" if is_whole else self._line[-128:]
            if self._meter:
                raise MeterError(Fault.TOO_LONG)
        if not is_whole or not self._line:
            return None
        line, self._line = self._line, b""
        return self._take_line(line)

    def _take_line(self, raw: bytes) -> Reading | None:
        line = raw.translate(SEVEN_BITS)
        start = IDENTIFICATION.search(line, max(0, len(line) - 128))
        # A unit such as imp/kWh looks like the start of a telegram.
        if start and not line.rstrip(b"!\r\n").endswith(b")"):
            self._meter, self.has_seen_frame = Identification.from_match(start), True
            self._telegram = bytearray(raw[start.start() :])
            return None
        if not self._meter:
            return None
        self._telegram += raw
        if len(self._telegram) > MAX_BLOCK_BYTES:
            raise MeterError(Fault.TOO_LONG)
        if not (end := _LAST_LINE.fullmatch(line)):
            return None
        telegram = self._telegram.translate(SEVEN_BITS)
        if STX in telegram:
            self._awaits_bcc = True
            return None
        if end["crc"] and crc16_arc(telegram[: telegram.rindex(b"!") + 1]) != int(end["crc"], 16):
            raise MeterError(Fault.BAD_CHECKSUM)
        return self._finish(has_checksum=bool(end["crc"]))

    def _finish_framed(self, tail: bytes) -> Reading:
        body = bytes(self._telegram.translate(SEVEN_BITS).partition(STX)[2])
        if tail[:1] != ETX or not rules_met(body + ETX, tail[1]):
            raise MeterError(Fault.BAD_CHECKSUM)
        return self._finish(has_checksum=True)

    def _finish(self, *, has_checksum: bool) -> Reading:
        raw, meter, rule = bytes(self._telegram), self._meter, self.connection.checksum
        self._meter, self._awaits_bcc = None, False
        text = raw.translate(SEVEN_BITS).replace(STX, b"")
        if not has_checksum:
            # The port is opened 8N1, so a 7E1 meter's parity arrives in bit 7 and can be checked.
            parity_holds = raw.isascii() or raw == raw.translate(EVEN_PARITY)
            if noise(text) or not parity_holds or rule not in (None, Checksum.NONE):
                raise MeterError(Fault.BAD_CHECKSUM)
        elif rule is None:
            self.connection = replace(self.connection, checksum=Checksum.CRC)
        self.last_message = text
        return decode_lines(
            meter, text.decode("ascii").partition("\n")[2], Protocol.P1, is_telegram=True
        )
