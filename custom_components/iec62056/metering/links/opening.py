"""Opens a transport with serialx, and names the reason if that fails."""

import asyncio
import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import serialx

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
_SCHEME_NEEDS = {
    "esphome": "An ESPHome proxy needs another package. Run: pip install 'serialx[esphome]'",
    "esphome-hass": "This URL works only in Home Assistant. Use esphome://HOST/?port_name=NAME.",
}
_NO_SUCH_PROXY = (
    "The ESPHome device has no serial proxy of this name. Set port_name in the URL to the name in "
    "its YAML."
)
_WRONG_API_KEY = (
    "The ESPHome device needs its API encryption key. Add &key=KEY to the URL, with each + as %2B."
)
_HUNG_UP = (errno.EIO, errno.ECONNRESET, errno.EPIPE)
_OPEN_FAULTS = {
    errno.ENOENT: Fault.PORT_MISSING,
    errno.ENODEV: Fault.PORT_MISSING,
    errno.ENXIO: Fault.PORT_MISSING,
    errno.EIO: Fault.PORT_MISSING,
    # A USB adapter that has stopped answering.
    errno.EPIPE: Fault.PORT_LOST,
    errno.EPROTO: Fault.PORT_LOST,
    errno.ETIMEDOUT: Fault.PORT_LOST,
    errno.EBUSY: Fault.PORT_BUSY,
    errno.EACCES: Fault.PORT_DENIED,
    errno.EPERM: Fault.PORT_DENIED,
}


async def open_transport(
    protocol: asyncio.Protocol, device: str, baud_rate: int, framing: Framing
) -> serialx.BaseSerialTransport:
    """Open a path or a URL."""
    # Merely opening the port would change the baud rate for the program that has it.
    if link_of(device) is LOCAL and (holder := await asyncio.to_thread(holder_of, device)):
        raise PortBusyError(holder)
    options = await asyncio.to_thread(_rfc2217_options) if device.startswith("rfc2217://") else {}
    loop = asyncio.get_running_loop()
    connect = partial(
        serialx.create_serial_connection, loop, lambda: protocol, device, baud_rate, **options
    )
    try:
        async with asyncio.timeout(PORT_TIMEOUT):
            with ignoring_unkept_framing():
                return (await connect(**FRAMINGS[framing]))[0]
            return (await connect())[0]
    # Each backend has exceptions of its own, and their texts may hold a URL with a key.
    except Exception as error:  # noqa: BLE001
        _LOGGER.debug("Opening the port raised %s", type(error).__name__)
        raise _proxy_error(device, error) or MeterError(_open_fault(device, error)) from None


async def raise_pins(transport: serialx.BaseSerialTransport, device: str) -> None:
    """Raise DTR and RTS where serialx does not. They power some heads and start some P1 ports."""
    if device.startswith("esphome"):
        # A proxy refuses the whole request if it lacks one pin. It works without any, too.
        with suppress(TimeoutError):
            async with asyncio.timeout(PORT_TIMEOUT):
                for dtr, rts in ((True, True), (False, True), (True, False)):
                    with suppress(Exception):
                        await transport.set_modem_pins(dtr=dtr, rts=rts)
                        return


def _rfc2217_options() -> dict[str, Any]:
    try:
        from .rfc2217 import Rfc2217Transport  # noqa: PLC0415 (other links must not depend on it)
    except ImportError as error:
        _LOGGER.debug("RFC 2217 is not available: %s", error)
        raise MeterError(Fault.PORT_UNSUPPORTED) from None
    return {"transport_cls": Rfc2217Transport}


@contextmanager
def ignoring_unkept_framing() -> Iterator[None]:
    """Accept a virtual port, which has no parity. Debian's C library reports that as EINVAL."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise


def _proxy_error(device: str, error: Exception) -> MeterError | None:
    """Name the reasons of an ESPHome proxy that the fault's own message would not name."""
    scheme = device.partition("://")[0]
    if scheme not in _SCHEME_NEEDS:
        return None
    if _is_unknown_scheme(error):
        return MeterError(Fault.PORT_UNSUPPORTED, _SCHEME_NEEDS[scheme])
    # serialx has no classes for these two.
    if "does not exist" in str(error) or "port name" in str(error):
        return MeterError(Fault.PORT_MISSING, _NO_SUCH_PROXY)
    if "Encryption" in type(error.__cause__).__name__:
        return MeterError(Fault.PORT_UNREACHABLE, _WRONG_API_KEY)
    return None


def _is_unknown_scheme(error: Exception) -> bool:
    return type(error).__name__ == "UnknownUriScheme"  # serialx does not export that class.


def _open_fault(device: str, error: Exception) -> Fault:
    number = getattr(error, "errno", 0)
    if isinstance(error, ValueError) or _is_unknown_scheme(error):
        return Fault.PORT_INVALID
    if link_of(device) is not LOCAL:
        # ser2net accepts a second client, and hangs up before RFC 2217 is agreed on.
        was_sent_away = device.startswith("rfc2217://") and number in _HUNG_UP
        return Fault.PORT_BUSY if number == errno.EBUSY or was_sent_away else Fault.PORT_UNREACHABLE
    return _OPEN_FAULTS.get(number, Fault.PORT_INVALID)
