"""The CRC of P1 telegrams, beside the bit-by-bit definition."""

from hypothesis import example, given
from hypothesis import strategies as st

from custom_components.iec62056.metering.formats.crc import crc16_arc


def test_the_standard_check_value():
    assert crc16_arc(b"123456789") == 0xBB3D


@given(st.binary(max_size=300))
@example(bytes(range(256)) * 20)
def test_any_bytes(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    assert crc16_arc(data) == crc
