"""The M-Bus master: sends requests and receives replies on a line that the caller has locked."""

import re
from contextlib import suppress

from ..formats.mbus.frames import (
    ACKNOWLEDGE,
    FCB,
    HIGHEST_PRIMARY,
    LONG_START,
    MAX_FRAME_BYTES,
    REQ_UD2,
    SELECTED,
    SHORT_START,
    SND_NKE,
    fits_mask,
    long_frame_size,
    parse_long_frame,
    selection_frame,
    short_frame,
)
from ..links.line import Line
from ..model.connection import Connection, Framing
from ..model.errors import Fault, MeterError
from .telegram import Telegram, parse_telegram

USUAL_RATE = 2400
ANY_METER = 254  # Every meter answers to it, so it is for a line with one meter.
_TRIES = 3
_MAX_TELEGRAMS = 16
_MOST_UNASKED_BYTES = 16_384
# The standard's 50 ms, and a little for a USB adapter and the scheduler.
_REACTION_SECONDS = 0.075
_REACTION_CHARACTERS = 30 + 1
_IDLE_CHARACTERS = 3


def line_settings(connection: Connection) -> tuple[int, Framing]:
    """Return the baud rate and framing of the bus."""
    return connection.baud_rate or USUAL_RATE, connection.framing or Framing.EIGHT_EVEN


def parse_address(address: str | None) -> int | str:
    """Return a primary address, or the mask of a secondary one."""
    address = (address or "").upper()
    if re.fullmatch(r"[0-9]{1,3}", address) and (
        int(address) <= HIGHEST_PRIMARY or int(address) == ANY_METER
    ):
        return int(address)
    if re.fullmatch(r"[0-9A-F]{8}|[0-9A-F]{16}", address):
        return address.ljust(16, "F")
    raise MeterError(Fault.INVALID_ADDRESS)


def is_address(address: str) -> bool:
    """Return whether this is a valid primary or secondary M-Bus address."""
    try:
        parse_address(address)
    except MeterError:
        return False
    return True


class Master:
    """The M-Bus link layer: addressing, retries and replies that span several telegrams."""

    def __init__(
        self, line: Line, preamble: bytes = b"", reaction: float = _REACTION_SECONDS
    ) -> None:
        """`preamble` is sent before each request. `reaction` is the meter's longest, in seconds."""
        self._line, self._preamble = line, preamble
        self._patience = line.seconds(_REACTION_CHARACTERS) + reaction
        self._after_reply = b""

    async def ask(self, request: bytes) -> bytes:
        """Send a request once. Return the reply without echo: empty, E5 (ACK), a frame or noise."""
        line = self._line
        # Only a request for data gets more than one byte back.
        wants_data = request[0] == SHORT_START and request[1] & ~FCB == REQ_UD2
        patience = self._patience + line.delay(
            len(request) + (MAX_FRAME_BYTES if wants_data else 1)
        )
        if not await line.settle(
            line.seconds(_IDLE_CHARACTERS), line.seconds(MAX_FRAME_BYTES) + patience
        ):
            raise MeterError(Fault.LINE_FAULT)
        line.write(request := self._preamble + request)
        heard = b""
        while data := await line.read(patience):
            # The end of a wake-up's echo can come late.
            heard = (heard + data).lstrip(b"\x55")
            answer = heard.removeprefix(request)
            if answer == ACKNOWLEDGE or len(answer) > 2 * MAX_FRAME_BYTES:
                return answer
            # Some converters put a stray byte before the frame.
            frame = answer[max(answer.find(LONG_START), 0) :]
            if (size := long_frame_size(frame)) and len(frame) >= size:
                self._after_reply = frame[size:]
                return frame[:size]
        return heard.removeprefix(request)

    async def select(self, mask: str) -> bytes:
        """Select by secondary address, which also deselects every other meter."""
        return await self.ask(selection_frame(mask))

    async def request(self, address: int, *, fcb: bool = True, tries: int = _TRIES) -> Telegram:
        """Request one telegram, with retries.

        A retry keeps the frame count bit (`fcb`), so the meter repeats the same telegram.
        """
        request = short_frame(REQ_UD2 | FCB * fcb, address)
        fault = Fault.SILENCE
        for _ in range(tries):
            answer = await self.ask(request)
            if answer == ACKNOWLEDGE:
                raise MeterError(Fault.METER_BUSY)
            try:
                frame = parse_long_frame(answer)
            except MeterError as error:
                fault = error.fault if answer else fault
                continue
            if frame.is_reply and address in (frame.address, SELECTED, ANY_METER):
                return parse_telegram(frame)
            fault = Fault.GARBLED
        raise MeterError(fault)

    async def read(self, address: int | str) -> list[Telegram]:
        """Reset or select one meter, then read all of its telegrams."""
        target = await self._start(address)
        first = await self.request(target)
        if isinstance(address, str) and not fits_mask(first.secondary_address or address, address):
            raise MeterError(Fault.OTHER_METER)
        return await self.read_on(target, first)

    async def read_on(self, address: int, first: Telegram) -> list[Telegram]:
        """Fetch the telegrams that follow the first."""
        telegrams = [first]
        while telegrams[-1].user_data.more_follows and len(telegrams) < _MAX_TELEGRAMS:
            telegram = await self.request(address, fcb=len(telegrams) % 2 == 0)
            if len({each.serial for each in (*telegrams, telegram)} - {None}) > 1:
                raise MeterError(Fault.OTHER_METER)
            if _shape(telegram) in map(_shape, telegrams):
                break
            telegrams.append(telegram)
        return telegrams

    async def hear_unasked(self, first: Telegram, silence: float) -> list[Telegram]:
        """Return the telegrams that a meter sends after its reply by itself, until it is silent."""
        heard, line = bytearray(self._after_reply), self._line
        while len(heard) < _MOST_UNASKED_BYTES and (
            data := await line.read(silence + line.delay(MAX_FRAME_BYTES))
        ):
            heard += data
        telegrams, at = [], heard.find(LONG_START)
        while at >= 0:
            size = long_frame_size(bytes(heard[at : at + 4])) or 1
            # Nothing repeats a damaged telegram, and the first has the present values.
            with suppress(MeterError):
                telegrams.append(parse_telegram(parse_long_frame(bytes(heard[at : at + size]))))
                at += size - 1
            at = heard.find(LONG_START, at + 1)
        return [each for each in telegrams if each.serial in (first.serial, None)]

    async def _start(self, address: int | str) -> int:
        if isinstance(address, int):
            # Without this reset the meter would repeat its last telegram. Some never acknowledge
            # it.
            for _ in range(_TRIES):
                if await self.ask(short_frame(SND_NKE, address)) == ACKNOWLEDGE:
                    break
            return address
        for _ in range(_TRIES):
            if await self.select(address):
                return SELECTED
        raise MeterError(Fault.SILENCE)


def is_damage(error: MeterError) -> bool:
    """Return whether an error means corruption in transit, as opposed to a meter's refusal."""
    return error.fault in (Fault.GARBLED, Fault.CUT_SHORT, Fault.BAD_CHECKSUM)


def _shape(telegram: Telegram) -> object:
    data = telegram.user_data
    return data.tail if telegram.is_makers_own else [record.address for record in data.records]
