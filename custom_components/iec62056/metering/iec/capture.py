"""Decodes a readout that was saved from a terminal or a log."""

import re
from dataclasses import replace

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
from ..formats.text.telegram import fitting_crc, mismatch
from ..model.connection import Checksum, Connection, Protocol
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from .readout import decode_readout

_LINE_END = re.compile(rb"\r*\n|\r")
# Matches at a line start, or after an echo, a prompt or control characters, but not in a path.
_IDENTIFICATION = re.compile(rb"(?<![\w./(*])" + IDENTIFICATION.pattern)
_SPELT_LINE_END = re.compile(rb"(?:<CR>|\[CR\]|\\r)?(?:<LF>|\[LF\]|\\n)\r?\n?")
_SPELT_CONTROL = re.compile(rb"[<\[](?:STX|SOH|ACK)[>\]]|\^B|\\x02|(?:[<\[]ETX[>\]]|\^C|\\x03).*")
_SPACES_AROUND_LINES = re.compile(rb"^[ \t]+|(?<![ \t])[ \t]+(?=\r|$)", re.MULTILINE)
_FIRST_DATA_SET = re.compile(rb"^[ \t\x02]*[\w.:*&,-]{1,32}\(", re.MULTILINE)
_END = re.compile(rb"(?:^|(?<=\)))[ \t]*!([0-9A-Fa-f]{4}|[0-9A-Fa-f]{1,3}(?=\s*$))?", re.MULTILINE)
_WHOLE_ANSWER = re.compile(
    rb"(?P<head>[^\x02]*)\x02(?P<text>[^\x03]*)\x03(?P<check>.)[\s\0]*", re.DOTALL
)
_REGISTER_ANSWER = re.compile(rb"(?<!\x01..)\x02([^\x03\x04]*[\x03\x04])(.)", re.DOTALL)


def decode_capture(data: bytes, _connection: Connection) -> Reading:
    """Decode a readout or a pushed telegram. Its bytes may carry the parity in bit 7."""
    # In text with parity bits few bytes fail the check; in any other data about half do.
    body = data[data.find(0xAF) : data.rfind(0x8D)] if 0xAF in data else data
    failing = sum(a != b for a, b in zip(body, body.translate(EVEN_PARITY), strict=True))
    if b"\x8d\n" in data and 0 < failing < len(body) / 4:
        raise ValueError("Some bytes have the wrong parity. Capture again.")
    data = data.translate(SEVEN_BITS)
    if noise(data) > len(data) / 8 and not (_FIRST_DATA_SET.search(data) or b"\x01P0" in data):
        raise MeterError(Fault.UNREADABLE)
    return decode_text(data, verifies=_connection.checksum is not Checksum.NONE)


def decode_answer(data: bytes) -> Reading | None:
    """Decode a readout that a relay has fetched, or return None if it is not IEC 62056-21.

    Raise unless the readout is complete and has a valid checksum.
    """
    if not data.isascii() or not (STX in data or ETX in data):
        return None
    if not (answer := _WHOLE_ANSWER.fullmatch(data)):
        raise MeterError(Fault.CUT_SHORT)
    if not rules_met(answer["text"] + ETX, answer["check"][0]):
        raise MeterError(Fault.BAD_CHECKSUM)
    named = IDENTIFICATION.search(answer["head"])
    text = answer["text"].rstrip().removesuffix(b"!").decode()
    return decode_readout(Identification.from_match(named) if named else None, text)


def decode_text(data: bytes, *, verifies: bool = True) -> Reading:
    """Decode the first readout in a capture, and check its checksum if it still has one."""
    if len(data) > MAX_BLOCK_BYTES or max(map(len, data.splitlines() or [b""])) > MAX_LINE_BYTES:
        raise MeterError(Fault.TOO_LONG)
    if b"\x01P0" in data or (data.count(ETX) > 1 and not _END.search(data)):
        return _decode_answers(data, verifies=verifies)
    data = _SPELT_CONTROL.sub(b"", _SPELT_LINE_END.sub(b"\n", data))
    lines, etx, rest = data.partition(ETX)
    if not _END.search(lines):  # That ETX ended an earlier block.
        lines, etx, rest = data, b"", b""
    # Checksums are calculated over CR LF, so undo any change of line endings by an editor.
    text = _LINE_END.sub(b"\r\n", lines + b"\n" * (not etx))

    named = _IDENTIFICATION.search(text)
    first = _FIRST_DATA_SET.search(text, named.end() if named else 0)
    if named and first is None:
        named, first = None, _FIRST_DATA_SET.search(text)
    stx = text.find(STX, named.end() if named else 0)
    if first is None and stx < 0:
        raise MeterError(Fault.UNREADABLE)
    start = stx + 1 if stx >= 0 else first.start() if first else 0
    end = _END.search(text, start)

    # A line ending after the ETX may have been added by an editor, so it is not a checksum.
    has_bcc = verifies and stx >= 0 and rest not in (b"", b"\n", b"\r\n")
    crc = (
        (text[named.start() : end.start(1)], int(end[1], 16))
        if verifies and named and end and end[1]
        else None
    )
    fault = mismatch(*crc) if crc and not fitting_crc(*crc) else None
    if has_bcc and not rules_met(text[start:] + ETX, rest[0]):
        fault = Fault.BAD_CHECKSUM
    # Web pages and terminals add spaces around lines.
    if (fault or not (verifies and (named or has_bcc))) and _SPACES_AROUND_LINES.search(data):
        return decode_text(_SPACES_AROUND_LINES.sub(b"", data), verifies=verifies)
    if fault:
        raise MeterError(fault)

    meter = Identification.from_match(named) if named else None
    # Mode D puts a blank line after the identification. So does a double-spaced capture.
    has_gap = named and text.startswith(b"\r\n", named.end()) and b")\r\n\r\n" not in text
    is_pushed = (has_gap and meter and meter.is_mode_c and not etx) or (end and end[1])
    reading = decode_readout(
        meter,
        text[start : end.start() if end else None].decode("latin-1"),
        Protocol.P1 if is_pushed else Protocol.IEC,
        is_whole=end is not None,
    )
    return replace(reading, is_unverified=not (has_bcc or crc))


def _decode_answers(data: bytes, *, verifies: bool) -> Reading:
    """Decode the answers of a session in programming mode."""
    named, answers = _IDENTIFICATION.search(data), []
    for body, check in _REGISTER_ANSWER.findall(data):
        if verifies and not rules_met(body, check[0]):
            raise MeterError(Fault.BAD_CHECKSUM)
        # The extra bracket stops a response without an address from joining the previous one.
        answers.append(body[:-1] + (b")\n" if body.endswith(ETX) else b""))
    meter = Identification.from_match(named) if named else None
    reading = decode_readout(meter, b"".join(answers).decode("latin-1"), is_whole=False)
    return replace(reading, is_unverified=not verifies)
