"""A `Reading` as a meter's file holds it."""

from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from ..common.storage import UNREADABLE, Json, read_field
from ..metering import Medium, Protocol, Quantity, Reading, Role, Submeter, Value
from ..metering.model.quantities import UNIT_SIZE
from ..metering.model.reading import Content

_IDENTITY = ("manufacturer", "model", "serial", "firmware")
_PARSERS: dict[str, Any] = {
    "Decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
}


def stored_reading(reading: Reading) -> Json:
    """Return a reading without its hidden values, in a form that can be stored."""
    return {
        "protocol": reading.protocol.value,
        "medium": reading.medium.value,
        **{name: getattr(reading, name) for name in _IDENTITY},
        "values": [
            {
                "key": value.key,
                "address": value.address,
                **_stored_content(value.value),
                "unit": value.unit,
                "quantity": value.quantity.value,
                "detail": value.detail,
                "role": value.role.value,
                "submeter": value.submeter and [value.submeter.serial, value.submeter.medium.value],
                "alias": value.alias,
            }
            for value in reading.values
            if value.role is not Role.HIDDEN
        ],
    }


def _stored_content(content: Content) -> dict[str, Any]:
    if isinstance(content, Decimal):
        return {"value": str(content), "type": "Decimal"}
    if isinstance(content, date):
        kind = "datetime" if isinstance(content, datetime) else "date"
        return {"value": content.isoformat(), "type": kind}
    return {"value": content}


def restored_reading(stored: Json) -> Reading | None:
    """Return the reading, without the values that this release cannot read."""
    if stored.get("protocol") not in list(Protocol):
        return None
    values = []
    for each in read_field(stored, "values", list, list[Any]()):
        with suppress(*UNREADABLE):
            values.append(_restored_value(each))
    medium = (
        Medium(stored["medium"]) if stored.get("medium") in list(Medium) else Medium.ELECTRICITY
    )
    identity: Json = {name: read_field(stored, name, str | None, None) for name in _IDENTITY}
    return Reading(Protocol(stored["protocol"]), tuple(values), medium=medium, **identity)


def _restored_value(stored: Json) -> Value:
    content, submeter = stored.get("value"), stored.get("submeter")
    value = Value(
        str(stored["key"]),
        read_field(stored, "address", str, str(stored["key"])),
        _PARSERS[stored["type"]](content) if "type" in stored else content,
        read_field(stored, "unit", str | None, None),
        Quantity(stored["quantity"]),
        read_field(stored, "detail", str, ""),
        Role(stored.get("role", Role.MAIN)),
        Submeter(str(submeter[0]), Medium(submeter[1])) if submeter else None,
        alias=read_field(stored, "alias", str | None, None),
    )
    is_number = isinstance(value.value, Decimal | None)
    if (value.is_total and value.unit not in UNIT_SIZE) or (
        value.unit and not is_number and value.quantity is not Quantity.REGISTER
    ):
        raise ValueError("A measurement needs a number and a known unit")
    return value
