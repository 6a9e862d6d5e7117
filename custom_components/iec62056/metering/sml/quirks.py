"""Manufacturers' deviations from the SML standard, and the decoding of the status word."""

from dataclasses import dataclass

from .messages import Signed

NET_POWER, ABSOLUTE_POWER, L1_POWER = "16.7.0", "15.7.0", "36.7.0"
OTHER_PHASES = frozenset({"56.7.0", "76.7.0", "52.7.0", "72.7.0"})
# Makers that spell their name out.
MAKER_CODES = {"HAGER": "HAG"}
_NEW_STATUS = 0x04
_NEW_LOAD, _NEW_EXPORT, _OLD_EXPORT = 1 << 8, 1 << 11, 1 << 5
_LONGEST_FALSE_SIGN = 3


@dataclass(frozen=True, slots=True)
class Quirks:
    """What is special about one maker's meters."""

    # Serial number ranges whose meters send a positive power as signed, with the top bit set.
    false_sign: tuple[range, ...] = ()
    # Whether the net power may lack its sign, even when it is sent as a signed type.
    drops_sign: bool = False
    # A non-standard OBIS code under which the net power is sent.
    net_power: str | None = None


_USUAL = Quirks()
_BY_MAKER: dict[str | None, Quirks] = {
    "DZG": Quirks(false_sign=(range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))),
    "HAG": Quirks(net_power="1.7.1"),
    "HLY": Quirks(drops_sign=True),
}


def quirks_of(maker: str | None) -> Quirks:
    """Return a manufacturer's quirks, or the defaults if it has none."""
    return _BY_MAKER.get(maker, _USUAL)


def is_exporting(status: int | None) -> bool:
    """Return whether the status word, in its old or new format, indicates export."""
    if status is None:
        return False
    return bool(status & (_NEW_EXPORT if status & 0xFF == _NEW_STATUS else _OLD_EXPORT))


def net_power_count(
    sent: Signed | int, status: int | None, quirks: Quirks, number: int | None
) -> int:
    """Return the raw net power with its sign corrected. `number` is the meter's serial number."""
    count = sent.number if isinstance(sent, Signed) else sent
    if is_exporting(status):
        return -abs(count) if quirks.drops_sign or isinstance(sent, int) else count
    if isinstance(sent, Signed) and count < 0 and sent.size <= _LONGEST_FALSE_SIGN:
        has_load = status is not None and status & (_NEW_LOAD | 0xFF) == _NEW_LOAD | _NEW_STATUS
        if any(has_load or (number or 0) in numbers for numbers in quirks.false_sign):
            return count + (1 << 8 * sent.size)
    return count
