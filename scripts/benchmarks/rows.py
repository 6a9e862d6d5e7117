"""The recorder's rows for a day of a three-phase house that is pushed every second."""

from collections import defaultdict
from itertools import islice

from custom_components.iec62056.meter.entities.throttle import StateThrottle
from custom_components.iec62056.metering import Protocol, Role
from custom_components.iec62056.metering.formats.text.readout import decode_lines
from tests.support.household import data_lines

from .meters import Meters

_DAY, _HOUR = 86_400, 3600


def _day(name: str, **house: object) -> None:
    throttles, sent, shown = defaultdict(StateThrottle), {}, {}
    every_push, quiet = (
        _DAY // 60,
        0,
    )  # The last good readout, which is off now, changed each minute.
    true_sums, shown_sums = [0.0] * 24, [0.0] * 24
    for second, lines in enumerate(islice(data_lines(62056, **house), _DAY)):
        for value in decode_lines(None, "\n".join(lines), Protocol.P1).values:
            if value.role is not Role.MAIN:
                continue
            # The recorder writes a row whenever a state differs from the one before.
            every_push += sent.get(value.key) != value.value
            sent[value.key] = value.value
            if throttles[value.key].passes(value, second):
                quiet += shown.get(value.key) != value.value
                shown[value.key] = value.value
        true_sums[second // _HOUR] += float(sent["1.7.0"])
        shown_sums[second // _HOUR] += float(shown["1.7.0"])
    error = max(abs(a / b - 1) for a, b in zip(shown_sums, true_sums, strict=True))
    print(
        f"Rows a day, {name}: {quiet} against {every_push} with every push "
        f"(1/{every_push / quiet:.1f}); worst hourly mean of the power {error:.2%} off"
    )


async def run(_meters: Meters) -> None:
    """Print the figures."""
    _day("10 W of noise")
    _day("35 W of noise", noise_watts=20)
