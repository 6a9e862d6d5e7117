"""The DSMR 5 telegrams of a made-up house with three phases and gas, one for each second."""

import random
from collections.abc import Iterator
from datetime import datetime
from itertools import count
from zoneinfo import ZoneInfo

from custom_components.iec62056.metering.simulator.push import p1_telegram

_BASE_WATTS = (140, 85, 210)
# Phase, watts, and the mean seconds on and off.
_APPLIANCES = ((0, 90, 200, 300), (1, 1500, 20, 120), (2, 2000, 90, 400))
_GAS_SECONDS = 300


def _stamp(second: int) -> str:
    moment = datetime.fromtimestamp(second, ZoneInfo("Europe/Amsterdam"))
    return f"{moment:%y%m%d%H%M%S}{'S' if moment.dst() else 'W'}"


def telegrams(seed: int = 62056, start: float = 1_797_840_000) -> Iterator[bytes]:
    """Yield telegrams for ever. `start` is the Unix time of the first, rounded to five minutes."""
    chance, is_on, drift = random.Random(seed), [False] * len(_APPLIANCES), [0.0] * 3
    kwh, gas = 5432.1, 2345.678
    for second in count(int(start) // _GAS_SECONDS * _GAS_SECONDS):
        loads = [base + chance.gauss(0, 4) for base in _BASE_WATTS]
        for index, (phase, power, on, off) in enumerate(_APPLIANCES):
            is_on[index] ^= chance.random() < 1 / (on if is_on[index] else off)
            loads[phase] += is_on[index] * power * chance.gauss(1, 0.003)
        watts = [round(load) for load in loads]
        drift = [0.99 * each + chance.gauss(0, 0.12) for each in drift]
        volts = [231 + each - load / 900 for each, load in zip(drift, watts, strict=True)]
        kwh += sum(watts) / 3_600_000
        if second % _GAS_SECONDS == 0:
            gas += chance.uniform(0.005, 0.05)
        lines = [
            "1-3:0.2.8(50)",
            f"0-0:1.0.0({_stamp(second)})",
            f"0-0:96.1.1({b'E0044000020260007'.hex()})",
            "1-0:1.8.1(004321.987*kWh)",
            f"1-0:1.8.2({kwh:010.3f}*kWh)",
            "1-0:2.8.1(000612.345*kWh)",
            "1-0:2.8.2(001456.789*kWh)",
            "0-0:96.14.0(0002)",
            f"1-0:1.7.0({sum(watts) / 1000:06.3f}*kW)",
            "1-0:2.7.0(00.000*kW)",
            "0-0:96.7.21(00009)",
            "0-0:96.7.9(00003)",
            "1-0:99.97.0(1)(0-0:96.7.19)(250314091502W)(0000001260*s)",
            *(f"1-0:{32 + 20 * n}.32.0(0000{n + 2})" for n in range(3)),
            *(f"1-0:{32 + 20 * n}.36.0(00001)" for n in range(3)),
            "0-0:96.13.0()",
            *(f"1-0:{32 + 20 * n}.7.0({volts[n]:05.1f}*V)" for n in range(3)),
            *(f"1-0:{31 + 20 * n}.7.0({watts[n] / volts[n]:03.0f}*A)" for n in range(3)),
            *(f"1-0:{21 + 20 * n}.7.0({watts[n] / 1000:06.3f}*kW)" for n in range(3)),
            *(f"1-0:{22 + 20 * n}.7.0(00.000*kW)" for n in range(3)),
            "0-1:24.1.0(003)",
            f"0-1:96.1.0({b'G0039000020260008'.hex()})",
            f"0-1:24.2.1({_stamp(second - second % _GAS_SECONDS)})({gas:09.3f}*m3)",
        ]
        yield p1_telegram(r"/ISK5\2M550T-1012", lines)
