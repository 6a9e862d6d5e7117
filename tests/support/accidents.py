"""Meters with a price in the Energy dashboard, the accidents that befall them, and the truth.

Each meter has two plain sensors. `follower` shows what the meter sends. `twin` is given our states,
so that holding a doubted total back does not count as an error.
"""

import asyncio
import random
import time
from bisect import bisect_left
from collections import defaultdict
from contextlib import suppress
from copy import deepcopy
from datetime import UTC
from decimal import Decimal
from itertools import accumulate, count, pairwise, product

from homeassistant.components.energy import async_get_manager
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.tasks import StatisticsTask
from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.event import async_track_state_change_event
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.metering.simulator.profile import Profile

from .entries import confirm_repair, entity_id
from .meters import connect, iec_meter
from .plain import TOLERANCE, PlainSensor, Series, Verdict
from .recorder import async_in_recorder, insert_rows, purge_short_rows
from .stored import drop_pending_save

PERIOD, HOUR, DAY = 300, 3600, 86_400
INTERVAL, PRICE, HIGHEST_KW = 140, 0.3, 100
FALSE_DATE = -240 * DAY  # The older statistics have rows there.
_accidents = count()


class Site:
    """One Home Assistant. Its statistics are compiled ten seconds after each period."""

    def __init__(self, hass, hass_storage, ports, clock, freezer):
        self.hass, self.storage, self.ports = hass, hass_storage, ports
        self.clock, self.freezer = clock, freezer
        self.meters = []
        self.clock_error, self.has_clock_gone_back, self.had_outage = 0, False, False
        self.set_price(PRICE)

    def set_price(self, price, *, is_known=True):
        self.price, self.has_price = price, is_known
        shown = price * 1000 if is_known else "unavailable"
        self.hass.states.async_set("sensor.price", shown, {"unit_of_measurement": "EUR/MWh"})

    async def add_meters(self, *seeds, **settings):
        await self.hass.config.async_set_time_zone("UTC")
        assert await async_setup_component(self.hass, "energy", {})
        new = [PricedMeter(self, seed, **settings) for seed in seeds]
        self.meters += new
        await asyncio.gather(*(meter.start() for meter in new))
        await self.set_sources()
        return new

    async def set_sources(self, *, is_on=True):
        sources = [
            {
                "type": "grid",
                "stat_energy_from": sensor,
                "stat_cost": None,
                "entity_energy_price": "sensor.price",
                "number_energy_price": None,
                "cost_adjustment_day": 0,
            }
            for meter in self.meters * is_on
            for sensor in (meter.sensor, meter.twin.entity_id)
        ]
        await (await async_get_manager(self.hass)).async_update({"energy_sources": sources})

    async def keep_compiling(self):
        while True:
            await asyncio.sleep(PERIOD - (time.time() - 10) % PERIOD)
            start = dt_util.utc_from_timestamp(time.time() // PERIOD * PERIOD - PERIOD)
            get_instance(self.hass).queue_task(StatisticsTask(start, fire_events=True))
            await async_in_recorder(self.hass, lambda _: None)

    async def periods(self, count):
        """Wait until so many more periods have been compiled and corrected."""
        await asyncio.sleep(count * PERIOD - time.time() % PERIOD + 12)

    async def finish_the_hour(self):
        """Leave out the periods before the hour's last, which cost time and change nothing."""
        await asyncio.sleep(PERIOD - time.time() % PERIOD - 0.001)
        ahead = (HOUR - PERIOD - round(time.time())) % HOUR
        start = dt_util.utc_from_timestamp(round(time.time()) - PERIOD)
        get_instance(self.hass).queue_task(StatisticsTask(start, fire_events=True))
        await async_in_recorder(self.hass, lambda _: None)
        self.freezer.tick(ahead + 11)
        await self.periods(1)

    async def outage(self, seconds, use, *, is_purged=False):
        """No meter answers for a while. `use` gives the raw kWh that a meter counts meanwhile."""
        self.had_outage = True
        for meter in self.meters:
            meter.is_long_silent |= is_purged
            self.ports.unplug(meter.device)
        await asyncio.sleep(INTERVAL + 10)
        for meter in self.meters:
            meter.follower.hide()
        await self.periods(1)
        await self.finish_the_hour()
        began = self.clock.true_time()
        self.freezer.tick(seconds)
        await asyncio.sleep(12)
        if is_purged:
            await asyncio.gather(*(meter.note_purge() for meter in self.meters))
            # A cost sensor that has a state goes on getting rows.
            kept = [s.entity_id for s in self.hass.states.async_all() if s.state[-1].isdigit()]
            await purge_short_rows(self.hass, kept)
        for meter in self.meters:
            meter.misread = None if is_purged else meter.misread
            meter.count(use(meter), since=began)
            self.ports.replug(meter.device)

    async def power_cut(self, meanwhile=lambda _: None):
        """Lose all that is not on the disk. The dashboard's cost sensors restart too."""
        for meter in self.meters:
            async with meter.entry.setup_lock:
                drop_pending_save(meter.entry.runtime_data.store)
        await self.set_sources(is_on=False)
        for meter in self.meters:
            await self.hass.config_entries.async_unload(meter.entry.entry_id)
            meter.follower.hide()
            meanwhile(meter)
        for meter in self.meters:
            meter.twin.restart_cost()
        await self.set_sources()
        await asyncio.gather(
            *(self.hass.config_entries.async_setup(m.entry.entry_id) for m in self.meters)
        )

    def set_clock_error(self, seconds):
        self.clock.jump(seconds - self.clock_error)
        self.has_clock_gone_back |= seconds < self.clock_error
        self.clock_error = seconds

    async def judge(self):
        """Judge the hours as they are, and the sums once the user has answered the repairs."""
        await self.settle()
        for meter in self.meters:
            await meter.judge_hours()
            await meter.take_out_jumps()
        await self.periods(1)
        for meter in self.meters:
            await meter.judge_end()

    async def settle(self):
        """Let each meter's total be published and corrected, and finish the hour."""
        await asyncio.gather(*(meter.settle() for meter in self.meters))
        await self.periods(1)
        await self.finish_the_hour()


def _share(start, end, moment):
    """Return how much of an even use lies before a moment."""
    return min(max((moment - start) / (end - start), 0), 1) if end > start else start < moment


class _Memory(Profile):
    """The meter's clock is right, whatever the computer's shows."""

    def _standard(self, ends):
        ends = [each for each in ends if each <= self.watt_hours.__self__.site.clock.true_time()]
        return super()._standard(ends) if ends else ["P.01(ERROR)"]


class PricedMeter:
    """A meter, its entry, and its plain sensors. The truth is in kWh behind the ratio."""

    def __init__(self, site, seed, register=None, *, has_past=False, has_memory=False, **options):
        self.site, self.hass, self.seed = site, site.hass, seed
        self.chance = random.Random(seed)
        self.device = f"/dev/meter{seed}"
        self.serial = 10_000_000 + 100 * seed
        self.register = Decimal(register or self.chance.choice([900, 5000, 80_000]))
        self.ratio, self.misread, self.accident = 1, None, next(_accidents)
        # What our sensor was holding back when another accident came: totals, and real use.
        self.held = self.held_use = 0
        self._used_at = {}  # By the total that was answered.
        self.options = {"scan_interval": INTERVAL, "fill_gaps": has_memory, **options}
        self.has_past, self.is_enabled = has_past, True
        self.began = time.time()
        self.shown = {"energy": Series(), "cost": Series()}  # The use that readings have shown.
        # The same, but every rise that is possible counts, since no reader can tell it from use.
        self.apparent, self._last_answer = {"energy": Series(), "cost": Series()}, None
        self.unshown, self._is_continuous = Decimal(0), True
        self.is_long_silent = False  # Then any rise is believable, and nobody can tell it from use.
        self.memory = []  # Start, end and raw kWh of what the register has counted.
        self.counts = []  # Start, end, kWh and price.
        self.adjusted = defaultdict(float)  # By hour.
        self.snapshots, self.story, self.past = [], [], {}
        # The load profile has whole Wh, before a ratio of up to 40.
        self.verdict = Verdict(TOLERANCE + 0.04 * has_memory)
        self.twin, self.follower = (
            PlainSensor(site, f"sensor.{name}_{seed}_energy_import")
            for name in ("twin", "follower")
        )
        self.simulated = iec_meter(identification="/SIm6ACCIDENT", read_command="R1")
        self.simulated.lines = self._answer
        self.simulated.profile = _Memory(self._remembered, UTC, days=2) if has_memory else None
        self.total_lines = lambda total: [f"1.8.0({total:010.3f}*kWh)"]
        connect(site.ports, self.simulated, device=self.device).burst_seconds = 1

    @property
    def used(self):
        return self.shown["energy"].amounts[-1]

    @property
    def is_steady(self):
        state = self.hass.states.get(self.sensor)
        shown = float(state.state) if state and state.state[0].isdigit() else 0
        is_near = shown and abs(shown / self.ratio - float(self.register)) < 5
        return is_near and not self.misread and self.simulated.readouts > 2

    def _answer(self):
        total = self.misread(self.register) if self.misread else self.register
        used = Decimal(0)
        if not self.misread:
            used, self.unshown = self.unshown * self._is_continuous, Decimal(0)
            self._is_continuous = True
            self.is_long_silent &= self.device in self.site.ports.errors
            self._add_use(self.shown, float(used * self.ratio))
        last, self._last_answer = self._last_answer, (self.serial, total, time.time())
        if last and last[0] == self.serial:
            hours = max((time.time() - last[2]) / HOUR, 1)  # A register may move in large steps.
            used = total - last[1] if 0 <= total - last[1] <= HIGHEST_KW * hours else used
        self._add_use(self.apparent, float(used * self.ratio))
        self._answered = float(total * self.ratio), self.accident
        self._used_at[self._answered[0]] = self.used
        if self.is_enabled:
            self.follower.show(self._answered[0], self.used, self.accident)
        return [f"C.1.0({self.serial})", *self.total_lines(total), "1.7.0(0*kW)"]

    def _add_use(self, series, kwh):
        series["energy"].add(self.site.clock.true_time(), kwh)
        series["cost"].add(self.site.clock.true_time(), kwh * self.site.price)

    def _begin_accident(self):
        self.accident = next(_accidents)
        if self.is_enabled and not self.issues("other_meter"):
            self.held += abs(self._answered[0] - self.twin.total)
        self.held_use += abs(self.used - self.twin.use.amounts[-1])

    def _remembered(self, moment):
        later = sum(kwh * (1 - _share(start, end, moment)) for start, end, kwh in self.memory)
        return round(1000 * (float(self.register) - later)), 0

    @callback
    def _mirror(self, event):
        state = event.data["new_state"]
        if state and state.state[0].isdigit():
            used = self._used_at.get(float(state.state), self.twin.use.amounts[-1])
            self.twin.show(float(state.state), used, self._answered[1])
        elif state:
            self.twin.hide()
        else:
            self.hass.states.async_remove(self.twin.entity_id)

    async def start(self):
        data = {"device": self.device, "protocol": "iec", "manual": [], "serial": str(self.serial)}
        self.entry = MockConfigEntry(
            domain=DOMAIN,
            title=f"Meter {self.seed}",
            unique_id=f"SIM-{self.serial}",
            data=data,
            options=self.options,
        )
        self.entry.add_to_hass(self.hass)
        self.sensor = f"sensor.meter_{self.seed}_energy_import"
        async_track_state_change_event(self.hass, self.sensor, self._mirror)
        # The other sensors only cost time.
        for key in ("1.7.0", "failed_readouts", "readout_duration"):
            er.async_get(self.hass).async_get_or_create(
                "sensor",
                DOMAIN,
                f"SIM-{self.serial}_{key}",
                config_entry=self.entry,
                disabled_by=er.RegistryEntryDisabler.USER,
            )
        er.async_get(self.hass).async_get_or_create(
            "sensor",
            DOMAIN,
            f"SIM-{self.serial}_1.8.0",
            config_entry=self.entry,
            suggested_object_id=self.sensor.removeprefix("sensor."),
        )
        if self.has_past:
            await self._insert_past()
        await self.hass.config_entries.async_setup(self.entry.entry_id)
        await self.settle()
        assert entity_id(self.hass, self.entry, "1.8.0") == self.sensor

    async def _insert_past(self):
        """Nine months, with holes to save time. The user has imported the oldest rows."""
        hour, total = self.began // HOUR * HOUR, float(self.register)
        starts = {hour - days * DAY for days in range(10, 270, 20)} | {hour - HOUR}
        starts = sorted(starts | {hour + FALSE_DATE + n * HOUR for n in range(-1, 4)})
        rows = [
            (start, total - 20 * (len(starts) - 1 - n) if n > 1 else None, 20.0 * n)
            for n, start in enumerate(starts)
        ]
        self.past = {start: 20.0 * bool(n) for n, start in enumerate(starts)}
        last = [(hour - PERIOD, *rows[-1][1:])]
        for sensor in (self.sensor, self.twin.entity_id, self.follower.entity_id):
            await insert_rows(self.hass, sensor, rows, last)
            if sensor != self.follower.entity_id:
                costs = [
                    [(start, 0, whole * PRICE) for start, _, whole in each] for each in (rows, last)
                ]
                await insert_rows(self.hass, f"{sensor}_cost", *costs, unit="EUR")

    def issues(self, kind=""):
        found = ir.async_get(self.hass).issues.values()
        ours = (each for each in found if each.issue_id.endswith(self.entry.entry_id))
        return [each for each in ours if each.translation_key.startswith(kind)]

    async def settle(self):
        """Wait until the register is published. Confirm a new meter on the way."""
        self.misread = None
        if not self.is_enabled:
            await self.toggle()
        for _ in range(200):
            await self.accept_new_meter()
            state = self.hass.states.get(self.sensor)
            is_there = state and state.state[0].isdigit() and not self.unshown
            if is_there and Decimal(state.state) == self.register * self.ratio:
                return
            await asyncio.sleep(10)
        raise AssertionError(f"The total of {self.seed} was never published: {self.story}")

    async def catch_up(self):
        """Wait until all that has happened is in the statistics."""
        await self.settle()
        await self.site.periods(1)

    def count(self, kwh, since=None):
        now, kwh = self.site.clock.true_time(), Decimal(f"{kwh:.3f}")
        kwh = max(kwh, -self.register)
        self.memory.append((since or now, now, float(kwh)))
        self.register += kwh
        self.unshown += kwh
        self.counts.append((since or now, now, float(kwh * self.ratio), self.site.price))

    def set_register(self, kwh):
        """The use between the readings around a jump is never shown, unless it is from zero."""
        self._is_continuous &= not kwh
        self.register, self.unshown, self.misread = Decimal(kwh), Decimal(0), None
        self.memory, self.snapshots = [], []
        self._begin_accident()

    # The accidents.

    async def use(self, kwh=None):
        self.count(self.chance.uniform(0.01, 1) if kwh is None else kwh)

    async def run_backwards(self):
        for _ in range(5):
            self.count(-self.chance.uniform(0.1, 1))
            await asyncio.sleep(INTERVAL)

    async def reset(self):
        # A tiny total is past its old value before a reset is confirmed.
        if self.register > 100 and not self.is_long_silent:
            self.set_register(0)
            self.count(0.004)

    async def leap(self, factor=None):
        """The register itself jumps, for no reason that anybody learns."""
        factor = factor or self.chance.choice(["0.4", "0.95", "1.5", "3"])
        if not self.is_long_silent:
            self.set_register(round(self.register * Decimal(factor), 3))

    async def misread_for_a_while(self, factor=None, readings=None):
        factor = Decimal(factor or self.chance.choice(["0", "0.1", "0.95", "10"]))
        if not self._is_continuous or self.is_long_silent:
            return  # No earlier reading could contradict this reading.
        self.misread = lambda total: round(total * factor, 3)
        self._begin_accident()
        await asyncio.sleep(INTERVAL * (readings or self.chance.choice([1, 2, 4, 8])))
        self.misread = None

    async def new_ratio(self, ratio=None):
        await self.accept_new_meter()
        old, apparent = self.ratio, self.apparent["energy"]
        unpublished = apparent.amounts[-1] - apparent.at(self.twin.use.times[-1] + 1)
        self.ratio = ratio or self.chance.choice([r for r in (1, 5, 40) if r != old])
        # The ratio that is set with a new meter holds from when that meter was first seen.
        self._add_use(self.apparent, unpublished * (self.ratio / old - 1))
        self._begin_accident()
        options = self.entry.options | {"transformer_ratio": self.ratio}
        self.hass.config_entries.async_update_entry(self.entry, options=options)
        await asyncio.sleep(0.1)

    async def new_meter(self, register=None):
        await self.accept_new_meter()
        self.serial += 1
        near = round(self.register * Decimal("0.93"), 3)
        self.set_register(register or self.chance.choice([3, 4000, 90_000, near]))

    async def accept_new_meter(self):
        for issue in self.issues("other_meter"):
            await confirm_repair(self.hass, issue)

    async def take_out_jumps(self):
        """The user confirms each repair whose amount was not used."""
        for issue in self.issues("jump_counted"):
            amount = float(issue.translation_placeholders["amount"].split()[0])
            miscounts = self.twin.miscounts["energy"]
            near = {n for _, wrong, n in miscounts if abs(wrong - amount) < abs(amount) / 100}
            if near and abs(sum(wrong for _, wrong, n in miscounts if n in near)) > abs(amount) / 2:
                await confirm_repair(self.hass, issue)

    async def toggle(self):
        self.is_enabled = not self.is_enabled
        disabler = None if self.is_enabled else er.RegistryEntryDisabler.USER
        er.async_get(self.hass).async_update_entity(self.sensor, disabled_by=disabler)
        if not self.is_enabled:  # A disabled sensor has no state, and so gets no rows.
            self.hass.states.async_remove(self.follower.entity_id)
            recently = self.site.clock.true_time() - 3 * PERIOD  # Held back, or not yet compiled.
            self.held_use += abs(self.used - self.shown["energy"].at(recently))
        await asyncio.sleep(35 if self.is_enabled else 0.1)

    async def _recent_rows(self):
        """Return each sensor's five-minute rows of one of the last hours, and the sum before."""
        ids = [self.sensor, self.twin.entity_id, self.follower.entity_id]
        hour = (time.time() - self.chance.choice([PERIOD, PERIOD, HOUR])) // HOUR * HOUR
        times = (dt_util.utc_from_timestamp(each) for each in (hour, hour + HOUR))
        found = await self._read(*times, set(ids), "5minute", None, {"change"})
        is_there = all(each in found for each in ids) and not self.site.clock_error
        is_there &= hour + HOUR > self.began
        return hour, {each: found[each] for each in ids} if is_there else {}

    async def adjust(self):
        """The user adds an amount to an hour of each sensor."""
        hour, rows = await self._recent_rows()
        amount = self.chance.choice([-0.5, 7, 3000])
        self.adjusted[hour] += amount * bool(rows)
        for sensor in rows:
            self._adjust(sensor, self.chance.choice(rows[sensor]), amount)

    async def mend(self):
        """The user sets an hour of each sensor right, at any of its rows."""
        hour, rows = await self._recent_rows()
        for sensor, own in rows.items():
            use = (self.follower if sensor == self.follower.entity_id else self.twin).use
            right = use.at(own[-1]["end"]) - use.at(hour) + self.adjusted[hour]
            error = sum(row["change"] for row in own) - right
            if abs(error) > 20 and not self.site.had_outage:
                self._adjust(sensor, self.chance.choice(own), -error)

    def _adjust(self, sensor, row, amount):
        start = dt_util.utc_from_timestamp(row["start"])
        get_instance(self.hass).async_adjust_statistics(sensor, start, amount, "kWh")

    async def import_history(self):
        if self.entry.state is ConfigEntryState.LOADED:
            await self.hass.services.async_call(
                DOMAIN, "import_history", {"config_entry_id": self.entry.entry_id}, blocking=True
            )

    @property
    def _key(self):
        return f"{DOMAIN}.{self.entry.entry_id}"

    def snapshot(self):
        if self._key in self.site.storage:
            self.snapshots.append(deepcopy(self.site.storage[self._key]))

    def restore_old_store(self):
        """The file is from before some readings or a new ratio."""
        if self.misread or not self.is_enabled:
            return  # Then neither a reading nor a row can contradict the file.
        for file in self.chance.sample(self.snapshots, min(len(self.snapshots), 1)):
            with suppress(LookupError, TypeError):
                notes, total = file["data"]["notes"], file["data"]["totals"]["1.8.0"]["last"][0]
                is_near = abs(total / notes["scaling"]["ratio"] - float(self.register)) < 30
                if is_near and file["data"]["reading"]["serial"] == str(self.serial):
                    self.site.storage[self._key] = deepcopy(file)

    def damage_store(self, part=None):
        part = part or self.chance.choice(["file", "corrections", "totals", "reading", "notes"])
        if part == "file":
            self.site.storage.pop(self._key, None)
        elif self._key in self.site.storage:
            self.site.storage[self._key]["data"][part] = "damaged"

    async def note_purge(self):
        """A plain sensor's sum begins again at zero, which is one more miscount."""
        for plain in (self.twin, self.follower):
            for kind, suffix in (("energy", ""), ("cost", "_cost")):
                if kind == "energy" or not plain.has_cost:
                    plain.purged[kind] = sum((await self.bars(plain.entity_id + suffix)).values())

    # The judgement.

    async def _read(self, *arguments):
        read = statistics.statistics_during_period
        return await async_in_recorder(self.hass, lambda _: read(self.hass, *arguments))

    async def bars(self, sensor=None):
        sensor, start = sensor or self.sensor, dt_util.utc_from_timestamp(0)
        found = await self._read(start, None, {sensor}, "hour", None, {"change"})
        return {row["start"]: row["change"] for row in found.get(sensor, ())}

    async def totals(self):
        """Return the energy and the cost since the meter was added."""
        found = [await self.bars(self.sensor + suffix) for suffix in ("", "_cost")]
        return [
            sum(bar for hour, bar in each.items() if hour + HOUR > self.began) for each in found
        ]

    def _truths(self, kind, moment):
        """Return the use until a time: as shown, with a filled outage, and as it appeared."""
        size = PRICE if kind == "cost" else 1
        fixed = sum(bar * size for hour, bar in self.past.items() if hour < moment)
        fixed += sum(n for hour, n in self.adjusted.items() if hour < moment and kind == "energy")
        shown = self.shown[kind].at(moment) + fixed
        times = self.shown["energy"].times
        read_at = times[bisect_left(times, moment, 1) - 1] if moment <= times[-1] else moment
        real = sum(
            kwh * (price if kind == "cost" else 1) * _share(start, end, moment)
            for start, end, kwh, price in self.counts
            if read_at < end and self.simulated.profile
        )
        return shown, shown + real, self.apparent[kind].at(moment) + fixed

    async def judge_hours(self):
        """Judge each hour and the running sum, of energy and cost."""
        verdict, first_hour = self.verdict, self.began // HOUR * HOUR
        for kind, suffix in (("energy", ""), ("cost", "_cost")):
            ours, plain = [await self.bars(n + suffix) for n in (self.sensor, self.twin.entity_id)]
            jumps, sums = self.twin.miscounts[kind], [0, 0]
            # A row of a wrong clock may stand between two older rows, so their sums are compared.
            whole = dict(zip(ours, accumulate(ours.values()), strict=True))
            for older, hour in pairwise(self.past):
                if abs(whole[hour] - whole[older] - 20 * (PRICE if suffix else 1)) > TOLERANCE:
                    verdict.worse.append(f"{kind} from before has changed at {hour}")
            for hour in sorted({*ours, *plain}):
                bars = ours.get(hour, 0), plain.get(hour, 0)
                what = f"{kind} of {dt_util.utc_from_timestamp(hour):%m-%d %H}h"
                if hour < min(plain, default=first_hour):  # Imported from the meter's memory.
                    if abs(bars[0]) > TOLERANCE:
                        verdict.worse.append(f"{what}: {bars[0]} imported, but nothing was used")
                    continue
                start, end = self._truths(kind, hour), self._truths(kind, hour + HOUR)
                truths = [b - a for a, b in product(start, end)]
                own = [j for j in jumps if 0 <= j[0] - hour < HOUR]
                if self.site.has_clock_gone_back:  # Any row may now follow any other.
                    own = [(0, sign * j[1], object()) for j in jumps for sign in (1, -1)]
                verdict.compare(what, *bars, truths, own, self.held_use)
                sums = [a + b for a, b in zip(sums, bars, strict=True)]
                until = [j for j in jumps if j[0] < hour + HOUR or self.site.has_clock_gone_back]
                verdict.compare(f"sum to {what}", *sums, end, until, self.held_use)

    async def judge_end(self):
        """Judge the sum of energy beside the sensor that has followed the meter."""
        if self.site.has_clock_gone_back:
            return  # The recorder now mixes old and new states, by when each was written.
        now = time.time()
        ours, plain = [
            sum(bar for hour, bar in (await self.bars(sensor)).items() if hour < now)
            for sensor in (self.sensor, self.follower.entity_id)
        ]
        truths, jumps = self._truths("energy", now), self.follower.miscounts["energy"]
        self.verdict.compare(
            "sum beside the follower", ours, plain, truths, jumps, self.held + self.held_use
        )
