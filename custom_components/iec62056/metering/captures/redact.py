"""Redacts exchanges and readings, so that they can be shared in public."""

from typing import Any

from ..formats.text import redact as text
from ..model.connection import Connection
from ..model.exchange import Exchange
from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Reading, Value
from ..protocols import row_of

REDACTED = "**REDACTED**"
_PRIVATE = (Quantity.REGISTER, Quantity.EQUIPMENT_IDENTIFIER, Quantity.TEXT_MESSAGE)


def redacted_exchange(
    exchange: Exchange, connection: Connection, reading: Reading | None
) -> list[dict[str, Any]]:
    """List the redacted transfers with their timing. `iec62056 decode` can decode the result."""
    row = row_of(connection)
    transfers = []
    for transfer in exchange.transfers:
        data, origin = bytes(transfer.data), exchange.transfers[0].start
        masked = row.redact(data, connection, reading)
        content = {"text": masked.decode("ascii")} if row.is_text else {"hex": masked.hex(" ")}
        transfers.append(
            {
                "direction": "sent" if transfer.sent else "received",
                "start": round(transfer.start - origin, 3),
                "end": round(transfer.end - origin, 3),
                "baud_rate": transfer.baud_rate,
                "bytes": len(data),
                **content,
            }
        )
    return transfers


def redacted_reading(reading: Reading) -> dict[str, Any]:
    """Return a reading as JSON data, with identifiers, texts and unknown registers redacted."""
    hidden = {"value": REDACTED, "unit": None}
    values = [
        value.as_json() | ({} if _is_measurement(value) else hidden) for value in reading.values
    ]
    model = reading.model and text.redact(b"/XXX0" + reading.model.encode(), ())[5:].decode()
    firmware = reading.firmware and reading.firmware.replace(reading.serial or REDACTED, REDACTED)
    return reading.as_json() | {
        "serial": REDACTED,
        "model": model,
        "firmware": firmware,
        "values": values,
    }


def _is_measurement(value: Value) -> bool:
    is_number = value.unit in UNIT_SIZE and not isinstance(value.value, str)
    return is_number or value.quantity not in _PRIVATE
