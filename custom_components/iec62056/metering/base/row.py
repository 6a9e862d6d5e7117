"""A row of the table of protocols: all that the rest of the library knows of one."""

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
    """What every protocol has."""

    protocol: Protocol
    # Decodes a capture, or returns None if that is another protocol's.
    decode: Callable[[bytes, Connection], Reading | None]
    # Masks the identifiers in one transfer, so that the result still decodes.
    redact: Callable[[bytes, Connection, Reading | None], bytes]
    # Gives the past values in a reading, by the key of their total and in its first unit.
    closings: Callable[[Reading, tzinfo], dict[str, list[Closing]]] | None = None
    # Gives the periods in a saved answer, whose counts may be of so many watts.
    parse_profile: Callable[[str, tzinfo, Decimal | None], list[Period]] | None = None
    is_text: bool = False
    # Its `decode` finds something in nearly any text, and so is asked last.
    decodes_any_text: bool = False
    # Its meters may send counts without saying how large they are.
    may_lack_scales: bool = False


@dataclass(frozen=True, kw_only=True)
class AskedRow(Row):
    """A protocol whose meters answer requests."""

    title: str
    # Takes the seconds between polls, and what a search has just read.
    reader: Callable[[Port, Connection, float | None, Found | None], Reader]
    line_settings: Callable[[Connection], tuple[int, Framing]]
    # Lists the settings to try on a device, likely ones first and within what is set by hand.
    candidates: Callable[[str, Connection], list[Connection]]
    # Tries one of them.
    probe: Callable[[Port, Connection, Progress], Awaitable[list[Found]]]
    # The default seconds between polls.
    interval: Callable[[Found], int]
    # Decodes a whole answer that a link has fetched, or returns None if it is another's.
    decode_answer: Callable[[bytes], Reading | None] | None = None
    accepts_address: Callable[[str], bool] = lambda _: True
    # Lists all meters of a bus; with True, by trying every address.
    scan: Callable[[Port, Connection, Progress, bool], Awaitable[list[Found]]] | None = None


@dataclass(frozen=True, kw_only=True)
class PushedRow(Row):
    """A protocol whose meters talk without being asked."""

    decoder: Callable[[Connection], Decoder]
    usual_rate: int
    # What its messages end with, which shows that the rate is right.
    endings: tuple[bytes, ...] = ()
