"""A meter's settings, as its config entry stores them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import CONF_SCAN_INTERVAL

from ..const import (
    CONF_EVERY_PUSH,
    CONF_FILL_GAPS,
    CONF_FORMER_IDS,
    CONF_MEANINGS,
    CONF_SCALES,
    CONF_SERIAL,
    CONF_TRANSFORMER_RATIO,
)
from ..metering.assignments import assigned_codes
from ..metering.base.battery import has_battery
from ..metering.base.found import Found
from ..metering.model.status import ERROR_WORD
from ..metering.pacing import default_interval
from ..metering.protocols import pushes, row_of


@dataclass(frozen=True, kw_only=True)
class MeterSettings:
    """The settings that decide what a reading means. Changing any of them reloads the entry."""

    interval: float
    serial: str | None = None
    ratio: Decimal = Decimal(1)  # Of the current transformer.
    scales: Mapping[str, int] = field(default_factory=dict)  # Powers of ten, by quantity.
    meanings: Mapping[str, str] = field(default_factory=dict)  # The user's assignment of registers.
    replacements: int = 0  # How many meters the entry has had before the present meter.
    calculates_power: bool = True

    @classmethod
    def from_entry(cls, entry: ConfigEntry) -> Self:
        """Read the settings from an entry's data and options."""
        serial = entry.data.get(CONF_SERIAL)
        return cls(
            interval=entry.options[CONF_SCAN_INTERVAL],
            # A release took an error word for the serial number.
            serial=None if ERROR_WORD.fullmatch(serial or "") else serial,
            ratio=Decimal(str(entry.options.get(CONF_TRANSFORMER_RATIO, 1))).normalize(),
            scales=entry.data.get(CONF_SCALES, {}) | entry.options.get(CONF_SCALES, {}),
            meanings=entry.options.get(CONF_MEANINGS, {}),
            replacements=len(entry.data.get(CONF_FORMER_IDS, ())),
        )

    @cached_property
    def assigned_codes(self) -> set[str]:
        """The OBIS codes to which the user has assigned a register."""
        return assigned_codes(self.meanings.values())


def first_options(found: Found) -> dict[str, Any]:
    """Return the options of a new entry."""
    connection = found.connection
    options: dict[str, Any] = {CONF_SCAN_INTERVAL: default_interval(found)}
    if pushes(connection):
        options[CONF_EVERY_PUSH] = False
    elif row_of(connection).parse_profile and not has_battery(connection, found.reading):
        options[CONF_FILL_GAPS] = True
    return options
