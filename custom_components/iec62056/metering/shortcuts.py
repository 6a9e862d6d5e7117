"""The two calls that most users of the library need."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import fields
from typing import Any

from .base.found import Found
from .links.port import Port
from .meter import Meter
from .model.address import path_or_device_from
from .model.connection import Connection
from .model.reading import Reading

# For this long after a search, its reading is reused instead of reading again.
_FRESH_SECONDS = 5
_FIELDS_WITHOUT_KEYWORD = {"scales", "meanings", "first_list", "is_relayed"}
_KEYWORDS = {f.name for f in fields(Connection)} - _FIELDS_WITHOUT_KEYWORD | {"scale", "meaning"}


@asynccontextmanager
async def connect(
    device: str, *, interval: float | None = None, **settings: Any
) -> AsyncIterator[Meter]:
    """Find the meter on a port, and hold the port until the block ends.

    The keywords are the command-line flags; settings that you give are not auto-detected.
    `interval` is the time in seconds between your reads. A short interval keeps the session open,
    and a long one turns off retries to save the meter's battery.
    """
    from .search.detect import detect  # noqa: PLC0415 (imports every protocol)

    device = path_or_device_from(device)
    async with Port(device) as port:
        found, *others = await detect(port, _connection(settings))
        if others:
            addresses = ", ".join(str(each.connection.address) for each in (found, *others))
            raise ValueError(f"Several meters answer. Give the address of one: {addresses}")
        meter = _JustFound(device, found, interval)
        try:
            yield meter
        finally:
            await meter.close()


def decode(capture: bytes | str, **settings: Any) -> Reading:
    """Decode a capture in any format that the command line accepts, with its flags as keywords."""
    from .captures.decode import decode_capture  # noqa: PLC0415 (imports every protocol)

    raw = capture.encode() if isinstance(capture, str) else bytes(capture)
    return decode_capture(raw, _connection(settings))


def _connection(settings: dict[str, Any]) -> Connection:
    if unknown := sorted(settings.keys() - _KEYWORDS):
        raise TypeError(f"{unknown[0]!r} is not one of {', '.join(sorted(_KEYWORDS))}")
    return Connection.from_dict(
        settings | {"scales": settings.get("scale"), "meanings": settings.get("meaning")}
    )


class _JustFound(Meter):
    """A meter whose first read reuses the search's reading, to save time and battery."""

    def __init__(self, device: str, found: Found, interval: float | None) -> None:
        super().__init__(device, found.connection, interval, known=found)
        self._unread: Reading | None = found.reading
        self._stale_at = asyncio.get_running_loop().time() + _FRESH_SECONDS

    async def read(self, keys: Collection[str] | None = None) -> Reading:
        reading, self._unread = self._unread, None
        if reading and not keys and asyncio.get_running_loop().time() < self._stale_at:
            return reading
        return await super().read(keys)
