"""Decrypts a ciphered push (AES-128-GCM)."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ...model.errors import Fault, MeterError
from .axdr import Cursor, parse_notification

CIPHERED = b"\xdb"
_AUTHENTICATED, _ENCRYPTED = 0x10, 0x20
_TAG_BYTES = 12
_FIRST_BLOCK = (2).to_bytes(4)


def decrypt(message: bytes, key: str | None, auth_key: str | None) -> tuple[bytes, bytes]:
    """Return the system title and the plain message."""
    cursor = Cursor(message)
    cursor.take(1)
    title = cursor.take(cursor.length())
    body = cursor.take(cursor.length())
    if len(title) != 8 or len(body) < 5 + _TAG_BYTES or not body[0] & (_AUTHENTICATED | _ENCRYPTED):
        raise MeterError(Fault.UNREADABLE)
    if key is None:
        raise MeterError(Fault.KEY_NEEDED)
    security, nonce, data = body[:1], title + body[1:5], body[5:]
    aes = algorithms.AES(bytes.fromhex(key))

    if not security[0] & _AUTHENTICATED:
        # Without a tag GCM is plain CTR, and a wrong key shows only as nonsense.
        plain = Cipher(aes, modes.CTR(nonce + _FIRST_BLOCK)).decryptor().update(data)
        try:
            parse_notification(plain)
        except MeterError:
            raise MeterError(Fault.WRONG_KEY) from None
        return title, plain

    if auth_key is None:
        raise MeterError(Fault.AUTH_KEY_NEEDED)
    data, tag = data[:-_TAG_BYTES], data[-_TAG_BYTES:]
    hidden, clear = (data, b"") if security[0] & _ENCRYPTED else (b"", data)
    decryptor = Cipher(aes, modes.GCM(nonce, tag, min_tag_length=_TAG_BYTES)).decryptor()
    decryptor.authenticate_additional_data(security + bytes.fromhex(auth_key) + clear)
    try:
        return title, clear + decryptor.update(hidden) + decryptor.finalize()
    except InvalidTag:
        raise MeterError(Fault.WRONG_KEY) from None
