"""Plain `total_increasing` sensors beside ours, and the judgement of who is nearer the truth."""

import time
from bisect import bisect_left
from collections import defaultdict
from itertools import chain

HOUR = 3600
TOLERANCE = 0.002
VERDICTS = ("worse", "held use lost", "plain had luck", "same", "better")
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
        self._last = self._last_priced = None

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
        self._last = total, used
        self.site.hass.states.async_set(self.entity_id, total, ATTRIBUTES)

    def hide(self):
        # Each state gets a row, as ours does. Their order matters once the clock is set back.
        self.site.hass.states.async_set(
            self.entity_id, "unavailable", ATTRIBUTES, force_update=True
        )

    @property
    def total(self):
        return self._last[0] if self._last else 0

    @property
    def has_cost(self):
        return self._last_priced is not None

    def restart_cost(self):
        self._last_priced = None

    def _note(self, kind, last, total, used, price, accident):
        error = counted(last[0], total) - (used - last[1])
        if abs(error) > TOLERANCE:
            self.miscounts[kind].append((time.time(), error * price, accident))


class Verdict:
    """Collects the comparisons of one meter.

    Two unrelated errors of a plain sensor can cancel by luck, and taking one of them out then leads
    away from the truth. So the plain sensor is also measured by its errors of one sign. The two
    ends of one wrong value count as one error, since they do not cancel by luck.
    """

    def __init__(self, tolerance):
        self.worse, self._kinds, self._tolerance = [], {"same"}, tolerance

    def __str__(self):
        worst = min(self._kinds, key=VERDICTS.index)
        return "better" if worst == "same" and "better" in self._kinds else worst

    def compare(self, what, ours, plain, truths, miscounts, held=0):
        jumps = defaultdict(float)
        for _, amount, accident in miscounts:
            jumps[accident] += amount

        def judged(truth):
            errors = [*jumps.values(), truths[0] - truth, plain - truths[0] - sum(jumps.values())]
            unlucky = max(sum(e for e in errors if e > 0), -sum(e for e in errors if e < 0))
            most = {
                "better": abs(plain - truth) - 2 * self._tolerance,
                "same": max(abs(plain - truth), abs(plain - truths[0])),
                "plain had luck": unlucky,
                "held use lost": unlucky + held,
            }
            return [kind for kind in most if abs(ours - truth) <= most[kind] + self._tolerance]

        kind = max(chain(["worse"], *map(judged, truths)), key=VERDICTS.index)
        self._kinds.add(kind)
        if kind == "worse":
            self.worse.append(f"{what}: {ours:.3f}, plain {plain:.3f}, truth {truths[0]:.3f}")
