"""The result of a meter search, and the callback that reports its progress."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.connection import Connection
from ..model.exchange import Exchange
from ..model.reading import Reading

# Called with the current step, in English, and the fraction of the search that is done.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Found:
    """A detected meter: a valid reading, and the settings that produced it."""

    connection: Connection
    reading: Reading
    exchange: Exchange
    dialect: object = None  # Protocol-specific details of the meter, for that protocol's reader.


def no_progress(_activity: str, _share: float) -> None:
    """Ignore a progress report. This is the default `Progress` callback."""
