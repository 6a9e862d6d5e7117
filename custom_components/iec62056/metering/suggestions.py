"""Guesses the meanings of raw registers from their values. The user must confirm each guess."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import product

from .assignments import Assignment, raw_counts
from .checks import physics
from .model.reading import Reading

_VOLTAGES, _CURRENTS = ("32.7.0", "52.7.0", "72.7.0"), ("31.7.0", "51.7.0", "71.7.0")
_MAINS_VOLTS = (207, 253)
_POWER_FACTORS = (0.85, 1.02)
_TELLING_WATTS = 100
_MOST_COUNTS = 60
# The display shows fewer digits, and is read a moment later.
_DISPLAY_TOLERANCE = Decimal("0.25")


def factor_from_display(count: Decimal, shown: Decimal) -> Decimal | None:
    """Return the power of ten that scales `count` to the displayed value `shown`, or None."""
    if not count or not shown or (ratio := shown / count) < 0:
        return None
    factor = Decimal(1).scaleb(round(ratio.log10()))
    return factor if abs(ratio / factor - 1) <= _DISPLAY_TOLERANCE else None


def suggestions(reading: Reading) -> dict[str, Assignment]:
    """Suggest assignments by key: mains voltages first, then currents and a matching power."""
    counts = dict(list(raw_counts(reading).items())[:_MOST_COUNTS])
    known = physics.figures(reading.values)
    found: dict[str, Assignment] = {}
    if known.keys().isdisjoint(_VOLTAGES):
        found = _voltages(counts)
    volts = [float(counts[key] * each.factor) for key, each in found.items()]
    volts = volts or [known[code] for code in _VOLTAGES if code in known]
    if volts and known.keys().isdisjoint((*_CURRENTS, "1.7.0", "16.7.0")):
        rest = {key: count for key, count in counts.items() if key not in found}
        fitting = list(_currents_and_power(rest, volts))
        # Suggest nothing if more than one combination fits.
        found |= fitting[0] if len(fitting) == 1 else {}
    return found


def _voltages(counts: dict[str, Decimal]) -> dict[str, Assignment]:
    """Find three adjacent registers in the mains voltage range, or else a single one."""
    for size in (3, 1):
        runs = [
            {key: Assignment(code, factor) for key, code in zip(keys, _VOLTAGES, strict=False)}
            for keys in _neighbours(counts, size)
            for factor in _factors(0, -1, -2, -3)
            if all(_MAINS_VOLTS[0] <= counts[key] * factor <= _MAINS_VOLTS[1] for key in keys)
        ]
        if runs:
            return runs[0] if len(runs) == 1 else {}
    return {}


def _currents_and_power(
    counts: dict[str, Decimal], volts: list[float]
) -> Iterator[dict[str, Assignment]]:
    for keys, factor in product(_neighbours(counts, len(volts)), _factors(-1, -2, -3)):
        amperes = [float(counts[key] * factor) for key in keys]
        if not all(amperes):
            continue
        most = sum(u * i for u, i in zip(volts, amperes, strict=True))
        for key, count in counts.items():
            fits = _POWER_FACTORS[0] * most <= count <= _POWER_FACTORS[1] * most
            if fits and key not in keys and count >= _TELLING_WATTS and max(amperes) <= 100:
                currents = {
                    k: Assignment(code, factor) for k, code in zip(keys, _CURRENTS, strict=False)
                }
                yield currents | {key: Assignment("1.7.0", Decimal(1))}


def _neighbours(counts: dict[str, Decimal], size: int) -> list[list[str]]:
    keys = list(counts)
    return [keys[at : at + size] for at in range(len(keys) - size + 1)]


def _factors(*exponents: int) -> list[Decimal]:
    return [Decimal(1).scaleb(exponent) for exponent in exponents]
