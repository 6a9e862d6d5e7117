"""A three-phase house second by second, with the noise that a real meter shows."""

import math
import random

# Phase, watts, seconds on, and starts a day.
APPLIANCES = [
    (0, 90, 900, 30),
    (1, 2000, 180, 5),
    (2, 2200, 2400, 1),
    (1, 1500, 20, 60),
    (0, 40, 5400, 4),
]


def seconds(seed, base_watts=(70, 45, 110), noise_watts=6):
    """Yield for ever the volts and the watts of the three phases."""
    chance, drift, ends = random.Random(seed), [0.0] * 3, [0] * len(APPLIANCES)
    for second in range(10**9):
        watts = [max(base + chance.gauss(0, noise_watts), 0) for base in base_watts]
        for index, (phase, power, length, starts) in enumerate(APPLIANCES):
            if chance.random() < starts / 86_400:
                ends[index] = second + length
            if second < ends[index]:
                watts[phase] += power * chance.gauss(1, 0.005)
        drift = [0.998 * each + chance.gauss(0, 0.08) for each in drift]
        daily = 231 + 2 * math.sin(second / 13_751)
        volts = [
            daily + d - w / 900 + chance.gauss(0, 0.15) for d, w in zip(drift, watts, strict=True)
        ]
        yield volts, watts


def data_lines(seed, **settings):
    """Yield for ever the lines of its meter's telegram."""
    kwh = 5000.0
    for volts, watts in seconds(seed, **settings):
        kwh += sum(watts) / 3_600_000
        yield [
            "0-0:96.1.0(20260005)",
            f"1-0:1.8.0({kwh:011.4f}*kWh)",
            "1-0:2.8.0(000000.0000*kWh)",
            f"1-0:1.7.0({sum(watts) / 1000:06.3f}*kW)",
            "1-0:2.7.0(00.000*kW)",
            *(f"1-0:{32 + 20 * n}.7.0({volts[n]:05.1f}*V)" for n in range(3)),
            *(f"1-0:{31 + 20 * n}.7.0({watts[n] / volts[n]:06.2f}*A)" for n in range(3)),
        ]
