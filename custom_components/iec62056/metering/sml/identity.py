"""Extracts the serial number and the manufacturer from an SML server id."""

from typing import NamedTuple

_NUMBERED_TYPES = (0x09, 0x0A)
_NAMED_TYPE = 0x06


class Identity(NamedTuple):
    """The serial number as printed on the meter, and the manufacturer and number within it."""

    serial: str
    maker: str | None = None
    number: int | None = None


def as_text(raw: bytes) -> str | None:
    """Return the bytes as text if they are printable ASCII, otherwise None."""
    text = raw.rstrip(b"\0").decode("latin-1")
    return text.strip() if text.isascii() and text.isprintable() else None


def identity_of(server_id: bytes) -> Identity:
    """Parse a server id."""
    if len(server_id) == 10 and server_id[0] in _NUMBERED_TYPES and server_id[2:5].isalpha():
        maker, number = server_id[2:5].decode().upper(), int.from_bytes(server_id[6:])
        return Identity(f"{server_id[1]:X}{maker}{server_id[5]:02X}{number:08}", maker, number)
    if len(server_id) > 4 and server_id[0] == _NAMED_TYPE and server_id[1:4].isalpha():
        return Identity(server_id.hex("-").upper(), server_id[1:4].decode().upper())
    return Identity(as_text(server_id) or server_id.hex("-").upper())
