"""Decrypts a pushed DLMS message (AES-128-GCM)."""

import re

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ...model.errors import Fault, MeterError
from .axdr import Cursor

CIPHERED = b"\xdb"
_AUTHENTICATED, _ENCRYPTED = 0x10, 0x20
# Authenticated, encrypted or both, with any security suite and either key.
SECURITY_BYTES = bytes(byte for byte in range(0x80) if byte & 0x30 and byte & 0x0F <= 2)
# The start of a plaintext notification: an optional 12-byte time, then an array or a structure.
CLEAR_START = re.compile(rb"\x0f....(?:\x00|\x09?\x0c.{12})[\x01\x02][^\x00]", re.DOTALL)
TEXT_START = re.compile(rb"[ -~\r\n]{16}")
_TAG_BYTES = 12
_FIRST_BLOCK = (2).to_bytes(4)


def decrypt(message: bytes, key: str | None, auth_key: str | None) -> tuple[bytes, bytes]:
    """Return the system title and the plaintext. The tag is verified only with both keys."""
    cursor = Cursor(message)
    cursor.take(1)
    title = cursor.take(cursor.length())
    body = cursor.take(cursor.length())
    if len(title) not in (0, 8) or len(body) < 5 + _TAG_BYTES or body[0] not in SECURITY_BYTES:
        raise MeterError(Fault.UNREADABLE)
    security, nonce, data = body[:1], title.ljust(8, b"\0") + body[1:5], body[5:]
    is_signed, is_encrypted = security[0] & _AUTHENTICATED, security[0] & _ENCRYPTED
    data, tag = (data[:-_TAG_BYTES], data[-_TAG_BYTES:]) if is_signed else (data, b"")
    if key is None:
        if is_encrypted:
            raise MeterError(Fault.KEY_NEEDED)
        return title, data
    aes = algorithms.AES(bytes.fromhex(key))

    if not (tag and auth_key):
        # Without the tag, GCM is plain CTR, and only unparsable output reveals a wrong key.
        if is_encrypted:
            data = Cipher(aes, modes.CTR(nonce + _FIRST_BLOCK)).decryptor().update(data)
        if not _makes_sense(data):
            raise MeterError(Fault.WRONG_KEY)
        return title, data

    hidden, clear = (data, b"") if is_encrypted else (b"", data)
    decryptor = Cipher(aes, modes.GCM(nonce, tag, min_tag_length=_TAG_BYTES)).decryptor()
    decryptor.authenticate_additional_data(security + bytes.fromhex(auth_key) + clear)
    try:
        return title, clear + decryptor.update(hidden) + decryptor.finalize()
    except InvalidTag:
        raise MeterError(Fault.WRONG_KEY) from None


def _makes_sense(plain: bytes) -> bool:
    """Return whether plaintext starts like a notification or text. The parser checks the rest."""
    return bool(CLEAR_START.match(plain) or TEXT_START.match(plain))
