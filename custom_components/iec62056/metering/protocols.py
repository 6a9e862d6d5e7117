"""The one table of protocols. No other code outside their folders tells the protocols apart.

A protocol's folder is imported when its row is first looked up. A program that reads one known
meter therefore loads one protocol, and only a search loads them all.
"""
# ruff: noqa: PLC0415

from collections.abc import Callable, Iterator, Mapping
from functools import cache

from .base.row import AskedRow, PushedRow
from .model.connection import Connection, Protocol

LINE_SETTINGS = frozenset(
    {"address", "option", "rate_change", "switch_delay", "wake_up", "checksum"}
)


@cache
def _iec() -> AskedRow:
    from .formats.text.redact import redact_transfer
    from .iec import billing, capture, profile, reader, search, session

    return AskedRow(
        protocol=Protocol.IEC,
        title="IEC 62056-21",
        settings=LINE_SETTINGS,
        is_text=True,
        reader=reader.IecReader,
        line_settings=session.line_settings,
        candidates=search.candidates,
        probe=search.probe,
        interval=reader.default_interval,
        decode=capture.decode_capture,
        decodes_any_text=True,
        closings=billing.closings,
        parse_profile=profile.parse_profile,
        decode_answer=capture.decode_answer,
        redact=redact_transfer,
    )


@cache
def _sml() -> PushedRow:
    from .sml import decoder, redact

    return PushedRow(
        protocol=Protocol.SML,
        decoder=decoder.SmlDecoder,
        usual_rate=9600,
        decode=decoder.decode_capture,
        redact=lambda data, *_: redact.redact(data),
    )


@cache
def _han() -> PushedRow:
    from .han import decoder, redact

    return PushedRow(
        protocol=Protocol.HAN,
        may_lack_scales=True,
        settings=frozenset({"checksum"}),  # Of a P1 telegram inside.
        decoder=decoder.HanDecoder,
        usual_rate=2400,
        endings=(b"\x7e", b"\x16"),
        decode=decoder.decode_capture,
        redact=lambda data, _, reading: redact.redact(data, reading.model if reading else None),
    )


@cache
def _p1() -> PushedRow:
    from .formats.text.redact import redact_transfer
    from .p1 import decoder

    return PushedRow(
        protocol=Protocol.P1,
        is_text=True,
        decoder=decoder.TelegramDecoder,
        usual_rate=115200,
        settings=frozenset({"checksum"}),
        endings=(b"\n",),
        decode=decoder.decode_capture,
        redact=redact_transfer,
    )


@cache
def _tic() -> PushedRow:
    from .tic import capture, decoder, redact

    return PushedRow(
        protocol=Protocol.TIC,
        decoder=decoder.TicDecoder,
        usual_rate=9600,
        stream_rates=(1200, 9600),
        decode=capture.decode_capture,
        redact=lambda data, *_: redact.redact(data),
    )


@cache
def _mbus() -> AskedRow:
    from .mbus import capture, master, reader, redact, scan, stored

    return AskedRow(
        protocol=Protocol.MBUS,
        title="M-Bus",
        settings=frozenset({"address", "wake_up"}),
        reader=lambda port, connection, *_: reader.MbusReader(port, connection),
        line_settings=master.line_settings,
        accepts_address=master.is_address,
        candidates=scan.candidates,
        probe=scan.probe,
        scan=scan.scan_bus,
        interval=reader.default_interval,
        decode=capture.decode_capture,
        closings=stored.closings,
        redact=lambda data, *_: redact.redact(data),
    )


# The search tries the protocols in this order. Listening begins at SML's baud rate, from which
# the other rates are found soonest.
_ROWS: dict[Protocol, Callable[[], AskedRow | PushedRow]] = {
    Protocol.IEC: _iec,
    Protocol.SML: _sml,
    Protocol.HAN: _han,
    Protocol.P1: _p1,
    Protocol.TIC: _tic,
    Protocol.MBUS: _mbus,
}
_DEFAULT = Protocol.IEC


class _Table(Mapping[Protocol, AskedRow | PushedRow]):
    def __getitem__(self, protocol: Protocol) -> AskedRow | PushedRow:
        return _ROWS[protocol]()

    def __iter__(self) -> Iterator[Protocol]:
        return iter(_ROWS)

    def __len__(self) -> int:
        return len(_ROWS)


TABLE: Mapping[Protocol, AskedRow | PushedRow] = _Table()
# `__getattr__` supplies these three when they are first used.
ASKED: tuple[AskedRow, ...]  # The protocols whose meters are polled.
PUSHED: tuple[PushedRow, ...]  # The protocols whose meters send by themselves.
USUAL: AskedRow  # The protocol of a connection that names none.


def __getattr__(name: str) -> object:
    if name == "USUAL":
        return TABLE[_DEFAULT]
    if kind := {"ASKED": AskedRow, "PUSHED": PushedRow}.get(name):
        return tuple(row for row in TABLE.values() if isinstance(row, kind))
    raise AttributeError(name)


def row_of(connection: Connection) -> AskedRow | PushedRow:
    """Return the row of a connection's protocol."""
    return TABLE[connection.protocol or _DEFAULT]


def pushes(connection: Connection) -> bool:
    """Return whether the meter sends its readings without being polled."""
    return bool(connection.is_relayed) or isinstance(row_of(connection), PushedRow)
