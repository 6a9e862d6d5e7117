"""Decodes the text of a readout into a `Reading`."""

from ..formats.text.dialects import Dialect
from ..formats.text.frames import Identification
from ..formats.text.readout import decode_lines
from ..model.connection import Protocol
from ..model.reading import Reading


def decode_readout(
    meter: Identification | None,
    text: str,
    protocol: Protocol = Protocol.IEC,
    dialect: Dialect | None = None,
    *,
    is_whole: bool = True,
) -> Reading:
    """Decode a readout, detecting the dialect unless it is given."""
    return decode_lines(
        meter, text, protocol, dialect, is_whole=is_whole, is_telegram=protocol is Protocol.P1
    )
