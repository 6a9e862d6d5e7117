"""Redacts identifiers from IEC 62056-21 traffic. Only clearly harmless values are kept."""

import re
from collections.abc import Iterable
from string import ascii_letters, digits

from ...model.connection import Connection
from ...model.reading import Reading
from .frames import SEVEN_BITS, block_check, rules_met
from .telegram import fitting_crc

_MASK = bytes.maketrans(
    (digits + ascii_letters).encode(), b"0" * len(digits) + b"X" * len(ascii_letters)
)
_PARTS = re.compile(
    rb"(?P<request>/(?:[?\d]|[Ag](?=\d)))(?P<address>[^!\r\n]*)"
    rb"|(?P<identification>/[A-Za-z]{3}[^\r\n()]*)"
    rb"|(?P<password>\x01P[0-2]\x02\()(?P<secret>[^\x03]*)(?=\))"
    rb"|(?P<name>[\w.:*&,-]{0,24}\()(?P<content>[^()\r\n\x03]*)"
    rb"|\d{5,}"
)
_IDENTIFIER = re.compile(
    rb"(?:\d+[-.]\d+[:.])?(?:0\.0|42\.0|(?:C|96)\.(?:1|13|90)|9\.2[01]|SNUMB)\b"
    rb"|(?i:s/?n|ser\w*|id|n[or]|0+)\("
)
_FIELD = rb"(?:[ +-]?\d{1,9}[.,]\d{1,8}|[ +-]?\w{0,4})"
_HARMLESS = re.compile(rb"[ +-]?[\d.,]+[* #][A-Za-z][\w/]*|%s(?:;%s)*" % (_FIELD, _FIELD))
_COUNTS = re.compile(rb"[ +-]?\d+(?:[;, ][ +-]?\d+)*")
# With eight digits or more, a number may be a serial number. Its first three digits show its size.
_LONG_COUNT = re.compile(rb"(?<![1-9])([1-9]\d\d)(\d{5,})")
_BLOCK = re.compile(rb"[\x01\x02]([^\x03\x04]*[\x03\x04])(.)", re.DOTALL)
_TELEGRAM = re.compile(rb"(/[^!]*!)([0-9A-F]{4})")
# Shorter secrets would also match measurements. The request's address is masked by position.
_SHORTEST_SECRET = 5


def redact_transfer(data: bytes, connection: Connection, reading: Reading | None) -> bytes:
    """Redact a transfer, and also mask the serial number and the address wherever they occur."""
    known = (reading.serial if reading else None, connection.address)
    secrets = [text for text in known if text and len(text) >= _SHORTEST_SECRET]
    is_unknown = reading is not None and (bool(connection.meanings) or not reading.is_understood)
    return redact(data, secrets, keeps_counts=is_unknown)


def redact(data: bytes, secrets: Iterable[str], *, keeps_counts: bool = False) -> bytes:
    """Mask identifiers, keeping the length. Valid checksums are updated, so the result decodes.

    With `keeps_counts`, numbers without a unit stay: they may be an unknown layout's totals.
    """
    data = data.translate(SEVEN_BITS)
    masked = bytearray(_PARTS.sub(lambda part: _masked(part, keeps_counts=keeps_counts), data))
    for secret in map(str.encode, secrets):
        masked = masked.replace(secret, secret.translate(_MASK))
    for block in _BLOCK.finditer(data):
        for rule in sorted(rules_met(block[1], block[2][0])):
            masked[block.start(2)] = block_check(bytes(masked[slice(*block.span(1))]), rule)
    for telegram in _TELEGRAM.finditer(data):
        if crc := fitting_crc(telegram[1], int(telegram[2], 16)):
            masked[slice(*telegram.span(2))] = b"%04X" % crc(
                bytes(masked[slice(*telegram.span(1))])
            )
    return bytes(masked)


def _masked(part: re.Match[bytes], *, keeps_counts: bool) -> bytes:
    if part["request"]:
        return part["request"] + part["address"].translate(_MASK)
    if part["identification"]:
        return re.sub(rb"[\d.]*\d{7,}", lambda run: run[0].translate(_MASK), part[0])
    if part["password"]:
        return part["password"] + b"X" * len(part["secret"])
    if not part["name"]:
        return part[0].translate(_MASK)
    name = re.sub(rb"\d{5,}", lambda run: run[0].translate(_MASK), part["name"])
    if keeps_counts and _COUNTS.fullmatch(part["content"]) and not _IDENTIFIER.match(name):
        return name + _LONG_COUNT.sub(lambda n: n[1] + n[2].translate(_MASK), part["content"])
    is_harmless = _HARMLESS.fullmatch(part["content"]) and not _IDENTIFIER.match(name)
    return name + (part["content"] if is_harmless else part["content"].translate(_MASK))
