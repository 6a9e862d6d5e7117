"""Recognises the bytes that are left when a port with the wrong parity drops the others."""

from .text.frames import SEVEN_BITS, noise

_LEAST_BYTES, _LEAST_DIFFERENT_BYTES = 40, 14


def is_thinned_by_parity(data: bytes) -> bool:
    """Return whether binary data holds only bytes with an even, or only an odd, number of ones."""
    different = set(data)
    if len(data) < _LEAST_BYTES or len(different) < _LEAST_DIFFERENT_BYTES:
        return False
    # Text of seven bits with its parity bit rightly looks the same.
    is_text = noise(data.translate(SEVEN_BITS)) < len(data) / 4
    return not is_text and len({byte.bit_count() % 2 for byte in different}) == 1
