"""The latency and buffering of each kind of link. All protocol timeouts allow for them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Link:
    """The timing properties of a connection to a meter. Times are in seconds."""

    # The longest round-trip time.
    latency: float = 0.0
    # How much later than calculated the written bytes may reach the wire.
    jitter: float = 0.0
    # How many received bytes the link may buffer before it forwards them.
    batch_bytes: int = 0
    # Whether only the remote end can set baud rate and parity. It does not report them.
    is_fixed: bool = False
    # Whether the remote device reads the meter itself and forwards whole telegrams.
    relays: bool = False


# A USB adapter is a few milliseconds late.
LOCAL = Link(jitter=0.004)
# ser2net forwards bytes immediately; an ESP32 does so when its 128-byte FIFO is nearly full.
_SERVER = Link(latency=0.5, jitter=0.1, batch_bytes=128)
# A USR-TCP232 buffers 400 bytes, and other bridges up to a full TCP segment.
_BRIDGE = Link(latency=0.5, jitter=0.1, batch_bytes=1460, is_fixed=True)
_BY_SCHEME = {"socket": _BRIDGE, "tcp": _BRIDGE, "http": Link(relays=True)}


def link_of(device: str) -> Link:
    """Return the kind of link that a path or a URL names."""
    scheme, is_url, _ = device.partition("://")
    return _BY_SCHEME.get(scheme, _SERVER) if is_url else LOCAL
