"""Redacts identifiers from M-Bus traffic."""

from ..formats.mbus.frames import (
    ACKNOWLEDGE,
    SELECTED,
    SHORT_START,
    Frame,
    long_frame_size,
    parse_long_frame,
    short_frame,
)
from ..formats.mbus.records import VARIABLE_LENGTH, split_records
from ..formats.mbus.vif import Form, information
from ..model.errors import MeterError
from .telegram import HEADER_BYTES

_NUMBER_BYTES = 4
_CIPHERED = b"\xdb\x08"


def redact(data: bytes) -> bytes:
    """Return the valid frames, redacted. Other bytes may hide a serial number and are omitted."""
    masked = b""
    while data:
        size = long_frame_size(data) or (5 if data[0] == SHORT_START else 1)
        raw, data = data[:size], data[size:]
        if raw == ACKNOWLEDGE:
            masked += raw
        elif len(raw) == 5 and raw == short_frame(raw[1], raw[2]):
            masked += short_frame(raw[1], _address(raw[2]))
        else:
            try:
                frame = parse_long_frame(raw)
            except MeterError:
                continue
            masked += Frame(
                frame.control, _address(frame.address), frame.kind, _data(frame)
            ).encode()
    return masked


def _address(address: int) -> int:
    return address if address >= SELECTED else 0


def _data(frame: Frame) -> bytes:
    size = HEADER_BYTES.get(frame.kind)
    if size is None or size > _NUMBER_BYTES:
        data = bytes(_NUMBER_BYTES)[: len(frame.data)] + frame.data[_NUMBER_BYTES:]
    else:
        data = frame.data
    if size is None and _CIPHERED in frame.data[:4]:
        return bytes(len(data))  # A HAN port's system title holds the serial number.
    if size is None:
        return data[:16].ljust(len(data), b"\0")
    body = bytearray(data[size:])
    user_data = split_records(data[size:])
    for record in user_data.records:
        known = information(record)
        is_named = not known.name.startswith(("maker", "text_", "unknown_", "bus_address"))
        is_named |= known.unit == "%RH"
        if known.form is Form.IDENTIFIER or record.coding == VARIABLE_LENGTH or not is_named:
            length = len(record.data) - (record.coding == VARIABLE_LENGTH)
            body[record.end - length : record.end] = bytes(length)
    kept = len(body) - len(user_data.tail or b"")
    if not user_data.is_whole:
        kept = user_data.records[-1].end if user_data.records else 0
    return data[:size] + bytes(body[:kept]).ljust(len(body), b"\0")
