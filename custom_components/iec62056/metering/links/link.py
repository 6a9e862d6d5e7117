"""What each kind of link does to timing. Every wait of every protocol allows for this."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Link:
    """How late and how lumpy a link is. Times are in seconds."""

    # The longest way there and back.
    latency: float = 0.0
    # How much later than we reckon our bytes may be on the wire.
    jitter: float = 0.0
    # How many bytes it may hold back while the meter goes on sending.
    batch_bytes: int = 0
    # The far end alone sets rate and parity, and does not say to what.
    is_fixed: bool = False
    # It talks to the meter itself, and hands whole telegrams over.
    relays: bool = False


# A USB adapter is a few milliseconds late.
LOCAL = Link(jitter=0.004)
# ser2net forwards as it reads, an ESP32 when its FIFO of 128 bytes is nearly full.
_SERVER = Link(latency=0.5, jitter=0.1, batch_bytes=128)
# A USR-TCP232 packs 400 bytes, and others as many as a TCP segment holds.
_BRIDGE = Link(latency=0.5, jitter=0.1, batch_bytes=1460, is_fixed=True)
_BY_SCHEME = {"socket": _BRIDGE, "tcp": _BRIDGE, "http": Link(relays=True)}


def link_of(device: str) -> Link:
    """Return the kind of link that a path or a URL names."""
    scheme, is_url, _ = device.partition("://")
    return _BY_SCHEME.get(scheme, _SERVER) if is_url else LOCAL
