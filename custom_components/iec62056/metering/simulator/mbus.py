"""Simulated M-Bus meters on one bus."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import and_

from ..formats.mbus.frames import (
    ACKNOWLEDGE,
    FCB,
    REQ_UD2,
    SELECT,
    SELECTED,
    SND_NKE,
    Frame,
    fits_mask,
    parse_long_frame,
    secondary_address,
    short_frame,
)
from ..mbus.telegram import VARIABLE
from ..model.errors import MeterError
from .wire import Wire


def header(serial: str, maker: str, medium: int, status: int = 0) -> bytes:
    """Build the twelve bytes that begin a telegram."""
    code = sum((ord(letter) - 64) << shift for letter, shift in zip(maker, (10, 5, 0), strict=True))
    return (
        bytes.fromhex(serial)[::-1]
        + code.to_bytes(2, "little")
        + bytes([1, medium, 0, status, 0, 0])
    )


@dataclass
class MbusMeter:
    """A simulated M-Bus slave. It sends its next telegram whenever the frame count bit toggles."""

    address: int
    telegrams: Callable[[], list[bytes]]  # Each with its header.
    kind: int = VARIABLE
    selectable: bool = True
    requests: int = 0
    _selected: bool = False
    _index: int = -1
    _fcb: int | None = None

    def answer(self, request: bytes) -> bytes:
        """Return the reply to a request, if there is one."""
        with suppress(MeterError):
            frame = parse_long_frame(request)
            own, mask = secondary_address(self.telegrams()[0]), secondary_address(frame.data)
            self._selected = self.selectable and frame.kind == SELECT and fits_mask(own, mask)
            self._index, self._fcb = -1, None
            return ACKNOWLEDGE * self._selected
        if len(request) != 5 or request != short_frame(*request[1:3]):
            return b""
        control, address = request[1:3]
        if address != self.address and not (address == SELECTED and self._selected):
            return b""
        if control == SND_NKE:
            self._index, self._fcb = -1, None
        if control & ~FCB != REQ_UD2:
            return ACKNOWLEDGE
        self.requests += 1
        telegrams = self.telegrams()
        if control & FCB != self._fcb:
            self._index, self._fcb = (self._index + 1) % len(telegrams), control & FCB
        return Frame(0x08, self.address, self.kind, telegrams[self._index]).encode()


@dataclass
class MbusLine:
    """A simulated bus. Simultaneous replies are combined by bitwise AND, as on a real bus."""

    wire: Wire
    meters: list[MbusMeter]
    baud_rate: int = 2400
    reaction: float = 0.03

    async def serve(self) -> None:
        """Answer for ever."""
        while heard := await self.wire.receive():
            if heard.baud_rate != self.baud_rate and self.wire.reader_rate is not None:
                continue
            if answers := [answer for meter in self.meters if (answer := meter.answer(heard.data))]:
                size = max(map(len, answers))
                columns = zip(*(answer.ljust(size, b"\xff") for answer in answers), strict=True)
                await asyncio.sleep(self.reaction)
                await self.wire.send(bytes(reduce(and_, each) for each in columns), self.baud_rate)
