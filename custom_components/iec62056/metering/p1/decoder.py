"""Decodes pushed text telegrams: P1 and mode D. No I/O and no clock.

Encrypted messages are split off by `CipherParser`. The other bytes are handled line by line, in one
of three states:
- Waiting (`_telegram` is None): lines are discarded until an identification line arrives.
- Collecting: lines are appended until the closing `!` line. Another identification line restarts
  the telegram.
- Awaiting the checksum (`_awaits_bcc`): a telegram that contains STX ends with ETX and a BCC.

A complete telegram, an error or a long silence returns the decoder to waiting. Errors are returned,
not raised, so decoding resumes at the next telegram.
"""

import re
from dataclasses import replace

from ..base.decoder import PAUSES_TO_DROP_MESSAGE, Decoder
from ..formats.dlms.security import TEXT_START, decrypt
from ..formats.text.frames import (
    ETX,
    EVEN_PARITY,
    IDENTIFICATION,
    MAX_BLOCK_BYTES,
    MAX_LINE_BYTES,
    SEVEN_BITS,
    STX,
    rules_met,
)
from ..formats.text.telegram import CrcCheck
from ..model.connection import Checksum, Connection
from ..model.errors import KEY_FAULTS, Fault, MeterError
from ..model.reading import Reading
from .ciphered import Ciphered, CipherParser
from .series import TelegramSeries

_CRC = re.compile(rb"\n![0-9A-Fa-f]{1,4}\s")
# Matches runs of whole lines that cannot start or end a telegram, or else a single line.
_LINES = re.compile(rb"(?<=\n)(?:[^\n\x8a/\xaf!\xa1]{1,200}\n){1,20}|[^\n\x8a]*[\n\x8a]|[^\n\x8a]+")
_LAST_LINE = re.compile(rb"(?:.*\))?!(?P<crc>[0-9A-Fa-f]{0,4})\r?\n")


