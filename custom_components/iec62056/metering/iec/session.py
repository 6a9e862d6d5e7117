"""One session with a meter in mode A, B or C: sign-on, baud rate negotiation and readout."""

import re

from ..formats.text.dialects import selection_for
from ..formats.text.frames import (
    ACK,
    EVEN_PARITY,
    IDENTIFICATION,
    MAX_BLOCK_BYTES,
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
from ..model.connection import Checksum, Connection, Framing, RateChange, WakeUp
from ..model.errors import Fault, MeterError

FIRST_RATE = 300
# The standard allows 1.5 s before a response and between two characters.
SILENCE_SECONDS = 1.7
# A meter that has missed the option message starts its readout anyway after up to 2.2 s.
_DATA_SECONDS = 2.5
_SELECTION_SECONDS = 1.0
_BCC_SECONDS = 0.3
_MARGIN_SECONDS = 0.05
_QUIET_SECONDS = 0.2
_NEVER_QUIET_SECONDS = 5.0
_WAKE_UP_SECONDS = 2.2
_WAKE_UP_PAUSE_SECONDS = 1.5
# Message lengths, for timeouts on a buffering link. In modes A and B the data directly follows the
# identification, so a bridge may fill a whole packet before it forwards anything.
_LINE_BYTES = 80
_FIRST_PACKET_BYTES = 420
_BCC_BYTES = 2
# After a failed read the meter still sends its whole readout, which takes minutes at 300 Bd.
LONGEST_READOUT_SECONDS = 360


def line_settings(connection: Connection) -> tuple[int, Framing]:
    """Return the baud rate and framing with which every session starts."""
    return connection.baud_rate or FIRST_RATE, connection.framing or Framing.SEVEN_EVEN


class Session:
    """The steps of IEC 62056-21, on a line that the caller has locked with `Port.turn`."""

    def __init__(self, line: Line, connection: Connection) -> None:
        """Prepare a session on this line with these settings."""
        self.line = line
        self.selected_address: str | None = None
        self.connection = connection
        # Whether the identification arrived slowly enough to have been sent at 300 Bd.
        self.may_be_at_first_rate = False
        self.sees_parity = False
        self._unparsed = b""

    def encode(self, message: bytes) -> bytes:
        """Add the parity bit where an 8N1 port or bridge does not."""
        is_ours = self.line.framing is Framing.EIGHT_NONE
        return message.translate(EVEN_PARITY) if is_ours else message

    async def answer(self, message: bytes, meter: Identification) -> None:
        """Send a message once the meter's reaction time has passed."""
        await self.line.sleep_until(self.line.last_received + meter.reaction_seconds)
        self.line.write(self.encode(message))

    async def read(self, silence: float, longest: int = MAX_BLOCK_BYTES) -> bytes:
        """Return received bytes, or empty bytes after `silence` seconds plus the link's delay.

        `longest` is the longest message expected. If the parity bit is visible in the data, a
        character with a parity error becomes NUL.
        """
        data = await self.line.read(silence + self.line.delay(longest))
        return data.translate(PARITY_CHECKED if self.sees_parity else SEVEN_BITS)

    async def sign_on(
        self, known: Identification | None = None, table: str = "?"
    ) -> Identification:
        """Request the meter's identification. `known` is its earlier identification, if any.

        `table` selects the readout, where a dialect has more than one.
        """
        if not await self.line.settle(_QUIET_SECONDS, _NEVER_QUIET_SECONDS):
            raise MeterError(Fault.GARBLED)
        await self._wake_up()
        address = self.connection.address or ""
        if selection := selection_for(address):
            message = selection.message.format(address)
            named = await self._ask(message, selection.answer, _SELECTION_SECONDS, _LINE_BYTES)
            self.selected_address, address = named[1].decode(), ""
            await self.line.sleep_until(self.line.last_received + _QUIET_SECONDS)
        longest = _LINE_BYTES if known and known.is_mode_c else _FIRST_PACKET_BYTES
        match = await self._ask(f"/{table}{address}!\r\n", IDENTIFICATION, SILENCE_SECONDS, longest)
        spent = self.line.last_received - self.line.sent_until
        self.may_be_at_first_rate = spent >= len(match[0]) * 10 / FIRST_RATE
        self._unparsed = match.string[match.end() :]
        return Identification.from_match(match)

    async def agree(self, meter: Identification, mode: str) -> bytes:
        """Negotiate the baud rate and, in mode C, select `mode` (a readout or programming).

        Return the option message that was sent, which is empty in modes A and B.
        """
        rate, option = MODE_B_RATES.get(meter.offer, self.line.baud_rate), b""
        if meter.is_mode_c:
            choice = self.connection.option[1] if self.connection.option else meter.offer
            choice = choice if choice in MODE_C_RATES else "0"
            rate, self._unparsed = MODE_C_RATES[choice], b""
            option = ACK + f"0{choice}{mode}\r\n".encode()
            if self.line.link.latency:  # An option message that is too early is lost.
                await self.line.sleep_until(
                    self.line.last_received + meter.reaction_seconds + _MARGIN_SECONDS
                )
            await self.answer(option, meter)
        if self.connection.rate_change is not RateChange.STAY:
            await self.line.switch_rate(rate, self._switch_delay(meter) if option else 0)
        return option

    async def receive_block(self) -> Block:
        """Receive the readout. Only silence times out: at 300 Bd it can take minutes."""
        parser = BlockParser(verifies=self.connection.checksum is not Checksum.NONE)
        data = self._unparsed or await self.read(_DATA_SECONDS)
        while data:
            if block := parser.feed(data):
                return block
            if parser.is_complete_without_bcc:
                data = await self.read(_BCC_SECONDS, _BCC_BYTES)
            else:
                data = await self.read(_DATA_SECONDS)
        return parser.finish()

    def _switch_delay(self, meter: Identification) -> float:
        if self.connection.switch_delay is not None:
            return self.connection.switch_delay / 1000
        # The switch must happen within one reaction time, and the link's jitter uses part of that.
        return min(self.line.link.jitter, meter.reaction_seconds / 2)

    async def _wake_up(self) -> None:
        if not self.connection.needs_waking:
            return
        self.line.write(bytes(round(_WAKE_UP_SECONDS / self.line.seconds(1))))
        if self.connection.wake_up is WakeUp.STANDARD:
            await self.line.sleep_until(self.line.sent_until + _WAKE_UP_PAUSE_SECONDS)
            await self.line.settle(0, 0)

    async def _ask(
        self, message: str, pattern: re.Pattern[bytes], silence: float, longest: int
    ) -> re.Match[bytes]:
        request, parser, raw = message.encode("ascii"), AnswerParser(pattern), b""
        self.line.write(self.encode(request))
        while data := await self.line.read(silence + self.line.delay(longest)):
            raw += data
            if match := parser.feed(data):
                self.sees_parity = not raw[match.start() : match.end()].isascii()
                return match
        if not raw:
            raise MeterError(Fault.SILENCE)
        is_echo = parser.heard.strip(b"\0") == request
        raise MeterError(Fault.ECHO_ONLY if is_echo else Fault.GARBLED)
