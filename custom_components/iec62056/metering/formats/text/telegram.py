"""Validates and decodes one complete P1 telegram, whichever transport delivered it."""

import re
from collections.abc import Callable

from ...model.connection import Checksum, Protocol
from ...model.errors import Fault, MeterError
from ...model.reading import Reading
from ..crc import crc16_arc, crc16_x25
from .frames import IDENTIFICATION, Identification, noise
from .readout import decode_lines

_END = re.compile(rb"!([0-9A-Fa-f]{0,4})\s*\Z")
# The text message is the only field that may hold non-text bytes: some meters fill it with FF.
_MESSAGE = re.compile(rb"(?<=:96\.13\.0\()[^\r\n]*(?=\))")
_CLEAN = re.compile(rb"(?:/[ -~]*\n)?(?:[\w.:*-]*(?:\([ -'*-~]*\))*\n)*!")
DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")

Crc = Callable[[bytes], int]
# The standard's CRC, and X-25 with either byte first.
_CRCS: tuple[Crc, ...] = (
    crc16_arc,
    crc16_x25,
    lambda body: int.from_bytes(crc16_x25(body).to_bytes(2), "little"),
)


def fitting_crc(body: bytes, sent: int) -> Crc | None:
    """Return the kind of CRC that gives `sent` for a telegram from its `/` to its `!`, if any."""
    return next((crc for crc in _CRCS if crc(body) == sent), None)


def mismatch(body: bytes, sent: int) -> Fault:
    """Return `OTHER_CRC` if a telegram looks clean and no single wrong digit explains its CRC."""
    if not _CLEAN.fullmatch(_MESSAGE.sub(b"", body).replace(b"\r", b"")):
        return Fault.BAD_CHECKSUM
    # Run the standard's CRC backwards. At a single wrong byte, only that byte's error is left.
    error = crc16_arc(body) ^ sent
    for byte in reversed(body):
        for _ in range(8):
            error = (error ^ 0xA001) << 1 | 1 if error & 0x8000 else error << 1
        if error < 16 and bytes([byte, byte ^ error]).isdigit():
            return Fault.BAD_CHECKSUM
    return Fault.OTHER_CRC


class CrcCheck:
    """Checks the telegrams of one meter by one kind of CRC, as more kinds would pass more damage.

    The first kind that fits is kept, until two different telegrams in a row fit another.
    """

    def __init__(self, setting: Checksum | None = None) -> None:
        """With the setting `NONE`, a CRC is cut off unchecked."""
        self._is_off = setting is Checksum.NONE
        self._kept: Crc | None = None
        self._last: tuple[Crc | None, int] = None, 0
        self._last_shape = b""

    def checked(self, telegram: bytes) -> tuple[bytes, bool]:
        """Return a telegram as plain text, and whether a CRC fitted. Raise if it is corrupt."""
        end = _END.search(telegram, max(len(telegram) - 16, 0))
        body = telegram[: end.start(1)] if end else telegram
        crc = self._fitting(body, int(end[1], 16)) if end and end[1] and not self._is_off else None
        if end and (self._is_off or noise(body)):
            body = _MESSAGE.sub(_plain, body)
            if crc:
                body = body.decode("ascii", "replace").encode("ascii", "replace")
            telegram = body + (b"%04X\r\n" % crc(body) if crc else b"\r\n")
        if not crc and noise(telegram):
            raise MeterError(Fault.BAD_CHECKSUM)
        return telegram, bool(crc)

    def _fitting(self, body: bytes, sent: int) -> Crc:
        crc = self._kept if self._kept and self._kept(body) == sent else fitting_crc(body, sent)
        (before, sent_before), self._last = self._last, (crc, sent)
        if crc and (self._kept in (None, crc) or (crc is before and sent != sent_before)):
            self._kept = crc
            return crc
        # Damage seldom changes nothing but digits, twice in a row.
        shape, self._last_shape = self._last_shape, body.translate(DIGITS_TO_ZERO)
        is_constant = not self._kept and shape == self._last_shape
        raise MeterError(mismatch(body, sent) if is_constant else Fault.BAD_CHECKSUM)


def checked(telegram: bytes) -> tuple[bytes, bool]:
    """Check a telegram that stands alone."""
    return CrcCheck().checked(telegram)


def _plain(message: re.Match[bytes]) -> bytes:
    return message[0].strip(b"\xff").decode("utf-8", "replace").encode("ascii", "replace")


def decode_telegram(text: bytes, protocol: Protocol) -> Reading:
    """Decode a validated telegram. Its identification line may be missing."""
    named = IDENTIFICATION.match(text)
    meter = Identification.from_match(named) if named else None
    lines = text[named.end() if named else 0 :].decode("ascii")
    return decode_lines(meter, lines, protocol, is_telegram=True)
