"""A short text about a failed search or poll: what was tried, what came back, and when.

It is masked like the diagnostics, and holds only characters that are safe in Markdown and in logs.
`received_in` reads it back.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..base.row import AskedRow, PushedRow
from ..formats.text.frames import SEVEN_BITS
from ..formats.text.redact import redact_transfer
from ..model.connection import Connection
from ..model.errors import Fault
from ..model.exchange import Transfer, Turn
from ..model.reading import Reading
from ..protocols import TABLE

_TITLE = "iec62056 report"
_MOST_LINES, _LAST_LINES = 50, 10
_MOST_CHARACTERS_OF_A_TRANSFER, _MOST_CHARACTERS = 2500, 5000
_SHORTEST_LISTENING_SECONDS = 0.5
_MOST_BYTES_EXAMINED = 4096
# More bytes of unknown data could reach a serial number.
_JUNK_BYTES_SHOWN = 4
_NOT_TEXT = re.compile(rb"[^ -~\r\n\t\x01-\x06\x15]")
_IDENTIFICATION = re.compile(r"/[A-Za-z]{3}[ -~]{1,32}(?=\r|\n)")
_UNSAFE = re.compile(r"[`<>&~\x7f]")
_LINE = re.compile(r' s  (?:(try) |got .*? (text|hex) ("(?:[^"\\\n]|\\.)*"))')


class Report(NamedTuple):
    """The text, and the masked identification that the meter has sent."""

    text: str
    identification: str | None


def report_of(
    turns: Sequence[Turn],
    fault: Fault,
    device: str,
    connection: Connection,
    reading: Reading | None = None,
    version: str = "",
) -> Report:
    """Describe the turns. `reading` is an earlier reading, whose serial number is masked too."""
    scheme, is_url, _ = device.partition("://")
    port = re.sub(r"\W", "", scheme)[:12] if is_url else "local"
    lines, identification, room = [], None, _MOST_CHARACTERS
    for moment, step in _bounded(list(_steps(turns))):
        words = step
        if isinstance(step, Transfer):
            data = bytes(step.data[:_MOST_BYTES_EXAMINED])
            form, content = _masked(data, connection, reading)
            if form == "text" and not step.sent and (match := _IDENTIFICATION.search(content)):
                identification = identification or _escaped(match[0])
            shown = _quoted(content, min(max(room, 60), _MOST_CHARACTERS_OF_A_TRANSFER))
            room -= len(shown)
            verb = "sent" if step.sent else "got"
            words = f"{verb} {len(step.data)} bytes at {step.baud_rate} Bd, {form} {shown}"
        lines.append(f"{moment - turns[0].start:5.1f} s  {words}")
    heading = ", ".join(filter(None, (f"{_TITLE}: {fault.value}", f"{port} port", version)))
    return Report("\n".join([heading, *lines]), identification)


def received_in(text: str) -> list[bytes] | None:
    """Return what came back in each try of a report, the longest first. None if it is no report."""
    if f"{_TITLE}: " not in text:
        return None
    tries = [b""]
    for is_new_try, form, quoted in _LINE.findall(text):
        if is_new_try:
            tries.append(b"")
        elif form == "hex":
            tries[-1] += bytes.fromhex(json.loads(quoted))
        else:
            tries[-1] += json.loads(quoted).encode("ascii", "replace")
    return sorted(filter(None, tries), key=len, reverse=True)


_Step = tuple[float, Transfer | str]


def _steps(turns: Sequence[Turn]) -> Iterator[_Step]:
    ends = [*(turn.start for turn in turns[1:]), math.inf]
    for turn, end in zip(turns, ends, strict=False):
        transfers = turn.exchange.transfers
        if not transfers and end - turn.start < _SHORTEST_LISTENING_SECONDS:
            continue  # It has only opened the port, or waited for the line to be quiet.
        outcome = "" if any(not each.sent for each in transfers) else ": nothing came back"
        yield turn.start, f"try {turn.settings}{outcome}"
        yield from ((each.start, each) for each in transfers)


def _bounded(steps: list[_Step]) -> list[_Step]:
    if len(steps) <= _MOST_LINES:
        return steps
    first = _MOST_LINES - _LAST_LINES
    left_out = (steps[first][0], f"({len(steps) - _MOST_LINES} lines are left out)")
    return [*steps[:first], left_out, *steps[-_LAST_LINES:]]


def _masked(data: bytes, connection: Connection, reading: Reading | None) -> tuple[str, str]:
    """Return the form and the content. Only data of a known form can be masked and shown."""
    for row in TABLE.values():
        # The search may have failed for a bug in a decoder, and then the report is needed most.
        with suppress(Exception):
            if frames := not row.is_text and _masked_frames(row, data, connection, reading):
                return "hex", frames.hex()
    if 10 * len(_NOT_TEXT.findall(data.translate(SEVEN_BITS))) <= len(data):
        return "text", redact_transfer(data, connection, reading).decode("ascii")
    byte, count = Counter(data).most_common(1)[0]
    return "unreadable,", f"{data[:_JUNK_BYTES_SHOWN].hex(' ')} ...; {count} times {byte:02x}"


def _masked_frames(
    row: AskedRow | PushedRow, data: bytes, connection: Connection, reading: Reading | None
) -> bytes:
    if isinstance(row, PushedRow):
        (decoder := row.decoder(connection)).feed(data)
        return decoder.last_message and row.redact(decoder.last_message, connection, reading)
    frames = row.redact(data, connection, reading)
    # Noise holds single bytes that are valid frames, such as an M-Bus acknowledgement.
    return frames if 2 * len(frames) >= len(data) else b""


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text)[1:-1])


def _quoted(content: str, most: int) -> str:
    size = len(content)
    while len(shown := _escaped(content[:size])) > most:
        size = min(size, most) * 9 // 20 * 2  # An even size, so that hex stays whole.
    return f'"{shown}"' + (" (cut)" if size < len(content) else "")
