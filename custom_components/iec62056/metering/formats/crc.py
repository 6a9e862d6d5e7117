"""The CRC-16 variants that pushed data uses."""

from binascii import crc_hqx

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc16_arc(data: bytes | bytearray) -> int:
    """Return the CRC of a P1 telegram, by polynomial division on one large integer.

    The polynomial is (x + 1)(x^15 + x + 1). The remainder of the first factor is the parity. For
    the second, x^(15n) equals x^n + 1 if n is a power of two, which about halves the integer.
    """
    rest = int.from_bytes(data.translate(_MIRRORED)) << 16
    parity = rest.bit_count() & 1
    while (bits := rest.bit_length()) > 15:
        n = 1 << ((bits - 1) // 15).bit_length() - 1
        high = rest >> 15 * n
        rest ^= high << 15 * n ^ high << n ^ high
    crc = rest if rest.bit_count() & 1 == parity else rest ^ 0x8003
    return _MIRRORED[crc & 0xFF] << 8 | _MIRRORED[crc >> 8]


def crc16_x25(data: bytes | bytearray) -> int:
    """Return the CRC of an HDLC header or frame, or of SML."""
    return _mirrored_ccitt(data, 0xFFFF) ^ 0xFFFF


def crc16_kermit(data: bytes | bytearray) -> int:
    """Return the CRC that some SML meters use instead of X.25."""
    return _mirrored_ccitt(data, 0)


def _mirrored_ccitt(data: bytes | bytearray, start: int) -> int:
    # The standard library has this polynomial in C, but most significant bit first, so mirror it.
    crc = crc_hqx(data.translate(_MIRRORED), start)
    return _MIRRORED[crc & 0xFF] << 8 | _MIRRORED[crc >> 8]
