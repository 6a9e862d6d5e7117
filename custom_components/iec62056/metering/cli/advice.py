"""The advice that the command prints for a reading that is locked or not understood."""

from collections.abc import Mapping

from ..assignments import failed_assignments, raw_counts
from ..model.reading import Reading
from ..suggestions import suggestions


def advice(reading: Reading, meanings: Mapping[str, str], *, is_whole: bool) -> str | None:
    """Return advice for the user, if any.

    Raise `ValueError` if a `--meaning` cannot be applied.
    `is_whole` means that the reading is not partial, so a missing key is an error.
    """
    keys = {value.key for value in reading.values}
    if is_whole and (missing := [key for key in meanings if key not in keys]):
        raise ValueError(
            f"The meter has no {missing[0]}. Run it without --meaning to see its keys."
        )
    if failed := failed_assignments(reading, meanings):
        raise ValueError(
            f"{failed[0]} cannot be {meanings[failed[0]]}: that does not fit physics, or the meter "
            "names that register or that code itself. Check the register and the factor."
        )
    if reading.is_locked:
        return (
            "The meter is locked, so it sends no power. Get its PIN from the grid operator, "
            "enter it, and set InF to on and PIn to OFF."
        )
    if reading.is_understood:
        return None
    if any(value.is_total for value in reading.values):
        return "The data is not understood: its totals hold no number. Please report the layout."
    if not raw_counts(reading):
        return (
            "The data is intact but not understood: it holds no measurement, and no number to "
            "name. Ask the grid operator to send values, or report it with a capture."
        )
    likely = " ".join(f"--meaning {key}={each}" for key, each in suggestions(reading).items())
    return (
        "The data is intact but not understood, so its numbers are raw registers. Please report "
        "the layout. Find the register whose digits match the kWh on the meter's display. If it "
        "counts Wh, add --meaning KEY=1.8.0:0.001, with that register's key. If it counts kWh, the "
        "factor is 1."
    ) + (f" Voltages, currents and power suggest {likely}." if likely else "")
