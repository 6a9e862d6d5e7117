"""The interface for decoding the byte stream of a push meter into readings."""

from typing import Protocol

from ..model.connection import Connection
from ..model.errors import MeterError
from ..model.reading import Reading

# One pause ends a frame, but a meter may pause for 4 s before the last part of a message.
PAUSES_TO_DROP_MESSAGE = 3


class Decoder(Protocol):
    """A stream decoder that can start at any byte. It has no I/O, no clock and a bounded buffer."""

    connection: Connection  # Includes the settings that were detected while decoding.
    last_message: bytes = b""  # Decrypted.
    has_seen_frame: bool = False

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Add received bytes. Return a reading or an error for each message that they complete."""

    def pause(self) -> list[Reading | MeterError]:
        """Handle a pause on the line. `PAUSES_TO_DROP_MESSAGE` in a row drop a partial message."""

    def take_reply(self) -> bytes:
        """Return and clear the acknowledgement to send to the meter; empty if none is due."""
        return b""
