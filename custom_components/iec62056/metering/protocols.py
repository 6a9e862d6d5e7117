"""The one table of protocols. Nothing else outside their folders knows them apart."""

from .base.row import AskedRow, PushedRow
from .formats.text.redact import redact_transfer as redact_text
from .han import decoder as han_decoder
from .han import redact as han_redact
from .iec import billing as iec_billing
from .iec import capture as iec_capture
from .iec import profile as iec_profile
from .iec import reader as iec_reader
from .iec import search as iec_search
from .iec import session as iec_session
from .mbus import capture as mbus_capture
from .mbus import master as mbus_master
from .mbus import reader as mbus_reader
from .mbus import redact as mbus_redact
from .mbus import scan as mbus_scan
from .mbus import stored as mbus_stored
from .model.connection import Connection, Protocol
from .p1 import decoder as p1_decoder
from .sml import decoder as sml_decoder
from .sml import redact as sml_redact

# The search tries them in this order.
_ROWS = (
    AskedRow(
        protocol=Protocol.IEC,
        title="IEC 62056-21",
        is_text=True,
        reader=iec_reader.IecReader,
        line_settings=iec_session.line_settings,
        candidates=iec_search.candidates,
        probe=iec_search.probe,
        interval=iec_reader.default_interval,
        decode=iec_capture.decode_capture,
        decodes_any_text=True,
        closings=iec_billing.closings,
        parse_profile=iec_profile.parse_profile,
        decode_answer=iec_capture.decode_answer,
        redact=redact_text,
    ),
    # Listening begins at this rate, from which the others are found soonest.
    PushedRow(
        protocol=Protocol.SML,
        decoder=sml_decoder.SmlDecoder,
        usual_rate=9600,
        decode=sml_decoder.decode_capture,
        redact=lambda data, *_: sml_redact.redact(data),
    ),
    PushedRow(
        protocol=Protocol.HAN,
        may_lack_scales=True,
        decoder=han_decoder.HanDecoder,
        usual_rate=2400,
        endings=(b"\x7e", b"\x16"),
        decode=han_decoder.decode_capture,
        redact=lambda data, _, reading: han_redact.redact(data, reading.model if reading else None),
    ),
    PushedRow(
        protocol=Protocol.P1,
        is_text=True,
        decoder=p1_decoder.TelegramDecoder,
        usual_rate=115200,
        endings=(b"\n",),
        decode=p1_decoder.decode_capture,
        redact=redact_text,
    ),
    AskedRow(
        protocol=Protocol.MBUS,
        title="M-Bus",
        reader=lambda port, connection, *_: mbus_reader.MbusReader(port, connection),
        line_settings=mbus_master.line_settings,
        accepts_address=mbus_master.is_address,
        candidates=mbus_scan.candidates,
        probe=mbus_scan.probe,
        scan=mbus_scan.scan_bus,
        interval=mbus_reader.default_interval,
        decode=mbus_capture.decode_capture,
        closings=mbus_stored.closings,
        redact=lambda data, *_: mbus_redact.redact(data),
    ),
)

TABLE: dict[Protocol, AskedRow | PushedRow] = {row.protocol: row for row in _ROWS}
ASKED = tuple(row for row in TABLE.values() if isinstance(row, AskedRow))
PUSHED = tuple(row for row in TABLE.values() if isinstance(row, PushedRow))
# What a meter is taken to speak where nobody has said.
USUAL = ASKED[0]


def row_of(connection: Connection) -> AskedRow | PushedRow:
    """Return the row of a connection's protocol."""
    return TABLE[connection.protocol or USUAL.protocol]


def pushes(connection: Connection) -> bool:
    """Tell whether the meter talks without being asked."""
    return bool(connection.is_relayed) or isinstance(row_of(connection), PushedRow)
