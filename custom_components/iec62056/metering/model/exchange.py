"""A record of the bytes sent and received, for diagnostics."""

from dataclasses import dataclass, field

_MAX_BYTES = 65_536
_MAX_TURNS = 512


@dataclass(slots=True)
class Transfer:
    """Bytes sent in one direction, with the times of the first and the last byte."""

    sent: bool
    baud_rate: int
    start: float
    end: float
    data: bytearray


@dataclass(slots=True)
class Exchange:
    """The transfers of one readout, up to a bounded size."""

    transfers: list[Transfer] = field(default_factory=list)
    size: int = 0

    @property
    def seconds(self) -> float:
        """The time from the first byte to the last."""
        return self.transfers[-1].end - self.transfers[0].start if self.transfers else 0.0

    def add(self, data: bytes, *, sent: bool, baud_rate: int, now: float) -> None:
        """Record bytes. Consecutive received chunks are merged into one transfer."""
        data = data[: _MAX_BYTES - self.size]
        if not data or len(self.transfers) >= _MAX_TURNS:
            return
        self.size += len(data)
        last = self.transfers[-1] if self.transfers else None
        if last and not last.sent and not sent:
            last.data += data
            last.baud_rate, last.end = baud_rate, now
        else:
            self.transfers.append(Transfer(sent, baud_rate, now, now, bytearray(data)))


@dataclass(frozen=True, slots=True)
class Turn:
    """One use of a line: when it began, its line settings in words, and its traffic."""

    start: float
    settings: str
    exchange: Exchange
