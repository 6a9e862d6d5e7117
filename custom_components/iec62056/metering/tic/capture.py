"""Decodes a saved TIC, which has often lost its control characters and its tabs."""

import re
from dataclasses import replace

from ..model.connection import Connection
from ..model.errors import MeterError
from ..model.reading import Reading
from .decoder import TicDecoder, fault_of, is_short, known_groups
from .groups import frame_of, parse_group, with_check, without_parity
from .labels import SERIALS, reading_of, without_phantom_tariff

# Control characters themselves, and as `cat -v` writes them.
_LINE_END = re.compile(rb"[\x02-\x04\r\n]|\^[BCM](?=\^|\r|\n|$)")
_WORDS = re.compile(rb"([A-Z][A-Z0-9+-]{2,8})[ \t]+(?:([HEhe]\d{12})[ \t]+)?(.*?)(?:[ \t]+(\S))?")
_TEXT_WIDTH = 16
_FIRST_LABEL = re.compile(rb"ADCO|ADSC|ADS [0-9X*]|MESURES1 |CONTRAT ")
_ESCAPE = re.compile(rb"\\[rn]")
_BETWEEN_STRINGS = re.compile(rb'"\s*\n[^"\n]*<<< "')
_NO_NUMBER = with_check(b"ADCO 000000000000", b" ")


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Return the values at the end of the last whole frame, or None if the data is no TIC."""
    text = without_parity(data)
    if not _FIRST_LABEL.search(text):
        return None
    if _ESCAPE.search(text):  # As a program logs bytes, in one string or in many.
        text = _BETWEEN_STRINGS.sub(b"", text)
        text = text.decode("unicode_escape", "replace").encode("ascii", "replace")
    frames = _frames(text)
    # People type over the meter's number before they publish a log.
    named = next((frame[0] for frame in frames if known_groups(frame[0])), None)
    frames = [f if known_groups(f[0]) else [named or _NO_NUMBER, *f[1:]] for f in frames]
    if (reading := _last_reading(frames, connection)) and reading.values:
        return reading if named else replace(reading, serial=None)
    lines = b"\n".join(dict.fromkeys(filter(None, map(_group, _LINE_END.split(text)))))
    if fault := fault_of(lines, known_groups(lines)):
        raise MeterError(fault)
    return None


def _frames(text: bytes) -> list[list[bytes]]:
    """Return the sound groups of each whole frame, after its first line, which may be damaged."""
    frames: list[list[bytes]] = [[]]
    for line in _LINE_END.split(text.replace(b"^I", b"\t")):
        group = _group(line)
        if line.strip()[:4].decode() in SERIALS:
            frames.append([group or line.strip()])
        elif group:
            frames[-1].append(group)
    whole = frames[1:]
    if len(whole) > 1 and len(whole[-1]) < len(whole[-2]) and not text.rstrip().endswith(b"\x03"):
        whole.pop()  # The capture ends in the middle of this frame.
    return whole


def _last_reading(frames: list[list[bytes]], connection: Connection) -> Reading | None:
    groups = [known_groups(b"\n".join(frame)) for frame in frames]
    if sum(not is_short(each) for each in groups) > 2:
        results = TicDecoder(connection).feed(b"".join(map(frame_of, frames)))
        return next((each for each in reversed(results) if isinstance(each, Reading)), None)
    # There is too little to confirm a group by.
    merged = {label: data for each in groups for label, data in each.items()}
    return reading_of(without_phantom_tariff(merged))


def _group(line: bytes) -> bytes | None:
    return line if parse_group(line) else _restored(line.strip())


def _restored(line: bytes) -> bytes | None:
    """Return a group whose tabs have become spaces, or whose last space was cut off."""
    if not (words := _WORDS.fullmatch(line)):
        return None
    label, time, data, check = words.groups()
    for text in (data, b" ".join(data.split()).ljust(_TEXT_WIDTH)):
        for separator in (b" ", b"\t"):
            group = with_check(separator.join(filter(None, (label, time, text))), separator)
            if group[-1:] == (check or b" ") and parse_group(group):
                return group
    return None
