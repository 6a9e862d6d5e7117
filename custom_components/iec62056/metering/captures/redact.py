"""An exchange and a reading in a form that can be shared in public."""

from typing import Any

from ..formats.text import redact as iec
from ..han import redact as han
from ..mbus import redact as mbus
from ..model.connection import Connection, Protocol
from ..model.exchange import Exchange
from ..model.quantities import UNIT_SIZE, Quantity
from ..model.reading import Reading, Value

REDACTED = "**REDACTED**"
# Shorter ones would also match measurements. The request's address is masked by its place.
_SHORTEST_SECRET = 5


def redacted_exchange(
    exchange: Exchange, connection: Connection, reading: Reading | None
) -> list[dict[str, Any]]:
    """List the transfers with their timing. `iec62056 decode` replays the result."""
    known = (reading.serial if reading else None, connection.address)
    secrets = [text for text in known if text and len(text) >= _SHORTEST_SECRET]
    transfers = []
    for transfer in exchange.transfers:
        data, origin = bytes(transfer.data), exchange.transfers[0].start
        if connection.protocol is Protocol.MBUS:
            content = {"hex": mbus.redact(data).hex(" ")}
        elif connection.protocol is Protocol.HAN:
            content = {"hex": han.redact(data, reading.model if reading else None).hex(" ")}
        else:
            content = {"text": iec.redact(data, secrets).decode("ascii")}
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
    """Return the command's JSON with only the values that are known to be measurements."""
    hidden = {"value": REDACTED, "unit": None}
    values = [
        value.as_json() | ({} if _is_measurement(value) else hidden) for value in reading.values
    ]
    model = reading.model and iec.redact(b"/XXX0" + reading.model.encode(), ())[5:].decode()
    firmware = reading.firmware and reading.firmware.replace(reading.serial or REDACTED, REDACTED)
    return reading.as_json() | {
        "serial": REDACTED,
        "model": model,
        "firmware": firmware,
        "values": values,
    }


def _is_measurement(value: Value) -> bool:
    is_number = value.unit in UNIT_SIZE and not isinstance(value.value, str)
    return is_number or value.quantity is not Quantity.REGISTER
