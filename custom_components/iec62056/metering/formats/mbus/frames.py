"""Builds and parses the link-layer frames of M-Bus. No I/O and no clock."""

from dataclasses import dataclass

from ...model.errors import Fault, MeterError

ACKNOWLEDGE = b"\xe5"
LONG_START, SHORT_START, STOP = 0x68, 0x10, 0x16
SND_NKE, SND_UD, REQ_UD2, FCB = 0x40, 0x53, 0x5B, 0x20
SELECT = 0x52
HIGHEST_PRIMARY, SELECTED = 250, 253
MAX_FRAME_BYTES = 261


@dataclass(frozen=True, slots=True)
class Frame:
    """A long frame."""

    control: int
    address: int
    kind: int  # The CI field.
    data: bytes

    @property
    def is_reply(self) -> bool:
        """Whether the frame is a meter's response, ignoring the control field's two flag bits."""
        return self.control & 0xCF == 0x08

    def encode(self) -> bytes:
        """Return the bytes on the wire."""
        body = bytes([self.control, self.address, self.kind]) + self.data
        head = bytes([LONG_START, len(body) % 256, len(body) % 256, LONG_START])
        return head + body + bytes([sum(body) % 256, STOP])


def short_frame(control: int, address: int) -> bytes:
    """Build a request without data."""
    return bytes([SHORT_START, control, address, (control + address) % 256, STOP])


def selection_frame(mask: str) -> bytes:
    """Build the frame that selects a secondary address: 16 hex digits, with F as a wildcard."""
    raw = bytes.fromhex(mask)
    return Frame(SND_UD, SELECTED, SELECT, raw[3::-1] + raw[4:]).encode()


def secondary_address(header: bytes) -> str:
    """Format the first eight bytes of a header as libmbus does: number, maker, version, medium."""
    return (header[3::-1] + header[4:8]).hex().upper()


def fits_mask(address: str, mask: str) -> bool:
    """Return whether a secondary address matches a selection mask."""
    digits = all(wanted in ("F", own) for wanted, own in zip(mask[:8], address[:8], strict=True))
    parts = (slice(8, 12), slice(12, 14), slice(14, 16))
    return digits and all(not mask[p].strip("F") or mask[p] == address[p] for p in parts)


def long_frame_size(data: bytes | bytearray) -> int | None:
    """Return the size that the first four bytes announce, if they begin a long frame."""
    if len(data) >= 4 and data[0] == data[3] == LONG_START and data[1] == data[2]:
        return data[1] + 6
    return None


def parse_long_frame(data: bytes) -> Frame:
    """Validate and parse exactly one long frame."""
    size = long_frame_size(data)
    if size is None or len(data) < 9:
        raise MeterError(Fault.GARBLED)
    if len(data) < size:
        raise MeterError(Fault.CUT_SHORT)
    body = data[4:-2]
    if len(data) % 256 != size % 256 or data[-2:] != bytes([sum(body) % 256, STOP]):
        raise MeterError(Fault.BAD_CHECKSUM)
    return Frame(body[0], body[1], body[2], body[3:])
