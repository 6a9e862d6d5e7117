"""Simulates a winter week with and without the peak guard, and draws docs/winter-week.svg.

.tools/test/bin/python -m scripts.winter_week
"""

import argparse
import math
import random
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from custom_components.iec62056.guard.loads import RECOVERY_SECONDS
from custom_components.iec62056.guard.policy.budget import PeakReserve, within_budget
from custom_components.iec62056.guard.policy.effects import EffectEstimator
from custom_components.iec62056.guard.policy.model import (
    NEVER,
    USUAL_FLOORS,
    Kind,
    Limits,
    Load,
    Pause,
    Readings,
    Reason,
)
from custom_components.iec62056.guard.policy.rules import decide
from custom_components.iec62056.guard.policy.tariff import Tariff, Window

LIMITS = Limits(preferred=6000, normal=8000, maximum=10_000)
USUAL_LIMITS = Limits(preferred=5000, normal=7500, maximum=10_000)
_STEP, _HOUR, _DAY = 10, 3600, 86_400
_WATER_JOULES_PER_LITRE_KELVIN = 4186


@dataclass
class _Store:
    """A room or a tank with its own thermostat, behind a switch."""

    name: str
    kind: Kind
    watts: float
    joules_per_kelvin: float
    loss_per_kelvin: float
    target: float
    temperature: float = 0
    lowest: float = math.inf
    cold_hours: float = 0  # Degree-hours more than one degree under its thermostat's band.
    priority: int = 30
    tells_idle: bool = True
    is_on: bool = True
    is_heating: bool = False
    recovering_until: float = NEVER

    def advance(self, surroundings: float, drawn_watts: float) -> float:
        band = 0.3 if self.kind is Kind.HEATER else 2
        self.is_heating = self.temperature < self.target + (band if self.is_heating else -band)
        power = self.watts * (self.is_on and self.is_heating)
        loss = self.loss_per_kelvin * (self.temperature - surroundings) + drawn_watts
        self.temperature += (power - loss) * _STEP / self.joules_per_kelvin
        self.lowest = min(self.lowest, self.temperature)
        self.cold_hours += max(self.target - band - 1 - self.temperature, 0) * _STEP / _HOUR
        return power

    def load(self, now: float, *, shares_budget: bool) -> Load:
        load = Load(
            previous_priority=self.priority,
            id=self.name,
            kind=self.kind,
            shares_budget=shares_budget,
            power=self.watts,
            level=float(self.is_on),
            is_idle=self.tells_idle and self.is_on and not self.is_heating,
            tells_idle=self.tells_idle,
            shortfall=self.target - self.temperature,
            is_below_floor=self.target - self.temperature > USUAL_FLOORS[self.kind],
            protected=Reason.MAXIMUM_OFF_TIME if now < self.recovering_until else None,
        )
        self.priority = load.priority
        return load


@dataclass
class Week:
    """What happened."""

    stores: list[_Store]
    watts: list[float] = field(default_factory=list)
    uncontrolled: list[float] = field(default_factory=list)
    switchings: int = 0

    @property
    def cold_hours(self) -> float:
        """The cold degree-hours of all rooms."""
        return sum(room.cold_hours for room in self.stores[:-1])

    def means(self, seconds: int) -> list[float]:
        """Return the mean power of each window."""
        size = seconds // _STEP
        return [fmean(self.watts[at : at + size]) for at in range(0, len(self.watts), size)]

    def broken_windows(self, seconds: int, limit: float) -> list[float]:
        """Return the means over a limit that the uncontrolled use alone would have kept."""
        alone = Week([], self.uncontrolled).means(seconds)
        return [
            mean
            for mean, own in zip(self.means(seconds), alone, strict=True)
            if own <= limit < mean
        ]

    def minutes_over(self, limit: float) -> float:
        """Return the time spent above a limit."""
        return sum(watts > limit for watts in self.watts) * _STEP / 60


