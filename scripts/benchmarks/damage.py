"""How often one to three flipped bits give a wrong value, behind a bridge that checks no parity."""

import random
from collections import Counter
from itertools import islice

from custom_components.iec62056.metering import MeterError, Quantity, Reading
from custom_components.iec62056.metering.checks.doubts import DoubtCheck
from custom_components.iec62056.metering.formats.text.frames import BlockParser
from custom_components.iec62056.metering.iec.readout import decode_readout
from custom_components.iec62056.metering.model.connection import Checksum
from tests.support.household import seconds
from tests.support.meters import iec_meter
from tests.support.strategies import flip

from .meters import Meters

_READOUTS, _DAMAGES_EACH = 1000, 500


def _decoded(data: bytes) -> Reading | None:
    try:
        block = BlockParser().feed(data)
        return decode_readout(None, block.text) if block and Checksum.XOR in block.rules else None
    except MeterError:
        return None


def _wrong(damaged: Reading, right: Reading) -> list[str]:
    truth = {value.key: value.value for value in right.values}
    differing = [
        v for v in damaged.values if v.value is not None and truth.get(v.key, v.value) != v.value
    ]
    kinds = {
        "total": any(v.is_total for v in differing),
        "voltage": any(v.quantity is Quantity.VOLTAGE for v in differing),
    }
    return [kind for kind, is_wrong in kinds.items() if is_wrong]


async def run(_meters: Meters) -> None:
    """Print the figures."""
    chance, meter, anomalies, counts, kwh = (
        random.Random(62056),
        iec_meter(),
        DoubtCheck(),
        Counter(),
        52.0,
    )
    for volts, watts in islice(seconds(1), 0, 60 * _READOUTS, 60):
        kwh += sum(watts) / 60_000
        meter.lines.set("1.8.0", f"{kwh:010.3f}*kWh")
        meter.lines.set("16.7", f"{sum(watts) / 1000:06.2f}*kW")
        for phase in range(3):
            meter.lines.set(f"{32 + 20 * phase}.7", f"{volts[phase]:.0f}*V")
            meter.lines.set(f"{31 + 20 * phase}.7", f"{watts[phase] / volts[phase]:06.3f}*A")
        right = _decoded(readout := meter.readout())
        counts["again"] += anomalies.is_surprising(right)
        for _ in range(_DAMAGES_EACH):
            bits, data = [chance.randrange(7) for _ in range(chance.randint(1, 3))], readout
            if len(bits) != 2 or bits[0] != bits[1]:
                continue  # The XOR notices all others.
            for index, bit in zip(chance.sample(range(len(data)), 2), bits, strict=True):
                data = flip(data, index, bit)
            if damaged := _decoded(data):
                counts.update(kinds := _wrong(damaged, right))
                counts.update(
                    f"{kind} unnoticed" for kind in kinds if not anomalies.is_surprising(damaged)
                )
        anomalies.learn(right)
    for kind in ("total", "voltage"):
        print(
            f"Of {_READOUTS * _DAMAGES_EACH} damaged readouts, {counts[kind]} pass the XOR with a "
            f"wrong {kind}; {counts[f'{kind} unnoticed']} of them are not read again"
        )
    print(f"Of {_READOUTS} sound readouts, {counts['again']} are read again")
