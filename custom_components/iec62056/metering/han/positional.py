"""Layouts of lists without OBIS codes, which grid operators define.

A layout is recognised by the exact sequence of its items' data types.
"""

from dataclasses import dataclass

from ..formats.dlms.axdr import ENUM, Item

# Type letters: C is a clock, T text or other octets, e an enum, and b, h and I are unsigned numbers
# of 8, 16 and 32 bits.
_LETTERS = {ENUM: "e", 0x11: "b", 0x12: "h", 0x06: "I"}
_CLOCK_BYTES = 12
_ANY = "?"


@dataclass(frozen=True, slots=True)
class Positional:
    """The type letter and OBIS code of each item in a list. The code `-` skips an item."""

    types: str
    codes: tuple[str, ...]
    voltage_scale: int = -1
    # Whether the list has no serial number, so that only the system title identifies the meter.
    is_anonymous: bool = False


def _layout(text: str, *, is_anonymous: bool = False, voltage_scale: int = -1) -> Positional:
    groups = (group.split(":") for group in text.split(" | "))
    items = [(letter, code) for letter, codes in groups for code in codes.split()]
    types, codes = zip(*items, strict=True)
    return Positional("".join(types), codes, voltage_scale, is_anonymous)


_NAME, _SERIAL, _CLOCK = "T:42.0.0", "T:96.1.0", "C:1.0.0"
_AR = "I:1.8.0 2.8.0 3.8.0 4.8.0"
_P, _Q = "I:1.7.0 2.7.0", "I:3.7.0 4.7.0"
_U, _I = "h:32.7.0 52.7.0 72.7.0", "h:31.7.0 51.7.0 71.7.0"
_TT = "I:1.8.0 1.8.1 1.8.2 2.8.0 2.8.1 2.8.2"
_PH = "I:21.7.0 41.7.0 61.7.0 22.7.0 42.7.0 62.7.0"
_QUADRANTS = "I:5.8.0 6.8.0 7.8.0 8.8.0"

_LAYOUTS = (
    # Vienna
    _layout(f"{_CLOCK} | {_AR} | {_P} | {_Q}", is_anonymous=True),
    _layout(f"{_NAME} | {_CLOCK} | {_AR} | {_P} | {_Q}"),
    # Carinthia
    _layout(f"T:- | {_SERIAL} | T:- - | {_AR} | {_P} | T:- -"),
    # Burgenland
    _layout(f"{_U} | {_I} | {_P} | I:1.8.0 2.8.0 | h:- - - | {_SERIAL}", voltage_scale=0),
    _layout(f"{_U} | {_I} | {_P} | I:1.8.0 2.8.0 | {_SERIAL}", voltage_scale=0),
    # Slovenia. The text after the device name identifies the list, so many meters share it.
    _layout(f"{_NAME} | T:- | {_P} | {_Q} | {_U} | {_I} | {_PH}"),
    _layout(f"{_NAME} | T:- | e:- | ?:96.14.0 | {_TT} | I:3.8.0 4.8.0"),
    _layout(f"{_NAME} | T:- | {_U} | {_I} | {_P} | {_Q}"),
    _layout(f"{_NAME} | T:- | {_P} | {_Q} | h:32.7.0 31.7.0 | I:21.7.0 22.7.0"),
    _layout(f"{_NAME} | {_P} | {_TT}"),
    _layout(f"{_NAME} | T:- | {_P} | {_Q} | h:32.7.0 | I:2.8.1 2.8.2"),
    _layout(f"{_SERIAL} | b:- | I:1.8.0 2.8.0"),
    # Croatia
    _layout(
        f"{_SERIAL} | T:- - | {_TT} | {_QUADRANTS} | {_P} | h:13.7.0 | {_PH} | {_U} | {_I}"
        " | ?:- - - - -"
    ),
)


def types_of(items: tuple[Item, ...]) -> str:
    """Return a letter for the type of each item."""
    return "".join(map(_letter, items))


def _letter(item: Item) -> str:
    if not isinstance(raw := item.value, bytes):
        return _LETTERS.get(item.tag, "x")
    return "C" if len(raw) == _CLOCK_BYTES and min(raw) < 0x20 else "T"


def positional_layout(items: tuple[Item, ...]) -> Positional | None:
    """Return the layout that has exactly these types."""
    types = types_of(items)
    for layout in _LAYOUTS:
        if len(types) == len(layout.types) and all(
            wanted in (_ANY, found) for wanted, found in zip(layout.types, types, strict=True)
        ):
            return layout
    return None