def _uses(chance: random.Random, *habits: tuple[float, float, float]) -> list[float]:
    """Return a week of daily habits, each given as hour, minutes and amount."""
    series = [0.0] * (7 * _DAY // _STEP)
    for day in range(7):
        for hour, minutes, amount in habits:
            start = int((day * _DAY + (hour + chance.uniform(-0.7, 0.7)) * _HOUR) / _STEP)
            for at in range(start, start + int(minutes * chance.uniform(0.6, 1.4) * 60 / _STEP)):
                series[at] += amount
    return series


def simulate(  # noqa: PLR0913
    *,
    guarded: bool,
    seed: int = 1,
    degrees: float = -6,
    tariff: Tariff | None = None,
    is_budget_first: bool = True,
    interval: int = _STEP,
    tells_idle: bool = True,
    days: int = 7,
) -> Week:
    """Run a week around this temperature. The meter shows each step's power one step later."""
    chance = random.Random(seed)
    appliances = _uses(
        chance, (7, 6, 2000), (7.3, 15, 1500), (17, 50, 2500), (17.4, 30, 2000), (20, 40, 1800)
    )
    litres_per_second = _uses(chance, (6.8, 10, 0.09), (7.4, 8, 0.09), (19, 10, 0.08))
    rooms = (("Living room", 2000, 48), ("Kitchen", 1200, 28), ("Bedroom", 1000, 24))
    stores = [
        _Store(name, Kind.HEATER, watts, loss * 60_000, loss, 21, 21) for name, watts, loss in rooms
    ]
    stores.append(
        _Store("Boiler", Kind.BOILER, 2000, 200 * _WATER_JOULES_PER_LITRE_KELVIN, 2, 70, 70)
    )
    for store in stores:
        store.tells_idle = tells_idle
    week, estimator, pauses = (
        Week(stores),
        EffectEstimator(known_interval=interval),
        dict[str, Pause](),
    )
    last_pause = last_return = NEVER
    window = Window(tariff, UTC, stale_seconds=estimator.stale_seconds) if tariff else None
    reserve = PeakReserve()

    for index, now in enumerate(range(0, days * _DAY, _STEP)):
        cooking, litres = appliances[index], litres_per_second[index]
        outdoors = (
            degrees
            - 3 * math.cos(2 * math.pi * (now / _DAY - 0.2))
            - 3 * math.sin(now / _DAY / 2.2)
        )
        tapped = litres * _WATER_JOULES_PER_LITRE_KELVIN * (stores[-1].temperature - 8)
        heating = sum(room.advance(outdoors, 0) for room in stores[:-1]) + stores[-1].advance(
            18, tapped
        )
        week.uncontrolled.append(400 + chance.uniform(0, 200) + cooking)
        week.watts.append(week.uncontrolled[-1] + heating)
        if not guarded or not index:
            continue
        if now % interval == 0:
            # The meter's reading is of the step before, and holds from now on.
            estimator.report(week.watts[-2], now)
            if window:
                window.report(week.watts[-2], now)
        readings = Readings(
            power=estimator.estimate,
            reported_at=max(estimator.reported_at, 0),
            interval=interval,
            stale_seconds=estimator.stale_seconds,
            last_pause=last_pause,
            last_return=last_return,
        )
        limits = replace(USUAL_LIMITS, is_budget_first=is_budget_first) if window else LIMITS
        loads = [store.load(now, shares_budget=limits.is_budget_first) for store in stores]
        if window:
            limits = within_budget(limits, window, interval, now)
            limits = reserve.applied(limits, readings, loads, pauses, now)
        for load, level, reason in decide(readings, limits, loads, pauses, now).commands:
            store = next(each for each in stores if each.name == load.id)
            store.is_on, week.switchings = bool(level), week.switchings + 1
            estimator.expect(load.change_to(level) * load.power, now)
            if level:
                del pauses[load.id]
                last_return = now
                store.recovering_until = now + RECOVERY_SECONDS * (
                    reason is Reason.MAXIMUM_OFF_TIME
                )
            else:
                pauses[load.id], last_pause = Pause(since=now, priority=load.priority), now
    return week


def _plot(weeks: dict[str, Week]) -> str:
    def y(watts: float) -> float:
        return 290 - watts / 45

    parts = ['<rect width="900" height="320" fill="white"/>']
    for watts in range(0, 12_001, 2000):
        is_limit = watts in (LIMITS.preferred, LIMITS.normal, LIMITS.maximum)
        style = 'stroke="#555" stroke-dasharray="5 4"' if is_limit else 'stroke="#ddd"'
        parts.append(f'<path d="M50 {y(watts):.0f}H890" {style}/>')
        parts.append(f'<text x="4" y="{y(watts) + 4:.0f}">{watts // 1000} kW</text>')
    days = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
    parts += [f'<text x="{98 + 120 * n}" y="310">{day}</text>' for n, day in enumerate(days)]
    for index, ((name, week), colour) in enumerate(
        zip(weeks.items(), ("#e8743b", "#12507b"), strict=True)
    ):
        points = " ".join(f"{50 + n * 1.25:g},{y(w):.0f}" for n, w in enumerate(week.means(900)))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}"/>')
        parts.append(f'<text x="{50 + 150 * index}" y="14" fill="{colour}">{name}</text>')
    parts.append(
        '<text x="350" y="14">Quarter-hour means; the dashed lines are the three limits</text>'
    )
    font = 'font-family="sans-serif" font-size="13"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 320" {font}>'
    return "\n".join([head, *parts, "</svg>\n"])


