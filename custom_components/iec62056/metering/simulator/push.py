"""Simulated push meters: mode D, P1 and the HAN port."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from ..formats.crc import crc16_arc
from ..formats.dlms.axdr import ENUM, INT8, NOTIFICATION, OCTETS, STRUCTURE
from ..han.frames import LLC_HEADER, hdlc_frame
from .wire import Wire


@dataclass
class PushLine:
    """Sends a message every `period` seconds."""

    wire: Wire
    message: Callable[[], bytes]
    baud_rate: int
    period: float
    first_delay: float = 0.0

    async def serve(self) -> None:
        """Push for ever."""
        loop = asyncio.get_running_loop()
        due = loop.time() + self.first_delay
        while True:
            await asyncio.sleep(due - loop.time())
            await self.wire.send(self.message(), self.baud_rate)
            due = max(due + self.period, loop.time())


def p1_telegram(identification: str, lines: list[str], *, has_crc: bool = True) -> bytes:
    """Build a telegram."""
    text = "\r\n".join([identification, "", *lines, "!"]).encode("ascii")
    return text + (b"%04X" % crc16_arc(text) if has_crc else b"") + b"\r\n"


def octets(raw: bytes) -> bytes:
    """Encode a string."""
    return bytes([OCTETS, len(raw)]) + raw


def number(count: int) -> bytes:
    """Encode an unsigned 32-bit number."""
    return b"\x06" + count.to_bytes(4)


def clock(moment: datetime) -> bytes:
    """Encode a time without a zone."""
    parts = (moment.month, moment.day, moment.isoweekday(), moment.hour, moment.minute)
    return octets(moment.year.to_bytes(2) + bytes([*parts, moment.second, 0xFF, 0x80, 0, 0]))


def structure(*items: bytes) -> bytes:
    """Encode a structure."""
    return bytes([STRUCTURE, len(items)]) + b"".join(items)


def label(code: str) -> bytes:
    """Encode a C.D.E code."""
    return octets(bytes([1, 0, *map(int, code.split(".")), 255]))


def register(code: str, value: bytes, scaler: int | None = None, unit: int = 255) -> bytes:
    """Encode a register in Aidon's layout."""
    if scaler is None:
        return structure(label(code), value)
    return structure(
        label(code), value, structure(bytes([INT8, scaler % 256]), bytes([ENUM, unit]))
    )


def notification(*items: bytes) -> bytes:
    """Encode a list."""
    return bytes([NOTIFICATION, 0x40, 0, 0, 0, 0]) + structure(*items)


def han_frame(message: bytes) -> bytes:
    """Put a message into one frame."""
    return hdlc_frame(LLC_HEADER + message)
