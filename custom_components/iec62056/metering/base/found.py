"""The result of a meter search, and the callback that reports its progress."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from ..model.connection import Connection
from ..model.exchange import Exchange
from ..model.reading import Reading

# Called with the current step, in English, and the fraction of the search that is done.
Progress = Callable[[str, float], None]


class Stage(str):
    """A search's step in English, with the parts from which other languages can name it."""

    __slots__ = ("asked_by", "baud_rate")
    asked_by: str | None  # The title of the protocol, or None while the search only listens.
    baud_rate: int | None

    def __new__(cls, text: str, asked_by: str | None = None, baud_rate: int | None = None) -> Self:
        """Keep the parts beside the text."""
        stage = super().__new__(cls, text)
        stage.asked_by, stage.baud_rate = asked_by, baud_rate
        return stage


@dataclass(frozen=True)
class Found:
    """A detected meter: a valid reading, and the settings that produced it."""

    connection: Connection
    reading: Reading
    exchange: Exchange
    dialect: object = None  # Protocol-specific details of the meter, for that protocol's reader.


def no_progress(_activity: str, _share: float) -> None:
    """Ignore a progress report. This is the default `Progress` callback."""
