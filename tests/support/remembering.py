"""A meter with a load profile, in a house whose use is known for any moment."""

import time
from zoneinfo import ZoneInfo

from custom_components.iec62056.metering.simulator.profile import Profile

from .meters import iec_meter

BERLIN = ZoneInfo("Europe/Berlin")
# Watts for each quarter of a cycle that fits no day, and the Wh before each.
WATTS = [200 + 4 * (n * 137 % 701) for n in range(101)]
BEFORE = [sum(WATTS[:n]) // 4 for n in range(102)]
EPOCH = 1_750_000_500
BILLING = ["0.1.2*7(2611010000)", "0.1.2*8(2612010000)", "1.8.0*7(100*kWh)", "1.8.0*8(820*kWh)"]


def watt_hours(moment):
    quarters, seconds = divmod(int(moment) - EPOCH, 900)
    cycles, n = divmod(quarters, 101)
    used = cycles * BEFORE[-1] + BEFORE[n] + WATTS[n] * seconds // 3600
    return used, used // 8


def used_in(hour, ratio=1, direction=0):
    return (watt_hours(hour + 3600)[direction] - watt_hours(hour)[direction]) * ratio / 1000


def remembering_meter(more_lines=(), *, identification="/SIM5PROFILE", zone=BERLIN, **profile):
    def lines():
        totals = enumerate(watt_hours(time.time()), 1)
        return [
            "C.1.0(55512345)",
            *(f"{n}.8.0({wh / 1000:.3f}*kWh)" for n, wh in totals),
            *more_lines,
        ]

    meter = iec_meter(identification=identification, read_command="R1")
    meter.lines, meter.profile = lines, Profile(watt_hours, zone, **profile)
    return meter
