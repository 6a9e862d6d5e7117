"""The frames of a simulated Linky."""

from collections.abc import Mapping

from ..tic.groups import frame_of, with_check


def frame(groups: Mapping[str, str]) -> bytes:
    """Build a frame: in standard mode if it has that mode's serial number, and else in historic."""
    separator = b"\t" if "ADSC" in groups else b" "
    fields = (label.encode() + separator + data.encode() for label, data in groups.items())
    return frame_of([with_check(each, separator) for each in fields])
