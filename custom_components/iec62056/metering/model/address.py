"""Turns what a user types for a port into a path or a URL that can be opened."""

import os
import re
from contextlib import suppress
from enum import StrEnum, auto
from urllib.parse import urlsplit

from .errors import Fault, MeterError

# The schemes that need a host and a port number, and the scheme that each is opened with.
_TCP_SCHEMES = {"socket": "socket", "tcp": "socket", "telnet": "socket", "rfc2217": "rfc2217"}
# Unlike a path or COM3, a host begins with a bracket, or has a dot or a colon before any slash.
_HOST = re.compile(r"\[|::|\w[^/\\]*[.:]")


class Mistake(StrEnum):
    """What is wrong with a typed address. The name is also its translation key."""

    HOST_AND_PORT_NEEDED = auto()
    HTTP_UNSUPPORTED = auto()


ADVICE = {
    Mistake.HOST_AND_PORT_NEEDED: (
        "Enter the host and the port number, such as 192.168.1.50:8899. "
        "An IPv6 address needs brackets, as in [fd00::50]:8899."
    ),
    Mistake.HTTP_UNSUPPORTED: (
        "This integration does not read telegrams over HTTP. For a HomeWizard or a WattWächter, "
        "use Home Assistant's integration of that name. On a P1 Dongle Pro, turn on "
        '"Raw data on port 82" and enter its host and that port, such as 192.168.1.50:82. '
        "A Tibber bridge's address has no path."
    ),
}


class AddressError(MeterError):
    """A typed address cannot work. The text says what to type."""

    def __init__(self, mistake: Mistake) -> None:
        """Name the mistake."""
        super().__init__(Fault.PORT_INVALID, ADVICE[mistake])
        self.mistake = mistake


def device_from(typed: str) -> str:
    """Return the device that a user means, or raise `AddressError`. Nothing is opened."""
    typed = typed.strip()
    scheme, is_url, rest = typed.partition("://")
    if not is_url:
        if not _HOST.match(typed):
            return typed
        scheme, rest = "http" if "/" in typed.rstrip("/") else "socket", typed
    scheme, rest = scheme.strip().lower(), rest.strip()
    if scheme in _TCP_SCHEMES:
        return f"{_TCP_SCHEMES[scheme]}://{_host_and_port(rest)}"
    # Only a Tibber bridge is read over HTTP, and its address is nothing but its host.
    if scheme == "https" or (scheme == "http" and re.search(r"[/?]", rest.rstrip("/"))):
        raise AddressError(Mistake.HTTP_UNSUPPORTED)
    return f"{scheme}://{rest}"


def path_or_device_from(typed: str) -> str:
    """Like `device_from`, but a relative path that exists is no host name."""
    return typed if os.path.lexists(typed) else device_from(typed)


def _host_and_port(text: str) -> str:
    text = re.sub(r"\s*:\s*", ":", text).rstrip("/")
    with suppress(ValueError):
        url = urlsplit(f"//{text}")
        if url.hostname and url.port and not url.path.strip("/") and " " not in url.netloc:
            return text
    raise AddressError(Mistake.HOST_AND_PORT_NEEDED)