def main() -> None:
    """Print the figures and draw the plot."""
    weeks = {"Without the guard": simulate(guarded=False), "With the guard": simulate(guarded=True)}
    for name, week in weeks.items():
        print(f"{name}: {week.switchings} switchings, {sum(week.means(_HOUR)) / 1000:.0f} kWh")
        for label, seconds in (("reading", _STEP), ("quarter", 900), ("hour", _HOUR)):
            print(f"  highest {label}: {max(week.means(seconds)):.0f} W")
        for limit in (LIMITS.preferred, LIMITS.normal, LIMITS.maximum):
            print(f"  over {limit} W: {week.minutes_over(limit):.0f} min")
        for store in week.stores:
            print(f"  {store.name} at least {store.lowest:.1f} °C")
    (Path(__file__).parents[1] / "docs/winter-week.svg").write_text(_plot(weeks))


def _figures(case: dict[str, Any], seed: int) -> list[float]:
    week = simulate(guarded=True, seed=seed, **case)
    broken = week.broken_windows(Window(case["tariff"], UTC).seconds, USUAL_LIMITS.preferred)
    *rooms, boiler = week.stores
    return [
        len(broken),
        max(broken, default=0),
        min(room.lowest for room in rooms),
        week.cold_hours,
        boiler.lowest,
        week.switchings,
    ]


def compare_tariffs(weeks: int) -> None:
    """Print what a tariff's limit costs and gains when it comes first."""
    cases: list[dict[str, Any]] = [
        {"degrees": degrees, "tariff": tariff} for degrees, tariff in product((-5, -12), Tariff)
    ]
    cases += [cases[1] | {"tells_idle": False}, cases[3] | {"tells_idle": False}]
    cases += [cases[3] | {"interval": 60}]
    with ProcessPoolExecutor() as pool:
        for settings, is_first in product(cases, (False, True)):
            case = settings | {"is_budget_first": is_first}
            rows = pool.map(partial(_figures, case), range(weeks))
            broken, highest, room, cold, boiler, switchings = zip(*rows, strict=True)
            print(
                *(f"{name}={each}" for name, each in case.items()),
                f"\n  {sum(broken)} windows broken, up to {max(highest):.0f} W; "
                f"coldest room {min(room):.1f} °C, boiler {min(boiler):.1f} °C; a week has "
                f"{fmean(cold):.1f} cold degree-hours and {fmean(switchings):.0f} switchings",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tariffs", type=int, metavar="WEEKS", help="compare so many seeded weeks")
    if weeks := parser.parse_args().tariffs:
        compare_tariffs(weeks)
    else:
        main()
