"""Reads registers and load profiles in programming mode. No write command is implemented.

A session has these steps:
- Entering: after the sign-on, `enter` requests programming mode and waits for the meter's prompt.
  The prompt reveals the checksum rule and whether the line echoes. The password, if any, is next.
- Open: each command gets one response. A bad checksum is answered with NAK, a NAK from the meter
  repeats a read command (`_TRIES` attempts each), and a partial block is answered with ACK.
- Ended: by a break frame from either side, or by the meter's inactivity timeout. This module only
  builds the break frame (`farewell`); `Port` sends it.
"""

import re
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from ..formats.text.frames import (
    ACK,
    EOT,
    MAX_BLOCK_BYTES,
    MAX_LINE_BYTES,
    NAK,
    SOH,
    STX,
    Identification,
    framed,
    rules_met,
)
from ..model.connection import Checksum
from ..model.errors import PORT_FAULTS, BreakError, Fault, MeterError, UnansweredError
from .session import SILENCE_SECONDS, Session

_TRIES = 3
_REGISTER_BYTES = 256
# A meter searches its memory before it responds to a profile request.
_SEARCH_SECONDS = 6
_REPLY = re.compile(rb"([\x06\x15])|([\x01\x02])(?:([^\x03\x04]*[\x03\x04])(.))?", re.DOTALL)
_END = re.compile(rb"[\x03\x04\x06\x15]")
_ERROR = re.compile(r"[^(]*\(ER[^)]*\)\s*", re.IGNORECASE)


class Command(StrEnum):
    """The only commands that this library sends in programming mode."""

    PASSWORD = "P1"  # noqa: S105
    READ = "R1"
    READ_FORMATTED = "R2"
    READ_BY_OBIS = "R5"
    READ_IN_BLOCKS = "R6"
    BREAK = "B0"


class Kind(Enum):
    """The type of a message from the meter."""

    ACK = auto()
    NAK = auto()
    DATA = auto()
    PARTIAL = auto()
    PROMPT = auto()
    BREAK = auto()


@dataclass(frozen=True, slots=True)
class Reply:
    """One message from the meter, and the checksum rules under which it is valid."""

    kind: Kind
    text: str = ""
    rules: frozenset[Checksum] = frozenset(Checksum)


def command_frame(command: Command, data: str | None, rule: Checksum) -> bytes:
    """Build a command."""
    body = command.encode() + (b"" if data is None else STX + data.encode("ascii"))
    return framed(body, rule, start=SOH)


def parse_reply(data: bytes) -> Reply | None:
    """Return the first message in the data, or None while it is incomplete."""
    match = _REPLY.search(data)
    if match and match[1]:
        return Reply(Kind.ACK if match[1] == ACK else Kind.NAK)
    if not match or not match[3]:
        return None
    start, body, check = match[2], match[3], match[4][0]
    if start == SOH:
        kind = Kind.PROMPT if body.startswith(b"P0") else Kind.BREAK
    else:
        kind = Kind.PARTIAL if body.endswith(EOT) else Kind.DATA
    return Reply(kind, body[:-1].decode("latin-1"), rules_met(body, check))


class Programming:
    """A session in programming mode."""

    def __init__(self, session: Session, meter: Identification, rule: Checksum) -> None:
        """Continue a session that has signed on. `rule` is the expected checksum rule."""
        self.session = session
        self.meter = meter
        self.rule = rule
        self.echoes = False
        self._is_long = False
        # The escape @ marks the German command set, which has R5 only.
        commands = [Command.READ, Command.READ_BY_OBIS]
        self.commands = commands[::-1] if "@" in meter.escapes else commands

    @property
    def farewell(self) -> bytes:
        """The break frame that ends the session."""
        return self.session.encode(command_frame(Command.BREAK, None, self.rule))

    async def enter(self, password: str | None, *, is_proven: bool) -> None:
        """Request programming mode, and send the password if there is one.

        `is_proven` means that the meter has accepted this password before. No answer to
        another password raises `UnansweredError`, since some meters refuse by silence.
        """
        option = await self.session.agree(self.meter, "1")
        prompt = await self._receive(option, learn_echo=True)
        if prompt.kind is not Kind.PROMPT:
            raise MeterError(Fault.REFUSED)
        if not prompt.rules:
            raise MeterError(Fault.BAD_CHECKSUM)
        if self.rule not in prompt.rules:
            (self.rule,) = prompt.rules
        if password is None:
            return
        try:
            reply = await self._say(command_frame(Command.PASSWORD, f"({password})", self.rule))
        except MeterError as error:
            if is_proven or not password or error.fault in PORT_FAULTS:
                raise
            raise UnansweredError(error.fault) from error
        if reply.kind is not Kind.ACK:
            raise MeterError(Fault.WRONG_PASSWORD if password else Fault.REFUSED)

    async def read(self, address: str) -> str | None:
        """Return the data lines of one register, or None if the meter refuses the request."""
        for command in self.commands:
            if text := await self._read_with(command, address):
                self.commands = [command]
                return address.partition("(")[0] + text if text.startswith("(") else text
        return None

    async def read_long(self, command: Command, request: str) -> str | None:
        """Send a request whose response may be slow and large. Return None if it is refused."""
        self._is_long = True
        try:
            return await self._read_with(command, request)
        finally:
            self._is_long = False

    async def _read_with(self, command: Command, address: str) -> str | None:
        frame = command_frame(command, address if "(" in address else f"{address}()", self.rule)
        # NAK requests a retry, although some meters use it for "unknown command".
        for _ in range(_TRIES):
            if (reply := await self._say(frame)).kind is not Kind.NAK:
                break
        text = reply.text
        while reply.kind is Kind.PARTIAL:
            reply = await self._say(ACK)
            text += reply.text
            if len(text) > MAX_BLOCK_BYTES or not reply.text:
                raise MeterError(Fault.TOO_LONG if reply.text else Fault.CUT_SHORT)
        if reply.kind is Kind.BREAK:
            raise BreakError(Fault.CUT_SHORT)
        is_value = reply.kind is Kind.DATA and not _ERROR.fullmatch(text)
        return text.strip() if is_value else None

    async def _say(self, message: bytes) -> Reply:
        last_text = None
        for _ in range(_TRIES):
            await self.session.answer(message, self.meter)
            reply = await self._receive(message)
            # Two parity errors can keep an XOR right, so a reply with a NUL has to repeat.
            if self.rule in reply.rules and ("\0" not in reply.text or reply.text == last_text):
                return reply
            message, last_text = NAK, reply.text
        raise MeterError(Fault.BAD_CHECKSUM)

    async def _receive(self, sent: bytes, *, learn_echo: bool = False) -> Reply:
        # An echoed ACK or NAK looks like the meter's own, so the echo is skipped by its length.
        heard, limit = bytearray(), MAX_BLOCK_BYTES if self._is_long else MAX_LINE_BYTES
        wait = (_SEARCH_SECONDS, limit) if self._is_long else (SILENCE_SECONDS, _REGISTER_BYTES)
        while data := await self.session.read(*wait):
            heard += data
            if learn_echo:
                self.echoes = heard.startswith(sent[:2]) or sent.startswith(heard)
            # Parsing a long response again after every chunk would take quadratic time.
            may_end = len(heard) < _REGISTER_BYTES or _END.search(heard[-len(data) - 1 :])
            if may_end and (reply := parse_reply(bytes(heard[len(sent) * self.echoes :]))):
                return reply
            if len(heard) > limit:
                raise MeterError(Fault.TOO_LONG)
        raise MeterError(Fault.NO_DATA if learn_echo else Fault.CUT_SHORT)
