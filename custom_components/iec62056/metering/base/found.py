"""The result of a search, and how its progress is told."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.connection import Connection
from ..model.exchange import Exchange
from ..model.reading import Reading

# Takes what is being done, in English, and the share of the search that is behind it.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Found:
    """A meter that has given a good reading, and the settings with which it did."""

    connection: Connection
    reading: Reading
    exchange: Exchange
    dialect: object = None  # What its protocol has learnt of it, for that protocol's reader.


def no_progress(_activity: str, _share: float) -> None:
    """Tell nobody."""