class TelegramDecoder(Decoder):
    """Decodes the telegrams of one meter, from any starting byte."""

    def __init__(self, connection: Connection) -> None:
        """Start empty. Once the connection has a checksum rule, every telegram needs a checksum."""
        self.connection = connection
        self._line = b""
        self._ciphers, self._series = CipherParser(), TelegramSeries()
        self._telegram: bytearray | None = None
        self._awaits_bcc = False
        self._pauses = 0
        self._crcs = CrcCheck(connection.checksum)
        self._is_unchecked = connection.checksum is Checksum.NONE
        self._crc_has_fitted = False  # The one around an encrypted message.

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Add received bytes. Return a reading or an error for each telegram that they complete."""
        results: list[Reading | MeterError] = []
        self._pauses = 0
        for part in self._ciphers.feed(data):
            for piece in [part] if isinstance(part, Ciphered) else _LINES.findall(part):
                try:
                    take = (
                        self._decipher(piece) if isinstance(piece, Ciphered) else self._take(piece)
                    )
                except MeterError as error:
                    self._telegram, self._awaits_bcc = None, False
                    results.append(error)
                else:
                    results += [take] if take else []
        self.has_seen_frame |= self._ciphers.is_in_message
        return results

    def pause(self) -> list[Reading | MeterError]:
        """Count a pause on the line, and drop a partial telegram after enough pauses in a row."""
        self._pauses += 1
        if self._pauses < PAUSES_TO_DROP_MESSAGE:
            return []
        is_cut = self._telegram is not None or self._ciphers.is_in_message
        self._line, self._telegram, self._awaits_bcc = b"", None, False
        self._ciphers = CipherParser()
        return [MeterError(Fault.CUT_SHORT)] if is_cut else []

    def _decipher(self, ciphered: Ciphered) -> Reading:
        self._line, self._telegram, self.has_seen_frame = b"", None, True
        key, auth_key = self.connection.key, self.connection.auth_key
        is_wrong = ciphered.crc_fits is False and not self._is_unchecked
        self._crc_has_fitted |= bool(ciphered.crc_fits)
        if is_wrong and self._crc_has_fitted:
            raise MeterError(Fault.BAD_CHECKSUM)
        _, plain = decrypt(ciphered.message, key, auth_key)
        if not TEXT_START.match(plain):
            raise MeterError(Fault.UNREADABLE)
        if is_wrong and not auth_key:
            # It is unknown what this CRC covers, so only the authentication tag can detect errors.
            raise MeterError(Fault.AUTH_KEY_NEEDED)
        text, _ = self._crcs.checked(ciphered.header + plain + b"!\r\n" * bool(ciphered.header))
        return self._decode(text, is_checked=not self._is_unchecked)

    def _take(self, piece: bytes) -> Reading | None:
        self._line += piece
        is_whole = piece[-1] & 0x7F == ord("\n")
        if self._awaits_bcc and len(self._line) >= 2:
            tail, self._line = self._line[:2], b"" if is_whole else self._line[2:]
            return self._finish_framed(tail.translate(SEVEN_BITS))
        if len(self._line) > MAX_LINE_BYTES:
            # Keep only the end of an overlong line, where a telegram could still start.
            self._line = b"" if is_whole else self._line[-128:]
            if self._telegram is not None:
                raise MeterError(Fault.TOO_LONG)
        if not is_whole or not self._line:
            return None
        line, self._line = self._line, b""
        return self._take_line(line)

    def _take_line(self, raw: bytes) -> Reading | None:
        line = raw.translate(SEVEN_BITS)
        start = b"/" in line and IDENTIFICATION.search(line, max(0, len(line) - 128))
        # A unit such as imp/kWh looks like the start of a telegram.
        if start and not line.rstrip(b"!\r\n").endswith(b")"):
            self._telegram, self.has_seen_frame = bytearray(raw[start.start() :]), True
            return None
        if self._telegram is None:
            return None
        self._telegram += raw
        if len(self._telegram) > MAX_BLOCK_BYTES:
            raise MeterError(Fault.TOO_LONG)
        if b"!" not in line or not _LAST_LINE.fullmatch(line):
            return None
        if STX in self._telegram.translate(SEVEN_BITS):
            self._awaits_bcc = True
            return None
        raw = bytes(self._telegram)
        # The port is opened 8N1, so a 7E1 meter's parity arrives in bit 7: its CR is then 8D.
        if raw.endswith(b"\x8d\n") or raw[0] > 0x7F:
            if raw != raw.translate(EVEN_PARITY):
                raise MeterError(Fault.BAD_CHECKSUM)
            raw = raw.translate(SEVEN_BITS)
        return self._finish(*self._crcs.checked(raw))

    def _finish_framed(self, tail: bytes) -> Reading:
        text = bytes(self._telegram or b"").translate(SEVEN_BITS)
        fits = self._is_unchecked or rules_met(text.partition(STX)[2] + ETX, tail[1])
        if tail[:1] != ETX or not fits:
            raise MeterError(Fault.BAD_CHECKSUM)
        reading = self._finish(text.replace(STX, b""), has_checksum=not self._is_unchecked)
        return replace(reading, is_weakly_checked=True)

    def _finish(self, text: bytes, has_checksum: bool) -> Reading:  # noqa: FBT001
        self._telegram, self._awaits_bcc, rule = None, False, self.connection.checksum
        if not has_checksum and rule not in (None, Checksum.NONE):
            raise MeterError(Fault.BAD_CHECKSUM)
        if has_checksum and rule is None:
            self.connection = replace(self.connection, checksum=Checksum.CRC)
        return self._decode(text, is_checked=has_checksum)

    def _decode(self, text: bytes, *, is_checked: bool) -> Reading:
        self.last_message = text
        reading = self._series.decode(text)
        if is_checked:
            return reading
        return replace(reading, unchecked_bytes=len(text), is_weakly_checked=True)


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Decode a capture that is not pure ASCII and has a CRC or encryption; else return None.

    ASCII captures are left to the IEC 62056-21 decoder, which tolerates changes by an editor.
    """
    if data.isascii():
        return None
    results = TelegramDecoder(connection).feed(data + b"\r\n")
    reading = next((each for each in results if isinstance(each, Reading)), None)
    for error in results if reading is None else ():
        if isinstance(error, MeterError) and error.fault in (*KEY_FAULTS, Fault.OTHER_CRC):
            raise error
    # Without a CRC or encryption, this could equally be a polled readout.
    is_ciphered = any(isinstance(part, Ciphered) for part in CipherParser().feed(data))
    if reading and (is_ciphered or _CRC.search(data + b"\n")):
        return replace(reading, is_unverified=bool(reading.unchecked_bytes))
    return None
