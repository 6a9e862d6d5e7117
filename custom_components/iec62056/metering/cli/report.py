"""Formats readings and scan results for the command line."""

import json
from decimal import Decimal
from typing import Any

from ..base.found import Found
from ..model.reading import Reading, Value


def format_reading(reading: Reading, *, as_json: bool) -> str:
    """Return one line of JSON, or a table."""
    if as_json:
        return json.dumps(reading.as_json())
    identity = (("serial number", reading.serial), ("firmware", reading.firmware))
    title = ", ".join([reading.title, *(f"{name} {text}" for name, text in identity if text)])
    rows = [(value.key, value.name, _shown(value)) for value in reading.values]
    return f"{title}\n\n{table([('Key', 'Name', 'Value'), *rows])}\n"


def format_scan(meters: list[Found], *, as_json: bool) -> str:
    """Return the meters of a bus as JSON, or as a table."""
    rows: list[dict[str, Any]] = [
        {
            "address": found.connection.address,
            "serial": found.reading.serial,
            "manufacturer": found.reading.manufacturer,
            "medium": found.reading.medium.value,
            "baud_rate": found.connection.baud_rate,
        }
        for found in meters
    ]
    if as_json:
        return json.dumps(rows)
    heads = tuple(name.replace("_", " ").capitalize() for name in rows[0])
    return table([heads, *(tuple(str(cell or "-") for cell in row.values()) for row in rows)])


def _shown(value: Value) -> str:
    content = value.value
    if content is None:
        return "unknown"
    if isinstance(content, bool):
        return "yes" if content else "no"
    text = f"{content:f}" if isinstance(content, Decimal) else str(content)
    return f"{text} {value.unit or ''}"


def table(rows: list[tuple[str, ...]]) -> str:
    """Return rows with their columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
