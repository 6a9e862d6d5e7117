"""The two 16-bit checks that pushed data carries."""


def _table(polynomial: int) -> tuple[int, ...]:
    def entry(crc: int) -> int:
        for _ in range(8):
            crc = (crc >> 1) ^ polynomial if crc & 1 else crc >> 1
        return crc

    return tuple(map(entry, range(256)))


_ARC = _table(0xA001)
_X25 = _table(0x8408)


def _crc(table: tuple[int, ...], crc: int, data: bytes | bytearray) -> int:
    for byte in data:
        crc = (crc >> 8) ^ table[(crc ^ byte) & 0xFF]
    return crc


def crc16_arc(data: bytes | bytearray) -> int:
    """Return the check of a P1 telegram."""
    return _crc(_ARC, 0, data)


def crc16_x25(data: bytes | bytearray) -> int:
    """Return the check of an HDLC header or frame."""
    return _crc(_X25, 0xFFFF, data) ^ 0xFFFF
