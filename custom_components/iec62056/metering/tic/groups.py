"""Finds the sound groups in a TIC frame. A group is a label, its data and a check character."""

import re
from collections.abc import Iterator

from ..formats.text.frames import PARITY_CHECKED, SEVEN_BITS

STX, ETX = b"\x02", b"\x03"
_CR_WITH_PARITY = b"\x8d"
_LABEL = re.compile(rb"[A-Z][A-Z0-9+-]{2,8}")


def without_parity(frame: bytes) -> bytes:
    """Return seven bits of each byte. Where the parity bit shows, a wrong byte becomes NUL."""
    if frame.isascii():
        return frame
    return frame.translate(PARITY_CHECKED if frame.count(_CR_WITH_PARITY) > 2 else SEVEN_BITS)


def with_check(fields: bytes, separator: bytes) -> bytes:
    """Return a group without its line ends. Standard mode also sums the last tab."""
    summed = fields + separator if separator == b"\t" else fields
    return fields + separator + bytes([(sum(summed) & 0x3F) + 0x20])


def frame_of(groups: list[bytes]) -> bytes:
    """Return the frame with these groups."""
    return STX + b"".join(b"\n" + group + b"\r" for group in groups) + ETX


def sound_groups(frame: bytes) -> Iterator[bytes]:
    """Yield the groups whose check character is right."""
    return (line for line in frame.splitlines() if parse_group(line))


def parse_group(line: bytes) -> tuple[str, str] | None:
    """Return a group's label and data, without any time. Return None if the group is damaged."""
    # The check character can be a space, so the fields are taken by position.
    fields, separator = line[:-2], line[-2:-1]
    if separator not in (b" ", b"\t") or with_check(fields, separator) != line:
        return None
    label, _, rest = fields.partition(separator)
    data = (rest.rpartition(b"\t")[2] if separator == b"\t" else rest).decode("latin-1")
    return (label.decode(), data) if _LABEL.fullmatch(label) and data.isprintable() else None
