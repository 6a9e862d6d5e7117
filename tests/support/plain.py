"""Plain `total_increasing` sensors beside ours, and the judgement of who is nearer the truth."""

import time
from bisect import bisect_left
from collections import defaultdict

HOUR = 3600
TOLERANCE = 0.002
ATTRIBUTES = {
    "device_class": "energy",
    "state_class": "total_increasing",
    "unit_of_measurement": "kWh",
}


def counted(old, new):
    """Return what Home Assistant counts between two totals."""
    return new if new < 0.9 * old else new - old


class Series:
    """An amount that grows, and its value at any time."""

    def __init__(self):
        self.times, self.amounts = [0], [0.0]

    def add(self, moment, amount):
        self.times.append(moment)
        self.amounts.append(self.amounts[-1] + amount)

    def at(self, moment):
        return self.amounts[bisect_left(self.times, moment, 1) - 1]


class PlainSensor:
    """It shows what it is given, and notes each jump that Home Assistant miscounts."""

    def __init__(self, site, entity_id):
        self.site, self.entity_id = site, entity_id
        self.use = Series()  # The real use behind its states.
        self.miscounts = {"energy": [], "cost": []}  # Wall time, amount, and the accident's number.
        self.purged = {}  # The sums at a purge, until the sensor has a state again.
        self._last = self._last_priced = self._accident = None

    def show(self, total, used, accident):
        self.use.add(self.site.clock.true_time(), used - self.use.amounts[-1])
        if self.purged:
            meanwhile = max(used - self._last[1], min(total - self._last[0], 100))
            for kind, amount in (*self.purged.items(), ("energy", meanwhile)):
                self.miscounts[kind].append((time.time(), -amount, object()))
            self.purged = {}
        elif self._last:
            self._note("energy", self._last, total, used, 1, accident)
        if self._last_priced and self.site.has_price:
            self._note("cost", self._last_priced, total, used, self.site.price, accident)
        if self.site.has_price or not self._last_priced:
            self._last_priced = total, used
        self._last, self._accident = (total, used), accident[0]
        self.site.hass.states.async_set(self.entity_id, total, ATTRIBUTES)

    def hide(self):
        self.site.hass.states.async_set(self.entity_id, "unavailable", ATTRIBUTES)

    @property
    def has_cost(self):
        return self._last_priced is not None

    def restart_cost(self):
        self._last_priced = None

    def _note(self, kind, last, total, used, price, accident):
        number, used_before = accident
        # It was held back when the accident came.
        unshown = used_before - last[1] if number != self._accident else 0
        error = counted(last[0], total) - (used - last[1])
        if abs(error) > TOLERANCE:
            self.miscounts[kind].append((time.time(), (error + unshown) * price, number))
            self.miscounts[kind].append((time.time(), -unshown * price, None))


class Verdict:
    """Collects the comparisons of one meter.

    Two unrelated errors of a plain sensor can cancel by luck, and taking one of them out then leads
    away from the truth. So the plain sensor is also measured without its miscounted jumps. The two
    ends of one wrong value count as one jump, since they do not cancel by luck.
    """

    def __init__(self):
        self.worse, self.is_better, self.plain_had_luck = [], False, False
        self.has_lost_held_use = False

    def __str__(self):
        kinds = {
            "worse": self.worse,
            "held use lost": self.has_lost_held_use,
            "plain had luck": self.plain_had_luck,
            "better": self.is_better,
        }
        return next((kind for kind, is_so in kinds.items() if is_so), "same")

    def compare(self, what, ours, plain, truths, miscounts, held=0):
        jumps = defaultdict(float)
        for _, amount, accident in miscounts:
            jumps[object() if accident is None else accident] += amount
        up, down = (sum(pick(each, 0) for each in jumps.values()) for pick in (max, min))

        def holds(*without, more=0):
            return any(
                abs(ours - truth) <= abs(plain - jump - other) + more + TOLERANCE
                for truth in truths
                for other in (truths[0], truth)
                for jump in without
            )

        self.is_better |= any(abs(ours - t) + TOLERANCE < abs(plain - t) for t in truths)
        self.plain_had_luck |= not holds(0)
        self.has_lost_held_use |= not holds(0, up, down)
        if not holds(0, up, down, more=held):
            self.worse.append(f"{what}: {ours:.3f}, plain {plain:.3f}, truth {truths[0]:.3f}")
