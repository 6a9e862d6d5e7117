"""What turns the bytes of a meter that pushes into readings."""

from typing import Protocol

from ..model.connection import Connection
from ..model.errors import MeterError
from ..model.reading import Reading

# One pause ends a frame, but a meter may rest for 4 s before the last part of a message.
PAUSES_TO_DROP_MESSAGE = 3


class Decoder(Protocol):
    """Takes a stream from any byte. It has no I/O and no clock, and its buffer is bounded."""

    connection: Connection  # With what has been learnt since.
    last_message: bytes  # Decrypted.
    has_seen_frame: bool

    def feed(self, data: bytes) -> list[Reading | MeterError]:
        """Take more bytes; return the readings and the damage that they complete."""

    def pause(self) -> list[Reading | MeterError]:
        """Drop what is unfinished: the line has been silent."""

    def take_reply(self) -> bytes:
        """Return the acknowledgement that the meter is waiting for, if it is."""
