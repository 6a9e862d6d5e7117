"""The advice that the command prints for a reading that is locked or not understood."""

from collections.abc import Mapping

from ..checks.meanings import failed_lessons, raw_counts
from ..checks.suggestions import suggestions
from ..model.reading import Reading


def advice(reading: Reading, meanings: Mapping[str, str], *, is_whole: bool) -> str | None:
    """Return advice for the user, if any.

    Raise `ValueError` if a `--meaning` cannot be applied, or the reading has no usable number.
    `is_whole` means that the reading is not partial, so a missing key is an error.
    """
    keys = {value.key for value in reading.values}
    if is_whole and (missing := [key for key in meanings if key not in keys]):
        raise ValueError(
            f"The meter has no {missing[0]}. Run it without --meaning to see its keys."
        )
    if failed := failed_lessons(reading, meanings):
        raise ValueError(
            f"{failed[0]} cannot be {meanings[failed[0]]}: that does not fit physics, or the meter "
            "names that register or that code itself. Check the register and the factor."
        )
    if reading.is_locked:
        return (
            "The meter is locked: it sends whole kWh and no power. Get its PIN from the grid "
            "operator, enter it, and set InF to on and PIn to OFF."
        )
    if reading.is_understood:
        return None
    if not (counts := raw_counts(reading)):
        raise ValueError(
            "The data is intact but not understood: it holds no measurement, and no number to "
            "name. Ask the grid operator to send values, or report it with a capture."
        )
    likely = " ".join(f"--meaning {key}={each}" for key, each in suggestions(reading).items())
    example = (
        f"Physics suggests {likely}."
        if likely
        else f"For example: --meaning {next(iter(counts))}=1.8.0:0.001."
    )
    return (
        "The data is intact but not understood, so its numbers are raw registers. Compare them "
        f"with the meter's display and name them, and please report the layout. {example}"
    )
