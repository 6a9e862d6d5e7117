"""One conversation with a meter in mode A, B or C."""

import re

from ..formats.text.dialects import selection_for
from ..formats.text.frames import (
    ACK,
    EVEN_PARITY,
    IDENTIFICATION,
    MODE_B_RATES,
    MODE_C_RATES,
    PARITY_CHECKED,
    SEVEN_BITS,
    AnswerParser,
    Block,
    BlockParser,
    Identification,
)
from ..links.line import Line
from ..model.connection import Connection, Framing, RateChange, WakeUp
from ..model.errors import Fault, MeterError

FIRST_RATE = 300
# The standard allows 1.5 s for a reaction and between two characters.
SILENCE_SECONDS = 1.7
# A meter that has missed our option message starts on its own after up to 2.2 s.
_DATA_SECONDS = 2.5
_SELECTION_SECONDS = 1.0
_BCC_SECONDS = 0.3
_QUIET_SECONDS = 0.2
_NEVER_QUIET_SECONDS = 5.0
_WAKE_UP_SECONDS = 2.2
_WAKE_UP_PAUSE_SECONDS = 1.5
# Covers a USB adapter's latency, and leaves most of a 20 ms meter's window.
_SWITCH_DELAY_MS = 4


def line_settings(connection: Connection) -> tuple[int, Framing]:
    """Return the settings with which every conversation starts."""
    return connection.baud_rate or FIRST_RATE, connection.framing or Framing.SEVEN_EVEN


class Session:
    """The steps of IEC 62056-21 on a line that is ours for now."""

    def __init__(self, line: Line, connection: Connection) -> None:
        """Talk on this line with these settings."""
        self.line = line
        self.selected_address: str | None = None
        self._connection = connection
        self._unparsed = b""
        self._sees_parity = False

    def encode(self, message: bytes) -> bytes:
        """Add the parity bit where an 8N1 port or bridge does not."""
        is_ours = self.line.framing is Framing.EIGHT_NONE
        return message.translate(EVEN_PARITY) if is_ours else message

    async def answer(self, message: bytes, meter: Identification) -> None:
        """Send once the meter is ready to listen."""
        await self.line.sleep_until(self.line.last_received + meter.reaction_seconds)
        self.line.write(self.encode(message))

    async def read(self, silence: float) -> bytes:
        """Receive. Where the parity bit is visible, a character that fails it becomes NUL."""
        data = await self.line.read(silence + self.line.latency)
        return data.translate(PARITY_CHECKED if self._sees_parity else SEVEN_BITS)

    async def sign_on(self) -> Identification:
        """Ask who is there."""
        if not await self.line.settle(_QUIET_SECONDS, _NEVER_QUIET_SECONDS):
            raise MeterError(Fault.GARBLED)
        await self._wake_up()
        address = self._connection.address or ""
        if selection := selection_for(address):
            message = selection.message.format(address)
            named = await self._ask(message, selection.answer, _SELECTION_SECONDS)
            self.selected_address, address = named[1].decode(), ""
            await self.line.sleep_until(self.line.last_received + _QUIET_SECONDS)
        match = await self._ask(f"/?{address}!\r\n", IDENTIFICATION, SILENCE_SECONDS)
        self._unparsed = match.string[match.end() :]
        return Identification.from_match(match)

    async def agree(self, meter: Identification, mode: str) -> bytes:
        """Agree on the rate and, in mode C, on what is to come. Return what was sent."""
        rate, option = MODE_B_RATES.get(meter.offer, self.line.baud_rate), b""
        if meter.is_mode_c:
            choice = self._connection.option[1] if self._connection.option else meter.offer
            choice = choice if choice in MODE_C_RATES else "0"
            rate, self._unparsed = MODE_C_RATES[choice], b""
            option = ACK + f"0{choice}{mode}\r\n".encode()
            await self.answer(option, meter)
        if self._connection.rate_change is not RateChange.STAY:
            delay = self._connection.switch_delay
            await self.line.switch_rate(rate, (_SWITCH_DELAY_MS if delay is None else delay) / 1000)
        return option

    async def receive_block(self) -> Block:
        """Receive the readout. Only silence times out: at 300 Bd it can take minutes."""
        parser, silence = BlockParser(), _DATA_SECONDS
        data = self._unparsed or await self.read(silence)
        while data:
            if block := parser.feed(data):
                return block
            silence = _BCC_SECONDS if parser.is_complete_without_bcc else _DATA_SECONDS
            data = await self.read(silence)
        return parser.finish()

    async def _wake_up(self) -> None:
        if self._connection.wake_up in (None, WakeUp.NONE):
            return
        self.line.write(bytes(round(_WAKE_UP_SECONDS / self.line.seconds(1))))
        if self._connection.wake_up is WakeUp.STANDARD:
            await self.line.settle(_WAKE_UP_PAUSE_SECONDS, _NEVER_QUIET_SECONDS)

    async def _ask(
        self, message: str, pattern: re.Pattern[bytes], silence: float
    ) -> re.Match[bytes]:
        request, parser, raw = message.encode("ascii"), AnswerParser(pattern), b""
        self.line.write(self.encode(request))
        while data := await self.line.read(silence + self.line.latency):
            raw += data
            if match := parser.feed(data):
                self._sees_parity = not raw[match.start() : match.end()].isascii()
                return match
        if not raw:
            raise MeterError(Fault.SILENCE)
        is_echo = parser.heard.strip(b"\0") == request
        raise MeterError(Fault.ECHO_ONLY if is_echo else Fault.GARBLED)
