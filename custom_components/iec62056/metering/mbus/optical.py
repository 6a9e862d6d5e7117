"""Reads a battery meter through a reading head. Such a meter must be woken first.

Only resets of the link and requests for data are sent. An application reset would change, for good,
which data the meter sends.
"""

from ..formats.mbus.frames import SND_NKE, short_frame
from ..links.line import Line
from ..model.connection import Connection, Framing, WakeUp
from ..model.errors import Fault, MeterError
from .master import ANY_METER, Master, line_settings, parse_address
from .telegram import Telegram

# Without a parity bit, 0x55 is an unbroken run of alternating bits.
_ALTERNATING_BITS, _WAKE_UP_SECONDS = b"\x55", 2.2
# The request must follow the wake-up after 33 to 330 bit times.
_PAUSE_BITS = 180
_REACTION_SECONDS = 0.35
# Landis+Gyr's T230 wants NULs in the same write as each request, and answers late.
_NULS, _LATE_REACTION_SECONDS = bytes(240), 3.5
_UNASKED_SECONDS, _LATE_UNASKED_SECONDS = 0.5, 1.5


async def read_telegrams(line: Line, connection: Connection, tries: int) -> list[Telegram]:
    """Wake the meter and read it. A meter may ignore the first tries after a long rest."""
    for _ in range(tries - 1):
        try:
            return await _read_once(line, connection)
        except MeterError as error:
            if error.fault is not Fault.ASLEEP:
                raise
    return await _read_once(line, connection)


async def _read_once(line: Line, connection: Connection) -> list[Telegram]:
    address = parse_address(connection.address or str(ANY_METER))
    is_standard = connection.wake_up is WakeUp.STANDARD
    if is_standard:
        await _send_alternating_bits(line, connection)
        master = Master(line, reaction=_REACTION_SECONDS)
    else:
        master = Master(line, _NULS, _LATE_REACTION_SECONDS)
    try:
        if isinstance(address, str):
            return await master.read(address)
        if is_standard:
            await master.ask(short_frame(SND_NKE, address))  # Some meters do not acknowledge it.
        first = await master.request(address, tries=2 if is_standard else 1)
    except MeterError as error:
        raise MeterError(Fault.ASLEEP) if error.fault is Fault.SILENCE else error from None
    if not first.user_data.more_follows:
        return [first]
    unasked = await master.hear_unasked(
        first, _UNASKED_SECONDS if is_standard else _LATE_UNASKED_SECONDS
    )
    return (
        await master.read_on(address, first) if is_standard and not unasked else [first, *unasked]
    )


async def _send_alternating_bits(line: Line, connection: Connection) -> None:
    baud_rate, framing = line_settings(connection)
    if not line.link.is_fixed:
        await line.configure(baud_rate, Framing.EIGHT_NONE)
    line.write(_ALTERNATING_BITS * round(_WAKE_UP_SECONDS / line.seconds(1)))
    pause = _PAUSE_BITS / baud_rate
    await line.configure(baud_rate, framing, within=pause / 2)
    await line.sleep_until(line.sent_until + pause)
    await line.settle(0, 0)  # Waiting for the end of an echo would make the pause too long.
