"""Masks the identifiers in a TIC frame, in such a way that the frame still decodes."""

from .groups import frame_of, sound_groups, with_check, without_parity
from .labels import SERIALS

# A serial number keeps its maker, year and type.
_KEPT_CHARACTERS = {**dict.fromkeys(SERIALS, 6), "PRM": 0, "MSG1": 0, "MSG2": 0}
_LONGEST_HARMLESS_NUMBER = 9


def redact(data: bytes) -> bytes:
    """Return the sound groups, masked. A damaged group may hold an identifier, and is left out."""
    groups = [_masked(group) for group in sound_groups(without_parity(data))]
    return frame_of(groups) if groups else b""


def _masked(group: bytes) -> bytes:
    separator = group[-2:-1]
    label, _, data = group[:-2].partition(separator)
    # A damaged label can pass the check.
    is_long_number = data.isdigit() and len(data) > _LONGEST_HARMLESS_NUMBER
    kept = _KEPT_CHARACTERS.get(label.decode(), 0 if is_long_number else len(data))
    return with_check(label + separator + data[:kept].ljust(len(data), b"0"), separator)
