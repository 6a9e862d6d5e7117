"""Fuzzes one parser with atheris. It needs the wheel, not Home Assistant; see docs/performance.md.

Anything but a reading or our own error is a find. Checksums are put right, or the fuzzer would
never get past them.
"""

import json
import sys
from contextlib import suppress
from unittest.mock import patch

import atheris

with atheris.instrument_imports(include=["iec62056_metering"]):
    from iec62056_metering.captures.decode import decode_capture
    from iec62056_metering.captures.redact import redacted_exchange, redacted_reading
    from iec62056_metering.checks.totals import TotalsGuard
    from iec62056_metering.cli.report import format_reading
    from iec62056_metering.formats.mbus.frames import Frame
    from iec62056_metering.formats.text.frames import IDENTIFICATION, BlockParser, Identification
    from iec62056_metering.han.decoder import HanDecoder
    from iec62056_metering.han.frames import hdlc_frame
    from iec62056_metering.iec.programming import parse_reply
    from iec62056_metering.iec.readout import decode_readout
    from iec62056_metering.mbus.telegram import decode_telegrams, parse_telegram
    from iec62056_metering.model.connection import Connection, Protocol
    from iec62056_metering.model.errors import MeterError
    from iec62056_metering.model.exchange import Exchange
    from iec62056_metering.model.reading import Reading
    from iec62056_metering.p1.decoder import TelegramDecoder
    from iec62056_metering.sml.decoder import SmlDecoder
    from iec62056_metering.sml.frames import END, frame
    from iec62056_metering.tic.decoder import TicDecoder
    from iec62056_metering.tic.groups import frame_of, with_check


def _use(*results: object) -> None:
    for reading in (each for each in results if isinstance(each, Reading)):
        json.dumps(redacted_reading(reading), allow_nan=False)
        format_reading(reading, as_json=False)
        if len({value.key for value in reading.values}) < len(reading.values):
            raise AssertionError("A key occurs twice")
        guard = TotalsGuard()
        for value in [value for value in reading.values if value.is_total] * 2:
            guard.judge(value, 0)


def _redact(data: bytes, protocol: Protocol) -> None:
    exchange = Exchange()
    exchange.add(data, sent=False, baud_rate=300, now=0)
    redacted_exchange(exchange, Connection(protocol=protocol), None)


def _iec(data: bytes) -> None:
    _redact(data, Protocol.IEC)
    parse_reply(data)
    _use(*TelegramDecoder(Connection()).feed(data))
    with suppress(MeterError):
        parser = BlockParser()
        _ = parser.feed(data) or parser.finish()
    named = IDENTIFICATION.match(data)
    _use(decode_readout(named and Identification.from_match(named), data.decode("latin-1")))


def _mbus(data: bytes) -> None:
    frame = Frame(8, 1, data[6] if len(data) > 6 else 0x72, data[7:-2][:252])
    _redact(data + frame.encode(), Protocol.MBUS)
    _use(decode_telegrams([parse_telegram(frame)]))


def _han(data: bytes) -> None:
    decoder = HanDecoder(Connection(key="00" * 16, auth_key="00" * 16))
    message = data[max(data.find(b"\xe6\xe7\0"), 0) : -3][:2000]
    _use(*decoder.feed(data), *decoder.pause(), *decoder.feed(hdlc_frame(message)))
    _redact(decoder.last_message, Protocol.HAN)


def _sml(data: bytes) -> None:
    decoder = SmlDecoder(Connection())
    content = data[max(data.find(b"\x76"), 0) :]
    with patch("iec62056_metering.sml.messages.is_checked", lambda *_: True):
        _use(*decoder.feed(data), *decoder.feed(frame(content.partition(END)[0])))
        _redact(decoder.last_message, Protocol.SML)


def _tic(data: bytes) -> None:
    decoder = TicDecoder(Connection())
    lines = (line for line in data.splitlines() if len(line) > 2)
    mended = frame_of([with_check(line[:-2], line[-2:-1]) for line in lines])
    _use(*decoder.feed(data), *decoder.feed(mended * 2))
    _redact(data + decoder.last_message, Protocol.TIC)


def _capture(data: bytes) -> None:
    try:
        _use(decode_capture(data))
    except ValueError as error:
        if type(error) is not ValueError or not str(error).endswith("."):  # Not one of ours.
            raise


def _one(data: bytes) -> None:
    with suppress(MeterError):
        _TARGET(data)


_TARGET = {"iec": _iec, "mbus": _mbus, "han": _han, "sml": _sml, "tic": _tic, "capture": _capture}[
    sys.argv.pop(1)
]
atheris.Setup(sys.argv, _one)
atheris.Fuzz()
