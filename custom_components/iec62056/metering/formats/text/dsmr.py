"""P1-specific meanings of OBIS codes that the standard leaves open or defines differently."""

from ...model.obis import Meaning
from ...model.quantities import Quantity
from ...model.reading import Role, Value
from ...model.status import parse_time
from .datasets import DataSet, parse_number, parse_unit, split_unit

FUSES = {f"{11 + 20 * n}.4.0": Meaning(Quantity.CURRENT_LIMIT, f"L{n}") for n in (1, 2, 3)}
MEANINGS = FUSES | {
    "1.4.0": Meaning(Quantity.AVERAGE_DEMAND_IMPORT, role=Role.MAIN),
    "1.6.0": Meaning(Quantity.PEAK_DEMAND_IMPORT, role=Role.MAIN),
    "15.8.0": Meaning(Quantity.ENERGY_ABSOLUTE, role=Role.MAIN),
}
PEAK_HISTORY = "98.1.0"
_MOST_MONTHS = 13


def limit(unit: str | None) -> Meaning:
    """Return the meaning of the limiter threshold (17.0.0): a current or a power, by its unit."""
    return Meaning(Quantity.CURRENT_LIMIT if unit == "A" else Quantity.POWER_LIMIT)


def peak_history(data_set: DataSet) -> list[Value]:
    """Parse Belgium's peak history: a count, two addresses, then (end, time, peak) per month."""
    name, (_, *brackets) = data_set.address, data_set.brackets
    if [each.endswith("1.6.0") for each in brackets[:2]] != [True, True]:
        return []  # In Hungary this code holds last month's totals.
    months = []
    for end, time, peak in zip(brackets[2::3], brackets[3::3], brackets[4::3], strict=False):
        text, spelt = split_unit(peak)
        unit = parse_unit(spelt or "")
        if (ended := parse_time(end)) and Quantity.PEAK_DEMAND_IMPORT.fits(unit):
            # A month without a peak has an invalid timestamp.
            months.append((ended, parse_number(text) if parse_time(time) else None, unit))
    months = sorted(months, key=lambda month: month[0], reverse=True)[:_MOST_MONTHS]
    _, last, unit = months[0] if months else (None, None, "kW")
    quantity = Quantity.PEAK_DEMAND_LAST_MONTH
    return [
        Value(quantity.value, name, last, unit, quantity, role=Role.MAIN),
        *(
            Value(
                f"1.6.0*{n:02}",
                name,
                peak,
                unit,
                Quantity.PEAK_DEMAND_IMPORT,
                f"*{n:02}",
                Role.HIDDEN,
            )
            for n, (_, peak, unit) in enumerate(months, 1)
        ),
    ]
