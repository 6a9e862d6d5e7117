"""Extracts the registers from a HAN list, and holds the defaults that manufacturers omit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

from ..formats.dlms.axdr import ENUM, INT8, OCTETS, Item, wall_clock
from .positional import Positional, positional_layout

CLOCK, LIST_ID, METER_ID, METER_TYPE = "1.0.0", "0.2.129", "96.1.0", "96.1.7"
NAME = "42.0.0"
ITEM = "item_"
# A device name: the maker's code and thirteen digits.
NAME_PATTERN = re.compile(r"[A-Z]{3}\d{13}")


@dataclass(frozen=True, slots=True)
class Register:
    """One entry of a list."""

    code: str
    item: Item
    address: str = ""
    scaler: int | None = None
    unit_code: int | None = None


@dataclass(frozen=True, slots=True)
class Maker:
    """Details of a manufacturer's lists that the lists themselves do not state."""

    code: str
    serial_codes: tuple[str, ...] = (METER_ID, NAME, "96.1.1")
    model_code: str = METER_TYPE
    # Multipliers to V, A, W and Wh, as powers of ten.
    scales: dict[str, int] = field(default_factory=dict)
    scales_by_model: dict[str, dict[str, int]] = field(default_factory=dict)
    power_factor_scale: int = -3


_MAKERS = {
    "AIDON": Maker("ADN"),
    "EMBRIQ": Maker("LGZ"),
    # Kaifa's data sheet says 0.1 A, but only mA is consistent with the power.
    "KFM": Maker("KFM", scales={"voltage": -1, "current": -3, "power": 0, "energy": 0}),
    "KAMSTRUP": Maker(
        "KAM",
        serial_codes=("0.0.5", "0.0.1"),
        model_code="96.1.1",
        scales={"voltage": 0, "current": -2, "power": 0, "energy": 1},
        power_factor_scale=-2,
        scales_by_model={"685": {"current": -3}},  # Meters with current transformers.
    ),
}

_HEAD = f"{LIST_ID} {METER_ID} {METER_TYPE} 1.7.0 2.7.0 3.7.0 4.7.0"
_ONE_PHASE = f"{_HEAD} 31.7.0 32.7.0"
_THREE_PHASES = f"{_HEAD} 31.7.0 51.7.0 71.7.0 32.7.0 52.7.0 72.7.0"
_HOURLY = f" {CLOCK} 1.8.0 2.8.0 3.8.0 4.8.0"
# Kaifa sends values without codes; the number of values identifies the list.
_POSITIONAL = {
    len(codes.split()): codes.split()
    for codes in (_ONE_PHASE, _THREE_PHASES, _ONE_PHASE + _HOURLY, _THREE_PHASES + _HOURLY)
}


def maker_of(list_id: str) -> Maker | None:
    """Return the manufacturer for a list identifier, or None if it is unknown."""
    return _MAKERS.get(list_id.upper().partition("_")[0])


def registers_of(body: Item) -> list[Register]:
    """Return the registers of a list, whichever way it is laid out."""
    items = body.value if isinstance(body.value, tuple) else ()
    if len(items) == 1 and isinstance(items[0].value, Decimal):
        return [Register("1.7.0", items[0], scaler=0)]
    first = items[0].value if items else None
    if isinstance(first, bytes) and first.startswith(b"KFM_") and len(items) in _POSITIONAL:
        return list(map(Register, _POSITIONAL[len(items)], items))
    if described := _described(items):
        return described
    if layout := positional_layout(items):
        named = zip(layout.codes, items, strict=True)
        return [Register(code, item) for code, item in named if code != "-"]
    labelled = _labelled(list(_flattened(body)))
    taken = {id(each.item) for each in labelled}
    return labelled + [each for each in numbered(body) if id(each.item) not in taken]


def numbered(body: Item) -> list[Register]:
    """Return the numeric items of a list as registers named by position, such as `item_3`."""
    registers = []
    for place, item in enumerate(_flattened(body), 1):
        if isinstance(item.value, Decimal):
            registers.append(Register(f"{ITEM}{place}", item))
    return registers


def layout_of(body: Item) -> Positional | None:
    """Return the known layout that matches a list without OBIS codes, if any."""
    return positional_layout(body.value) if isinstance(body.value, tuple) else None


def obis_bytes(item: Item) -> bytes | None:
    """Return the six bytes of an item that is an OBIS code."""
    raw = item.value
    is_obis = item.tag == OCTETS and isinstance(raw, bytes) and len(raw) == 6 and raw[0] <= 9
    return raw if is_obis and isinstance(raw, bytes) else None


def _register(obis: bytes, item: Item) -> Register:
    code = "{}.{}.{}".format(*obis[2:5])
    address = f"{obis[0]}-{obis[1]}:{code}*{obis[5]}"
    # Key other media, submeters and past billing periods by their full address, so that they are
    # not mistaken for live electricity values.
    is_submeters = obis[0] == 0 and obis[1] and code.startswith("96.1.")
    if obis[0] > 1 or obis[5] != 255 or is_submeters:
        code = address
    return Register(code, item, address)


def _scaler(item: Item) -> tuple[int, int] | None:
    match item.value:
        case (
            Item(tag=first, value=Decimal() as scaler),
            Item(tag=second, value=Decimal() as unit),
        ):
            if (first, second) == (INT8, ENUM):
                return int(scaler), int(unit)
    return None


def _flattened(item: Item) -> Iterator[Item]:
    if isinstance(item.value, tuple) and not _scaler(item):
        for inner in item.value:
            yield from _flattened(inner)
    else:
        yield item


def _labelled(items: list[Item]) -> list[Register]:
    """Parse a flat sequence of entries: an OBIS code, a value and an optional scaler."""
    registers: list[Register] = []
    label: bytes | None = None
    follows_value = False
    for index, item in enumerate(items):
        if scaler := _scaler(item):
            if follows_value:
                registers[-1] = replace(registers[-1], scaler=scaler[0], unit_code=scaler[1])
            label, follows_value = None, False
        elif label:
            registers.append(_register(label, item))
            label, follows_value = None, True
        else:
            label, follows_value = obis_bytes(item), False
            if not label and isinstance(item.value, bytes):
                # Kamstrup's list name, and Netz NÖ's clock and meter number, have no code.
                if wall_clock(item.value):
                    registers.append(Register(CLOCK, item))
                elif NAME_PATTERN.fullmatch(item.value.decode("latin-1")):
                    registers.append(Register(NAME, item))
                elif index in (0, len(items) - 1):
                    registers.append(Register(METER_ID if index else LIST_ID, item))
    return registers


def _described(items: tuple[Item, ...]) -> list[Register]:
    """Parse a list whose first item holds the OBIS codes of the others, as Landis+Gyr's does."""
    names = items[0].value if items else None
    if not isinstance(names, tuple) or len(names) != len(items):
        return []
    registers = []
    for name, item in zip(names[1:], items[1:], strict=True):
        if not isinstance(name.value, tuple) or len(name.value) != 4:
            return []
        if obis := obis_bytes(name.value[1]):
            registers.append(_register(obis, item))
    return registers
