"""Parses data lines of the form `address(value*unit)`, including non-standard variants."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ...model.quantities import UNIT_SIZE
from ...model.reading import printable

_MAX_ADDRESS_LENGTH = 32
_SIMPLE_LINE = re.compile(r"([\w.:*-]{1,32})\(([^()]*(?:\)\([^()]*)*)\)\r?", re.ASCII)
_ADDRESS = re.compile(r"(?:(\d{1,3})-(\d{1,3}):)?([^*&]*)(?:([*&])(\d{1,3}))?", re.ASCII)
# Dots for any separator: 1-0:1.8.0.255, 1.0.1.8.0. Another last group may be a billing period.
_DOTTED = re.compile(
    r"(?:(\d)[-.](\d{1,2})[:.])?((?:(?:\d{1,3}|[CFLP])\.){2}(?:\d{1,3}|[CFLP]))(?:\.255|([*&])(\d{1,3}))?",
    re.ASCII,
)
_CODE = re.compile(r"(?:\d{1,3}|[CFLP])(?:\.(?:\d{1,3}|[CFLP])){1,2}", re.ASCII)
_LETTERS = {"C": "96", "F": "97", "L": "98", "P": "99"}
_HEXADECIMAL_15 = re.compile(r"^F(?=\.[678]\b)")
# Without a point, one letter after digits is more likely hexadecimal, or the season of a time.
_WITHOUT_STAR = re.compile(
    r"([+-]?\d+(?:[.,]\d+)?)([kM]?Wh|k?varh?|kW|k?VA|Hz|m3|GJ)|([+-]?\d+[.,]\d+)([VAW])", re.ASCII
)
_NUMBER = re.compile(r"([+-]?) *(\d{1,20}(?:[.,]\d{1,12})?)", re.ASCII)
_WITH_UNIT = re.compile(r"([^*#&]*?) *[*# ] *([A-Za-z%°][A-Za-z0-9/%°³]{0,15})")
_UNITS: dict[str, str | None] = {
    unit.lower(): unit for unit in UNIT_SIZE if unit not in ("mA", "MW")
} | {
    "m3": "m³",
    "m3ph": "m³/h",
    "m3/h": "m³/h",
    "c": "°C",
    "degc": "°C",
    "ka": "kA",
    "khz": "kHz",
    "m": "min",
    "secs": "s",
    "deg": "°",
    "kvah": "kVAh",
    "p/s": None,  # A power factor.
}


class DataSet(NamedTuple):
    """An address and the contents of the brackets that follow it."""

    address: str
    brackets: tuple[str, ...]


class Address(NamedTuple):
    """A parsed address. If `code` is an OBIS code, it is padded to C.D.E."""

    medium: int | None
    channel: int | None
    code: str
    history: str


def split_data_sets(text: str) -> list[DataSet]:
    """Split a readout. A bracket without an address belongs to the set before it."""
    data_sets: list[DataSet] = []
    is_continued = False
    for line in text.split("\n"):
        if simple := _simple_line(line):
            data_sets.append(simple)
            is_continued = True
            continue
        *pieces, rest = line.split(")")
        parts: list[tuple[str, list[str]]] = []
        if is_continued:
            parts.append((data_sets[-1].address, list(data_sets.pop().brackets)))
        for piece in pieces:
            address, opening, content = piece.partition("(")
            address = printable(address)
            if not opening or "(" in content or len(address) > _MAX_ADDRESS_LENGTH:
                is_continued = False
                break
            if address:
                parts.append((address, []))
                is_continued = True
            if is_continued:
                parts[-1][1].append(content)
        data_sets += (DataSet(address, tuple(brackets)) for address, brackets in parts)
        is_continued &= not rest.strip("\r !")
    return data_sets


# Most lines of a telegram are those of the telegram before.
@lru_cache(maxsize=256)
def _simple_line(line: str) -> DataSet | None:
    match = _SIMPLE_LINE.fullmatch(line)
    return match and DataSet(match[1], tuple(match[2].split(")(")))


@lru_cache(maxsize=2048)
def parse_address(address: str) -> Address:
    """Parse an address. One that is not an OBIS code is kept unchanged as `code`."""
    if not (match := _DOTTED.fullmatch(address) or _ADDRESS.fullmatch(address)):
        return Address(None, None, address, "")
    medium, channel, code, mark, period = match.groups()
    if code in ("F", "FF"):
        code = "F.F"
    if _CODE.fullmatch(code):
        # Pafal writes 15 as a hexadecimal digit. Any other F is the 97 of the error registers.
        code = _HEXADECIMAL_15.sub("15", code)
        groups = [_LETTERS.get(group) or str(int(group)) for group in code.split(".")]
        code = ".".join([*groups, "0"][:3])
    history = "" if period in (None, "255") else mark + period
    return Address(
        int(medium) if medium else None, int(channel) if channel else None, code, history
    )


def parse_number(text: str) -> Decimal | None:
    """Return the exact number, or None where there is none, as in `-.--`."""
    if not (match := _NUMBER.fullmatch(text.strip())):
        return None
    number = Decimal(match[2].replace(",", "."))
    return number.copy_negate() if match[1] == "-" and number else number


def parse_unit(unit: str) -> str | None:
    """Normalise a unit to Home Assistant's spelling."""
    return _UNITS.get(unit.lower(), unit)


def split_unit(bracket: str) -> tuple[str, str | None]:
    """Split a bracket into its value and its unit as the meter spelt it."""
    bracket = bracket.strip()
    match = _WITH_UNIT.fullmatch(bracket) if len(bracket) <= 64 else None
    # A space or # also occurs in plain text, so it is a separator only before a known unit.
    if match and ("*" in bracket or match[2].lower() in _UNITS):
        return match[1], match[2]
    if joined := _WITHOUT_STAR.fullmatch(bracket):
        return joined[1] or joined[3], joined[2] or joined[4]
    return bracket, None
