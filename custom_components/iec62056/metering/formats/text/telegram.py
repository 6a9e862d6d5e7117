"""Validates and decodes one complete P1 telegram, whichever transport delivered it."""

import re

from ...model.connection import Protocol
from ...model.errors import Fault, MeterError
from ...model.reading import Reading
from ..crc import crc16_arc
from .frames import IDENTIFICATION, Identification, noise
from .readout import decode_lines

_END = re.compile(rb"!([0-9A-Fa-f]{0,4})\s*\Z")
# The text message is the only field that may hold non-text bytes: some meters fill it with FF.
_MESSAGE = re.compile(rb"(?<=:96\.13\.0\()[^\r\n]*(?=\))")


def checked(telegram: bytes) -> tuple[bytes, bool]:
    """Return a telegram as plain text, and whether it had a CRC. Raise if it is corrupt."""
    end = _END.search(telegram, max(len(telegram) - 16, 0))
    has_crc = bool(end and end[1])
    if end and has_crc and crc16_arc(telegram[: end.start(1)]) != int(end[1], 16):
        raise MeterError(Fault.BAD_CHECKSUM)
    if end and noise(telegram):
        telegram = _MESSAGE.sub(_plain, telegram[: end.start(1)])
        if has_crc:
            telegram = telegram.decode("ascii", "replace").encode("ascii", "replace")
            telegram += b"%04X" % crc16_arc(telegram)
        telegram += b"\r\n"
    if not has_crc and noise(telegram):
        raise MeterError(Fault.BAD_CHECKSUM)
    return telegram, has_crc


def _plain(message: re.Match[bytes]) -> bytes:
    return message[0].strip(b"\xff").decode("utf-8", "replace").encode("ascii", "replace")


def decode_telegram(text: bytes, protocol: Protocol) -> Reading:
    """Decode a validated telegram. Its identification line may be missing."""
    named = IDENTIFICATION.match(text)
    meter = Identification.from_match(named) if named else None
    lines = text[named.end() if named else 0 :].decode("ascii")
    return decode_lines(meter, lines, protocol, is_telegram=True)
