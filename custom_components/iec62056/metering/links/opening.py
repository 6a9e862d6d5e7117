"""Opens a transport with serialx, and names the reason where that fails."""

import asyncio
import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import serialx
from serialx.common import UnknownUriScheme
from serialx.platforms.serial_rfc2217 import RFC2217SerialTransport
from serialx.platforms.serial_rfc2217.types import (
    Rfc2217Command,
    SetControlCmd,
    SetLinestateMaskCmd,
    SetModemstateMaskCmd,
)

from ..model.connection import Framing
from ..model.errors import Fault, MeterError, PortBusyError
from .holders import holder_of
from .link import LOCAL, link_of

_LOGGER = logging.getLogger(__name__)

PORT_TIMEOUT = 10.0
FRAMINGS: dict[Framing, dict[str, Any]] = {
    Framing.SEVEN_EVEN: {"byte_size": 7, "parity": serialx.Parity.EVEN},
    Framing.EIGHT_NONE: {"byte_size": 8, "parity": serialx.Parity.NONE},
    Framing.EIGHT_EVEN: {"byte_size": 8, "parity": serialx.Parity.EVEN},
}
_HUNG_UP = (errno.EIO, errno.ECONNRESET, errno.EPIPE)
_OPEN_FAULTS = {
    errno.ENOENT: Fault.PORT_MISSING,
    errno.ENODEV: Fault.PORT_MISSING,
    errno.ENXIO: Fault.PORT_MISSING,
    errno.EIO: Fault.PORT_MISSING,
    errno.EBUSY: Fault.PORT_BUSY,
    errno.EACCES: Fault.PORT_DENIED,
    errno.EPERM: Fault.PORT_DENIED,
}


class _Rfc2217Transport(RFC2217SerialTransport):
    """Waits only for the acknowledgements that matter. ser2net 4.3 never sends the others."""

    async def _send_and_wait(self, cmd: Rfc2217Command) -> Rfc2217Command:
        if isinstance(cmd, SetModemstateMaskCmd | SetLinestateMaskCmd | SetControlCmd):
            self._send_command(cmd)
            return cmd
        return await super()._send_and_wait(cmd)


async def open_transport(
    protocol: asyncio.Protocol, device: str, baud_rate: int, framing: Framing
) -> serialx.BaseSerialTransport:
    """Open a path or a URL."""
    # Opening alone would change the rate under its other user.
    if link_of(device) is LOCAL and (holder := await asyncio.to_thread(holder_of, device)):
        raise PortBusyError(holder)
    try:
        async with asyncio.timeout(PORT_TIMEOUT):
            return await _connect(protocol, device, baud_rate, framing)
    # Each backend has exceptions of its own, and their texts may hold a URL with a key.
    except Exception as error:  # noqa: BLE001
        _LOGGER.debug("Opening the port raised %s", type(error).__name__)
        raise MeterError(_open_fault(device, error)) from None


async def raise_pins(transport: serialx.BaseSerialTransport, device: str) -> None:
    """Raise DTR and RTS where serialx does not. They power some heads and start some P1 ports."""
    if device.startswith("esphome"):
        # A proxy without such pins may refuse, and works all the same.
        with suppress(Exception):
            async with asyncio.timeout(PORT_TIMEOUT):
                await transport.set_modem_pins(dtr=True, rts=True)


async def _connect(
    protocol: asyncio.Protocol, device: str, baud_rate: int, framing: Framing
) -> serialx.BaseSerialTransport:
    loop = asyncio.get_running_loop()
    connect = partial(serialx.create_serial_connection, loop, lambda: protocol, device, baud_rate)
    if device.startswith("rfc2217://"):
        connect = partial(connect, transport_cls=_Rfc2217Transport)
    with ignoring_unkept_framing():
        return (await connect(**FRAMINGS[framing]))[0]
    return (await connect())[0]


@contextmanager
def ignoring_unkept_framing() -> Iterator[None]:
    """Accept a virtual port, which has no parity. Debian's C library reports that as EINVAL."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise


def _open_fault(device: str, error: Exception) -> Fault:
    number = getattr(error, "errno", 0)
    if isinstance(error, UnknownUriScheme | ValueError):
        return Fault.PORT_INVALID
    if link_of(device) is not LOCAL:
        # ser2net accepts a second client, and hangs up before RFC 2217 is agreed on.
        was_sent_away = device.startswith("rfc2217://") and number in _HUNG_UP
        return Fault.PORT_BUSY if number == errno.EBUSY or was_sent_away else Fault.PORT_UNREACHABLE
    return _OPEN_FAULTS.get(number, Fault.PORT_INVALID)
