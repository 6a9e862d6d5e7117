"""Opens a transport with serialx, and names the reason where that fails."""

import asyncio
import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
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
from ..model.errors import Fault, MeterError
from .link import LOCAL, link_of

_LOGGER = logging.getLogger(__name__)

PORT_TIMEOUT = 10.0
FRAMINGS: dict[Framing, dict[str, Any]] = {
    Framing.SEVEN_EVEN: {"byte_size": 7, "parity": serialx.Parity.EVEN},
    Framing.EIGHT_NONE: {"byte_size": 8, "parity": serialx.Parity.NONE},
    Framing.EIGHT_EVEN: {"byte_size": 8, "parity": serialx.Parity.EVEN},
}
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
    try:
        async with asyncio.timeout(PORT_TIMEOUT):
            return await _connect(protocol, device, baud_rate, framing)
    # Each backend has exceptions of its own, and their texts may hold a URL with a key.
    except Exception as error:  # noqa: BLE001
        _LOGGER.debug("Opening the port raised %s", type(error).__name__)
        raise MeterError(_open_fault(device, error)) from None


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
    if isinstance(error, UnknownUriScheme | ValueError):
        return Fault.PORT_INVALID
    if link_of(device) is not LOCAL:
        return Fault.PORT_UNREACHABLE
    return _OPEN_FAULTS.get(getattr(error, "errno", 0), Fault.PORT_INVALID)
