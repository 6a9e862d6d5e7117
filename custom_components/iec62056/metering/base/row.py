"""The description of one protocol: a row of the table in `protocols.py`.

The rest of the library uses a protocol only through its row.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal

from ..links.port import Port
from ..model.connection import Connection, Framing, Protocol
from ..model.history import Closing, Period
from ..model.reading import Reading
from .decoder import Decoder
from .found import Found, Progress
from .reader import Reader


@dataclass(frozen=True, kw_only=True)
class Row:
    """The fields that all protocols have."""

    protocol: Protocol
    # Decodes a capture, or returns None if the capture is of another protocol.
    decode: Callable[[bytes, Connection], Reading | None]
    # Masks the identifiers in one transfer, so that the result still decodes.
    redact: Callable[[bytes, Connection, Reading | None], bytes]
    # Returns a reading's billing history, by the key of each total and in the base unit.
    closings: Callable[[Reading, tzinfo], dict[str, list[Closing]]] | None = None
    # Parses a saved load profile response. The last argument is the watts per count, if known.
    parse_profile: Callable[[str, tzinfo, Decimal | None], list[Period]] | None = None
    is_text: bool = False
    # Whether `decode` accepts nearly any text, and must therefore be tried last.
    decodes_any_text: bool = False
    # Whether meters may send raw counts without a multiplier.
    may_lack_scales: bool = False
    # The names of the line settings that it can use, besides the baud rate and the framing.
    settings: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class AskedRow(Row):
    """A protocol whose meters are polled."""

    title: str
    # Creates the reader. The last arguments are the poll interval in seconds and a search result.
    reader: Callable[[Port, Connection, float | None, Found | None], Reader]
    line_settings: Callable[[Connection], tuple[int, Framing]]
    # Lists the settings to try on a device, most likely first, keeping those that the user gave.
    candidates: Callable[[str, Connection], list[Connection]]
    # Tries one of the candidates.
    probe: Callable[[Port, Connection, Progress], Awaitable[list[Found]]]
    # Returns the default poll interval in seconds.
    interval: Callable[[Found], int]
    # Decodes a complete response that a relay has fetched, or returns None for another protocol.
    decode_answer: Callable[[bytes], Reading | None] | None = None
    accepts_address: Callable[[str], bool] = lambda _: True
    # Lists all meters on a bus. If the last argument is True, it tries every primary address.
    scan: Callable[[Port, Connection, Progress, bool], Awaitable[list[Found]]] | None = None


@dataclass(frozen=True, kw_only=True)
class PushedRow(Row):
    """A protocol whose meters send data without being polled."""

    decoder: Callable[[Connection], Decoder]
    usual_rate: int
    # The bytes that end a message. Receiving them suggests that the baud rate is right.
    endings: tuple[bytes, ...] = ()
    # For a stream that never pauses: the baud rates of its modes, which can change remotely.
    stream_rates: tuple[int, ...] = ()
