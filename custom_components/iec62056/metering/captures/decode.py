"""Decodes a saved capture: text, a hex dump, raw bytes or a diagnostics file."""

import codecs
import json
import re
from dataclasses import replace

from ..formats.mbus.frames import LONG_START, long_frame_size, parse_long_frame
from ..formats.text.frames import EVEN_PARITY, SEVEN_BITS
from ..han.decoder import HanDecoder
from ..iec.capture import decode_text
from ..mbus.telegram import decode_telegrams, parse_telegram
from ..model.connection import Connection
from ..model.errors import Fault, MeterError
from ..model.reading import Reading
from ..search.listening import SML_START
from .hexdump import from_hex

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
# UTF-32 comes first: its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_capture(raw: bytes, connection: Connection | None = None) -> Reading:
    """Decode a file's content. Raise `ValueError` for a broken file, else `MeterError`."""
    connection = connection or Connection()
    if not raw.strip():
        raise ValueError("The file is empty. Capture again.")
    text = _as_text(raw)
    if text is None:
        data = raw
    elif text.lstrip().startswith("{"):
        data, scales = _from_diagnostics(text)
        connection = replace(connection, scales=scales | (connection.scales or {}))
    else:
        text = _COLOUR_CODE.sub("", text)
        data = from_hex(text) or text.replace("\xa0", " ").encode("ascii", "replace")
    if SML_START in data:
        raise MeterError(Fault.SML_METER)
    if reading := _as_han(data, connection) or _as_mbus(data):
        return reading
    if not data.isascii() and data.count(0x8D) and data != data.translate(EVEN_PARITY):
        body = data[data.find(0xAF) : data.rfind(0x8D)] if 0xAF in data else data
        if body != body.translate(EVEN_PARITY):
            raise ValueError("Some bytes have the wrong parity. Capture again.")
    return decode_text(data.translate(SEVEN_BITS))


def _as_text(raw: bytes) -> str | None:
    """Return the text of a file that an editor or a terminal has written."""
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


def _from_diagnostics(text: str) -> tuple[bytes, dict[str, int]]:
    try:
        content = json.loads(text)
        content = content.get("data", content)
        received = [each for each in content["exchange"] if each["direction"] == "received"]
        data = b"".join(
            each["text"].encode("latin-1") if "text" in each else bytes.fromhex(each["hex"])
            for each in received
        )
        scales = content.get("settings", {}).get("scales") or {}
        return data, {name: int(exponent) for name, exponent in scales.items()}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError(
            "This JSON is not the diagnostics file of a meter. Download that from its device page."
        ) from None


def _as_han(data: bytes, connection: Connection) -> Reading | None:
    decoder = HanDecoder(connection)
    results = decoder.feed(data) + decoder.pause()
    if readings := [each for each in results if isinstance(each, Reading)]:
        return max(readings, key=lambda reading: len(reading.values))
    for error in results:
        if isinstance(error, MeterError):
            raise error
    return None


def _as_mbus(data: bytes) -> Reading | None:
    telegrams, at = [], data.find(LONG_START)
    while at >= 0:
        size = long_frame_size(data[at : at + 4])
        if size and data[at + 4 : at + 5] in (b"\x08", b"\x18", b"\x28", b"\x38"):
            telegrams.append(parse_telegram(parse_long_frame(data[at : at + size])))
            if not telegrams[-1].user_data.more_follows:
                break
            at += size - 1
        at = data.find(LONG_START, at + 1)
    return decode_telegrams(list(dict.fromkeys(telegrams))) if telegrams else None
