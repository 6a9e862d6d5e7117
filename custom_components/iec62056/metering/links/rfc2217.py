"""RFC 2217 as ser2net speaks it. This is the only module that uses internal names of serialx."""

from serialx.platforms.serial_rfc2217 import RFC2217SerialTransport
from serialx.platforms.serial_rfc2217.types import (
    Rfc2217Command,
    SetControlCmd,
    SetLinestateMaskCmd,
    SetModemstateMaskCmd,
)

if not all(hasattr(RFC2217SerialTransport, name) for name in ("_send_and_wait", "_send_command")):
    raise ImportError("The RFC 2217 transport of serialx has changed")


class Rfc2217Transport(RFC2217SerialTransport):
    """Waits only for the acknowledgements that matter. ser2net 4.3 never sends the others."""

    async def _send_and_wait(self, cmd: Rfc2217Command) -> Rfc2217Command:
        if isinstance(cmd, SetModemstateMaskCmd | SetLinestateMaskCmd | SetControlCmd):
            self._send_command(cmd)
            return cmd
        return await super()._send_and_wait(cmd)
