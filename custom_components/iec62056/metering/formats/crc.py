"""The CRC-16 variants that pushed data uses."""

from binascii import crc_hqx

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _arc_entry(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_ARC = tuple(map(_arc_entry, range(256)))


def crc16_arc(data: bytes | bytearray) -> int:
    """Return the CRC of a P1 telegram."""
    crc = 0
    for byte in data:
        crc = (crc >> 8) ^ _ARC[(crc ^ byte) & 0xFF]
    return crc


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
