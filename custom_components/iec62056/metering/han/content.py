"""Decodes a DLMS notification into a reading, checking assumed layouts for plausibility."""

from dataclasses import replace

from ..checks import physics
from ..formats.crc import crc16_x25
from ..formats.dlms.axdr import Item, parse_notification
from ..model.connection import Connection
from ..model.reading import Reading
from .layouts import (
    CLOCK,
    ITEM,
    LIST_ID,
    METER_ID,
    NAME,
    Register,
    layout_of,
    numbered,
    registers_of,
)
from .lists import assumed_scales, decode_list
from .positional import Positional

# Below this power, any currents pass the plausibility check, so the check proves nothing.
_TELLING_WATTS = 300
_TITLE_NUMBER_BITS = 28


class ListReader:
    """Decodes the lists of one meter, and infers the multipliers that they omit."""

    def __init__(self, connection: Connection) -> None:
        """Store the connection, whose scales take precedence over the assumed ones."""
        self.connection = connection
        # Layouts that have passed the power/current check and skip it from then on, because a load
        # that changes during sampling can fail it.
        self._proven: set[Positional] = set()

    def read(self, message: bytes, title: bytes) -> Reading:
        """Decode one notification. `title` is the DLMS system title if it was encrypted."""
        body = parse_notification(message)
        registers, layout = self._told_apart(registers_of(body), body), layout_of(body)
        assumed = assumed_scales(registers)
        if layout and "voltage" in assumed:
            assumed["voltage"] = layout.voltage_scale
        scales = assumed | (given := self.connection.scales or {})
        reading = decode_list(registers, scales, title)
        if layout:
            if not self._fits(layout, reading):
                kept = [each for each in registers if each.code in (CLOCK, NAME, METER_ID)]
                reading = decode_list(self._told_apart(kept + numbered(body), body), {}, title)
                scales = given
            if layout.is_anonymous and title:
                number = int.from_bytes(title) % 2**_TITLE_NUMBER_BITS
                reading = replace(reading, serial=f"{number:08}")
        elif "current" in assumed and "current" not in given and not _has_list_id(registers):
            reading, scales = _with_fitting_currents(reading, registers, scales, title)
        if physics.out_of_range(reading.values):
            scales = given  # Do not store scales that gave implausible values.
        if scales and scales != given:
            self.connection = replace(self.connection, scales=scales)
        return reading

    def _fits(self, layout: Positional, reading: Reading) -> bool:
        known = physics.figures(reading.values)
        if physics.out_of_range(reading.values) or not physics.fits_tariffs(known):
            return False
        if layout not in self._proven and not physics.fits_currents(known):
            return False
        if _is_telling(known):
            self._proven.add(layout)
        return True

    def _told_apart(self, registers: list[Register], body: Item) -> list[Register]:
        """Add a suffix to the `item_N` keys of every unknown list except the first one seen."""
        if not any(each.code.startswith(ITEM) for each in registers):
            return registers
        tags = bytes(each.item.tag for each in numbered(body))
        places = " ".join(each.code for each in numbered(body)).encode()
        shape = f"{crc16_x25(tags + places):04x}"
        if self.connection.first_list is None:
            self.connection = replace(self.connection, first_list=shape)
        suffix = "" if shape == self.connection.first_list else f"_{shape}"
        return [
            replace(r, code=r.code + suffix) if r.code.startswith(ITEM) else r for r in registers
        ]


def _has_list_id(registers: list[Register]) -> bool:
    return any(each.code == LIST_ID for each in registers)


def _is_telling(known: dict[str, float]) -> bool:
    both = physics.power_and_volt_amperes(known)
    return both is not None and both[0] > _TELLING_WATTS


def _with_fitting_currents(
    reading: Reading, registers: list[Register], scales: dict[str, int], title: bytes
) -> tuple[Reading, dict[str, int]]:
    """Choose between 0.01 A and 1 A as the currents' multiplier, by comparing with the power.

    Return the reading and the scales to store, which omit the current if the result is uncertain.
    """
    unsure = {name: exponent for name, exponent in scales.items() if name != "current"}
    if physics.fits_currents(known := physics.figures(reading.values)):
        return reading, scales if _is_telling(known) else unsure
    other = unsure | {"current": -2 if scales["current"] == 0 else 0}
    reading = decode_list(registers, other, title)
    power, volt_amperes = physics.power_and_volt_amperes(physics.figures(reading.values)) or (0, 0)
    if power / 1.2 <= volt_amperes <= power * 2:
        return reading, other
    return decode_list(registers, unsure, title), unsure
