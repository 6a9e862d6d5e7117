"""Decodes Upper Austria's AMIS customer port: M-Bus records, encrypted with AES-CBC."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ..formats.mbus.records import split_records
from ..formats.mbus.values import values_of
from ..model.connection import Protocol
from ..model.errors import Fault, MeterError
from ..model.reading import Reading, with_unique_keys

AMIS = b"\x5b"  # The CI field, with which such a message begins.
HEADER_BYTES = 13
_BLOCK_BYTES = 16
_DECRYPTED = b"\x2f\x2f"
_ELECTRICITY = 2
# The header describes the reader, so it has the maker's code but no serial number.
_MAKER, _VERSION = "SAM", 1


def decrypt_amis(message: bytes, key: str | None) -> bytes:
    """Return the message with its records decrypted."""
    head, body = message[:HEADER_BYTES], message[HEADER_BYTES:]
    if body.startswith(_DECRYPTED) and split_records(body).is_whole:
        return message
    if not body or len(body) % _BLOCK_BYTES:
        raise MeterError(Fault.UNREADABLE)
    if key is None:
        raise MeterError(Fault.KEY_NEEDED)
    # The initialisation vector: maker, number, version, medium, then 8 times the access number.
    vector = head[5:7] + head[1:5] + head[7:9] + head[9:10] * 8
    plain = Cipher(algorithms.AES(bytes.fromhex(key)), modes.CBC(vector)).decryptor().update(body)
    if not (plain.startswith(_DECRYPTED) and split_records(plain).is_whole):
        raise MeterError(Fault.WRONG_KEY)
    return head + plain


def decode_amis(message: bytes) -> Reading:
    """Decode a decrypted message."""
    records = list(split_records(message[HEADER_BYTES:]).records)
    if not (values := with_unique_keys(values_of(records, _MAKER, _ELECTRICITY, _VERSION))):
        raise MeterError(Fault.UNREADABLE)
    return Reading(Protocol.HAN, tuple(values), manufacturer=_MAKER)
