"""Decodes a saved capture: text, a hex dump, raw bytes, a report or a diagnostics file."""

import codecs
import json
from contextlib import suppress
from dataclasses import replace

from ..assignments import interpreted
from ..base.row import AskedRow, PushedRow
from ..formats.parity import is_thinned_by_parity
from ..formats.text.frames import SEVEN_BITS
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from ..protocols import TABLE
from .hexdump import from_decimal_lists, from_hex
from .logs import without_log_marks
from .report import received_in
from .tasmota import from_tasmota

_ROWS = sorted(TABLE.values(), key=lambda row: row.decodes_any_text)
# A file has no reading head to clean.
_FILE_MESSAGES = {
    Fault.BAD_CHECKSUM: (
        "The checksum in the file is wrong. The data was damaged on the line, or changed "
        "afterwards. Capture it again, and do not edit it. --checksum none reads text unchecked."
    ),
    Fault.OTHER_CRC: (
        "The telegram looks clean, but its checksum does not fit. Either the meter uses another "
        "CRC, or the file was edited or has lost data. To read it unchecked, add --checksum none."
    ),
    Fault.CUT_SHORT: "The file ends in the middle of a message. Capture for longer.",
    Fault.GARBLED: "The file holds only unreadable characters. Check the capture's baud rate.",
    Fault.TOO_LONG: (
        "The data is too long (over 1 MB, 4 kB in one line, or 16 kB of SML). "
        "Cut it down to one readout."
    ),
}
# UTF-32 comes first, because its byte order mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_capture(raw: bytes, connection: Connection | None = None) -> Reading:
    """Decode a file's content. Raise `ValueError` for a broken file, else `MeterError`."""
    try:
        return _decoded_file(raw, connection or Connection())
    except MeterError as error:
        error.args = (_FILE_MESSAGES.get(error.fault, str(error)),)
        raise


def _decoded_file(raw: bytes, connection: Connection) -> Reading:
    if not raw.strip():
        raise ValueError("The file is empty. Capture again.")
    text = _as_text(raw)
    if text is None:
        data = raw
    elif text.lstrip().startswith("{") and not from_decimal_lists(text):
        data, connection = _from_diagnostics(text, connection)
    elif (tries := received_in(text)) is not None:
        return _from_report(tries, connection)
    elif rebuilt := from_tasmota(text):
        return replace(_decoded(rebuilt, connection, _ROWS), is_unverified=True)
    else:
        text, is_log = without_log_marks(text)
        data = from_hex(text, is_log=is_log) or text.replace("\xa0", " ").encode("ascii", "replace")
        if not raw.isascii():
            # Try the raw bytes first: a checksum may cover bytes that the text conversion changes.
            with suppress(MeterError):
                return _decoded(raw, connection, _ROWS[:-1])
    try:
        return _decoded(data, connection, _ROWS)
    except MeterError:
        if is_thinned_by_parity(data):
            raise MeterError(Fault.WRONG_PARITY) from None
        raise


def capture_text(raw: bytes) -> str:
    """Return a capture as text, whether it was saved as text, a hex dump or with parity bits."""
    text = _as_text(raw)
    data = raw if text is None else from_hex(text, is_log=False)
    return text or "" if not data else data.translate(SEVEN_BITS).decode("ascii")


def _decoded(data: bytes, connection: Connection, rows: list[AskedRow | PushedRow]) -> Reading:
    for row in rows:
        if reading := row.decode(data, connection):
            return interpreted(reading, connection.meanings)
    raise MeterError(Fault.UNREADABLE)


def _as_text(raw: bytes) -> str | None:
    """Decode a file as text, detecting its encoding. Return None if it is binary."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and len(raw) > 1:
        if not any(raw[1:64:2]) and all(raw[0:64:2]):
            encoding = "utf-16-le"
        elif not any(raw[0:64:2]) and all(raw[1:64:2]):
            encoding = "utf-16-be"
    if encoding:
        return raw.decode(encoding, "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # A title in a Windows code page has a few high bytes; binary data has many, and NULs.
        high = sum(byte > 0x7F for byte in raw)
        is_text = high < max(len(raw) / 10, 8) and b"\0" not in raw and b"\n" in raw
        return raw.decode("latin-1") if is_text else None


def _from_report(tries: list[bytes], connection: Connection) -> Reading:
    if not tries:
        raise ValueError("In this report, nothing readable came back from the meter.")
    for data in tries[1:]:
        with suppress(MeterError):
            if (reading := _decoded(data, connection, _ROWS)).is_understood:
                return reading
    return _decoded(tries[0], connection, _ROWS)


def _from_diagnostics(text: str, given: Connection) -> tuple[bytes, Connection]:
    try:
        content = json.loads(text)
        content = content.get("data", content)
        received = [each for each in content["exchange"] if each["direction"] == "received"]
        data = b"".join(
            each["text"].encode("latin-1") if "text" in each else bytes.fromhex(each["hex"])
            for each in received
        )
        settings = content.get("settings", {})
        scales = {name: int(exponent) for name, exponent in (settings.get("scales") or {}).items()}
        meanings = {key: str(each) for key, each in (settings.get("meanings") or {}).items()}
        return data, replace(
            given,
            scales=scales | (given.scales or {}),
            meanings=meanings | (given.meanings or {}),
            checksum=given.checksum
            or Connection.from_dict({"checksum": settings.get("checksum")}).checksum,
            first_list=settings.get("first_list"),
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError(
            "This JSON is not the diagnostics file of a meter. Download that from its device page."
        ) from None
