"""Starts Home Assistant with a resolver that knows no name.

Its own opens mDNS sockets on every interface, and would let it fetch icons and map tiles.
"""

import socket
import sys
from typing import NoReturn
from unittest.mock import patch

from aiohttp.abc import AbstractResolver
from homeassistant.__main__ import main
from homeassistant.helpers import aiohttp_client


class _Offline(AbstractResolver):
    async def resolve(self, *_: object, **__: object) -> NoReturn:
        raise socket.gaierror(socket.EAI_NONAME, "The demo stays offline")

    async def close(self) -> None:
        pass

    real_close = close


if __name__ == "__main__":
    with patch.object(aiohttp_client, "_async_make_resolver", lambda _: _Offline()):
        sys.exit(main())
