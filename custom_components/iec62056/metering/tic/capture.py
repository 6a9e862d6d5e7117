"""Decodes a saved TIC, which has often lost its control characters and its tabs."""

import re

from ..model.connection import Connection
from ..model.reading import Reading
from .decoder import TicDecoder, known_groups
from .groups import frame_of, parse_group, with_check, without_parity
from .labels import SERIALS, reading_of

# Control characters themselves, and as `cat -v` writes them.
_LINE_END = re.compile(rb"[\x02-\x04\r\n]|\^[BCM](?=\^|\r|\n|$)")
_WORDS = re.compile(rb"([A-Z][A-Z0-9+-]{2,8})[ \t]+(?:([HEhe]\d{12})[ \t]+)?(.*?)(?:[ \t]+(\S))?")
_TEXT_WIDTH = 16


def decode_capture(data: bytes, connection: Connection) -> Reading | None:
    """Return the values at the end of the last whole frame, or None if the data is no TIC."""
    text = without_parity(data)
    if b"ADCO" not in text and b"ADSC" not in text:
        return None
    if b"\\r\\n" in text:  # As a program logs bytes.
        text = text.decode("unicode_escape", "replace").encode("ascii", "replace")
    frames: list[list[bytes]] = [[]]
    for line in _LINE_END.split(text.replace(b"^I", b"\t")):
        if group := line if parse_group(line) else _restored(line.strip()):
            if group[:4].decode() in SERIALS:
                frames.append([])
            frames[-1].append(group)
    whole = frames[1:]
    if len(whole) > 1 and len(whole[-1]) < len(whole[-2]) and not text.rstrip().endswith(b"\x03"):
        whole.pop()  # The capture ends in the middle of this frame.
    if len(whole) > 2:
        results = TicDecoder(connection).feed(b"".join(map(frame_of, whole)))
        reading = next((each for each in reversed(results) if isinstance(each, Reading)), None)
    else:  # There is too little to confirm a group by.
        reading = reading_of(known_groups(b"\n".join(group for frame in whole for group in frame)))
    return reading if reading and reading.values else None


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
