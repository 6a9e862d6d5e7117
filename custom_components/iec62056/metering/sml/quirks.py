"""Where makers depart from the standard, as data, and what the status word says."""

from dataclasses import dataclass

from .messages import Signed

NET_POWER, ABSOLUTE_POWER = "16.7.0", "15.7.0"
# Makers that spell their name out.
MAKER_CODES = {"HAGER": "HAG"}
_NEW_STATUS = 0x04
_NEW_LOAD, _NEW_EXPORT, _OLD_EXPORT = 1 << 8, 1 << 11, 1 << 5
_LONGEST_FALSE_SIGN = 3


@dataclass(frozen=True, slots=True)
class Quirks:
    """What is special about one maker's meters."""

    # Those with these numbers send a positive power as signed, with its highest bit set.
    false_sign: tuple[range, ...] = ()
    # Its net power may come without the sign, whatever its type.
    drops_sign: bool = False
    # Another code under which it sends the net power.
    net_power: str | None = None


_USUAL = Quirks()
_BY_MAKER: dict[str | None, Quirks] = {
    "DZG": Quirks(false_sign=(range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))),
    "HAG": Quirks(net_power="1.7.1"),
    "HLY": Quirks(drops_sign=True),
}


def quirks_of(maker: str | None) -> Quirks:
    """Look a maker up."""
    return _BY_MAKER.get(maker, _USUAL)


def is_exporting(status: int | None) -> bool:
    """Read the direction out of either generation of the status word."""
    if status is None:
        return False
    return bool(status & (_NEW_EXPORT if status & 0xFF == _NEW_STATUS else _OLD_EXPORT))


def net_power_count(
    sent: Signed | int, status: int | None, quirks: Quirks, number: int | None
) -> int:
    """Return the count that the meter means."""
    count = sent.number if isinstance(sent, Signed) else sent
    if is_exporting(status):
        return -abs(count) if quirks.drops_sign or isinstance(sent, int) else count
    if isinstance(sent, Signed) and count < 0 and sent.size <= _LONGEST_FALSE_SIGN:
        has_load = status is not None and status & (_NEW_LOAD | 0xFF) == _NEW_LOAD | _NEW_STATUS
        if any(has_load or (number or 0) in numbers for numbers in quirks.false_sign):
            return count + (1 << 8 * sent.size)
    return count
