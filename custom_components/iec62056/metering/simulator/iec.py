"""Simulated IEC 62056-21 meters that answer in mode A, B or C."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..formats.text.frames import (
    ACK,
    EOT,
    ETX,
    EVEN_PARITY,
    MODE_B_RATES,
    MODE_C_RATES,
    NAK,
    SEVEN_BITS,
    SOH,
    framed,
)
from ..model.connection import Checksum
from .profile import Profile
from .wire import GARBLED, Wire

_COMMAND = re.compile(rb"\x01(..)(?:\x02([^(]*)\((.*)\))?\x03.", re.DOTALL)


@dataclass(kw_only=True)
class IecMeter:
    """The data and behaviour of one simulated meter. Its identification determines the mode."""

    identification: str
    lines: Callable[[], list[str]]
    address: str = ""
    selected_by: str = ""
    mode: str = "0"
    reaction: float | None = None
    checksum: Checksum = Checksum.XOR
    needs_option: bool = False
    read_command: str = ""
    commands: dict[str, str] = field(default_factory=dict)
    password: str | None = None
    profile: Profile | None = None
    # Alternative readouts, by the last option character.
    other_lines: dict[str, list[str]] = field(default_factory=dict)
    # Further readouts, by the character that replaces the ? of the request.
    tables: dict[str, list[str]] = field(default_factory=dict)
    partial_bytes: int = 4096
    session_seconds: float = 60
    readouts: int = 0
    received: list[str] = field(default_factory=list)

    @property
    def least_reaction(self) -> float:
        """The minimum reaction time in seconds that the standard sets for both sides."""
        return 0.02 if self.identification[3].islower() else 0.2

    def readout(self, mode: str = "") -> bytes:
        """Return the data block."""
        lines = self.other_lines.get(mode) or self.lines()
        body = "".join(f"{line}\r\n" for line in [*lines, "!"]).encode("latin-1")
        return body if self.checksum is Checksum.NONE else framed(body, self.checksum)


@dataclass
class IecLine:
    """An optical port, or an RS-485 line with several meters."""

    wire: Wire
    meters: list[IecMeter]
    baud_rate: int = 300
    fixed_rate: bool = False
    behind_8n1_bridge: bool = False
    asleep: bool = False
    _selected: IecMeter | None = None
    _awake_until: float = 0.0

    async def serve(self) -> None:
        """Answer for ever."""
        while True:
            text = await self._hear(self.baud_rate, None) or b""
            now = asyncio.get_running_loop().time()
            if text.count(0) * 10 / self.baud_rate >= 2:
                self._awake_until = now + 3
            if named := re.search(rb"/A([\d.]+)\r\n", text):
                await self._select(named[1].decode())
            request = re.search(rb"/([?\d])(.*)!\r\n", text)
            if request and (not self.asleep or now < self._awake_until):
                await self._answer(request[2].decode(), request[1].decode())

    async def _select(self, number: str) -> None:
        named = (
            m for m in self.meters if m.selected_by and number in (m.selected_by, "000.0000000")
        )
        self._selected = meter = next(named, None)
        if meter:
            await self._say(meter, f"/g{meter.selected_by}\r\n".encode(), self.baud_rate)

    async def _answer(self, address: str, table: str) -> None:
        meters = [
            meter
            for meter in self.meters
            if address in ("", meter.address) and (not meter.selected_by or meter is self._selected)
        ]
        self._selected = None
        if len(meters) > 1:
            await self._say(meters[0], b"/" + GARBLED * 12, self.baud_rate)
        elif meters and table == "?":
            await self._converse(meters[0])
        elif meters and (lines := meters[0].tables.get(table)):
            await self._converse(replace(meters[0], lines=lambda: lines))

    async def _converse(self, meter: IecMeter) -> None:
        await self._say(meter, f"{meter.identification}\r\n".encode(), self.baud_rate)
        offer, mode = meter.identification[4], meter.mode
        rate = MODE_B_RATES.get(offer, self.baud_rate)
        if offer in MODE_C_RATES:
            text = await self._hear(self.baud_rate, 2.0, not_before=meter.least_reaction)
            if option := re.fullmatch(r"\x060(.)(.)\r\n", (text or b"").decode()):
                rate, mode = MODE_C_RATES[offer] if option[1] == offer else rate, option[2]
            elif meter.needs_option:
                return
        rate = self.baud_rate if self.fixed_rate else rate
        if mode == "1" and meter.read_command:
            await self._program(meter, rate)
        elif mode == meter.mode or mode in meter.other_lines:
            meter.readouts += 1
            await self._say(meter, meter.readout(mode), rate)

    async def _program(self, meter: IecMeter, rate: int) -> None:
        queue = [framed(b"P0\x02(0000)", meter.checksum, start=SOH)]
        unlocked = meter.password is None
        while True:
            await self._say(meter, queue[0], rate)
            text = await self._hear(rate, meter.session_seconds, not_before=meter.least_reaction)
            if text == ACK and queue[1:]:
                del queue[0]
            elif text != NAK:
                if not (command := _COMMAND.fullmatch(text or b"")):
                    return
                name, address, given = (part.decode() for part in command.groups(b""))
                meter.received.append(f"{name} {address or given}".strip())
                if name == "B0":
                    return
                if text != framed(command[0][1:-2], meter.checksum, start=SOH):
                    queue = [NAK]
                elif name == "P1":
                    unlocked = given == meter.password
                    queue = [ACK if unlocked else NAK]
                elif (
                    unlocked
                    and meter.profile
                    and (rows := meter.profile.answer(name, address, given))
                ):
                    queue = _blocks(meter, rows, meter.partial_bytes if name == "R6" else len(rows))
                else:
                    is_allowed = unlocked and name == meter.read_command
                    queue = _register(meter, address) if is_allowed else [NAK]

    async def _hear(self, rate: int, seconds: float | None, not_before: float = 0) -> bytes | None:
        ready = asyncio.get_running_loop().time() + not_before - 0.005
        if (heard := await self.wire.receive(seconds)) is None:
            return None
        is_sound = not self.behind_8n1_bridge or heard.data == heard.data.translate(EVEN_PARITY)
        fits = heard.baud_rate == rate or self.wire.reader_rate is None
        if not (fits and is_sound) or (not_before and heard.start < ready):
            return GARBLED
        return heard.data.translate(SEVEN_BITS)

    async def _say(self, meter: IecMeter, data: bytes, rate: int) -> None:
        await asyncio.sleep(meter.reaction or meter.least_reaction)
        await self.wire.send(data.translate(EVEN_PARITY) if self.behind_8n1_bridge else data, rate)


def _register(meter: IecMeter, address: str) -> list[bytes]:
    address = meter.commands.get(address, "?") if meter.commands else address
    lines = [line for line in meter.lines() if line.startswith(f"{address}(")]
    return _blocks(meter, "\r\n".join(lines) or "(ERROR)", meter.partial_bytes)


def _blocks(meter: IecMeter, answer: str, size: int) -> list[bytes]:
    text = answer.encode("latin-1")
    return [
        framed(text[at : at + size], meter.checksum, end=EOT if at + size < len(text) else ETX)
        for at in range(0, len(text), size)
    ]
