"""Meters with a price in the Energy dashboard, the accidents that befall them, and the truth."""

import asyncio
import random
import time
from copy import deepcopy
from decimal import Decimal

from homeassistant.components.energy import async_get_manager
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.tasks import StatisticsTask
from homeassistant.config_entries import ConfigEntryState
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers import issue_registry as ir
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.iec62056.const import DOMAIN
from custom_components.iec62056.meter.statistics.tables import async_in_recorder
from custom_components.iec62056.repairs import async_create_fix_flow

from .entries import entity_id
from .meters import connect, iec_meter
from .recorder import hourly, purge_short_rows
from .stored import drop_pending_save

PERIOD, HOUR, DAY = 300, 3600, 86_400
INTERVAL, PRICE = 150, 0.3


class Site:
    """One Home Assistant. Its statistics are compiled ten seconds after each period."""

    def __init__(self, hass, hass_storage, ports, clock, freezer):
        self.hass, self.storage, self.ports = hass, hass_storage, ports
        self.clock, self.freezer = clock, freezer
        self.meters = []
        self.clock_error = 0
        self._sources = {}
        self._sources_lock = asyncio.Lock()

    async def add_meters(self, *seeds, **settings):
        assert await async_setup_component(self.hass, "energy", {})
        new = [PricedMeter(self, seed, **settings) for seed in seeds]
        self.meters += new
        await asyncio.gather(*(meter.start() for meter in new))
        await self.periods(1)
        return new

    async def set_source(self, meter, *, is_on, **price):
        async with self._sources_lock:
            self._sources.pop(meter, None)
            if is_on:
                self._sources[meter] = {
                    "type": "grid",
                    "stat_energy_from": meter.sensor,
                    "stat_cost": None,
                    "entity_energy_price": None,
                    "number_energy_price": PRICE,
                    "cost_adjustment_day": 0,
                    **price,
                }
            manager = await async_get_manager(self.hass)
            await manager.async_update({"energy_sources": list(self._sources.values())})

    async def keep_compiling(self):
        while True:
            await asyncio.sleep(PERIOD - (time.time() - 10) % PERIOD)
            start = dt_util.utc_from_timestamp(time.time() // PERIOD * PERIOD - PERIOD)
            get_instance(self.hass).queue_task(StatisticsTask(start, fire_events=True))
            await async_in_recorder(self.hass, lambda _: None)

    async def periods(self, count):
        """Wait until so many more periods have been compiled and checked."""
        await asyncio.sleep(count * PERIOD - time.time() % PERIOD + 12)

    async def finish_the_hour(self):
        """Leave out the periods before the hour's last, which cost time and change nothing."""
        await self.periods(1)
        self.freezer.tick((HOUR - PERIOD - time.time() // PERIOD * PERIOD) % HOUR)
        await self.periods(1)

    async def outage(self, seconds, use, *, is_purged=False):
        """No meter answers for a while. `use` gives the raw kWh that a meter counts meanwhile."""
        await asyncio.gather(*(meter.settle() for meter in self.meters))
        for meter in self.meters:
            self.ports.unplug(meter.device)
        await asyncio.sleep(INTERVAL + 10)
        await self.finish_the_hour()
        self.freezer.tick(seconds)
        await asyncio.sleep(12)
        if is_purged:
            await purge_short_rows(self.hass)
        for meter in self.meters:
            meter.count(use(meter))
            self.ports.replug(meter.device)

    async def pass_the_false_times(self):
        """The recorder compiles no period twice, and sorts states by their false times."""
        await self.finish_the_hour()
        self.freezer.tick(4 * HOUR)
        await asyncio.gather(*(meter.use() for meter in self.meters))
        await asyncio.gather(*(meter.settle() for meter in self.meters))

    def set_clock_error(self, seconds):
        self.clock.jump(seconds - self.clock_error)
        self.clock_error = seconds


class PricedMeter:
    """Its register changes only when the integration has seen the register's last value."""

    def __init__(self, site, seed, register=None, ratio=1):
        self.site, self.hass, self.seed = site, site.hass, seed
        self.chance = random.Random(seed)
        self.device = f"/dev/meter{seed}"
        self.serial = 10_000_000 + 100 * seed
        self.register = Decimal(register or self.chance.choice([52, 5000, 80_000]))
        self.ratio = ratio
        self.used = self.priced = self.adjusted = 0.0
        self.began = time.time()
        self.is_enabled = True
        self.snapshots, self.story = [], []
        billing = ["0.1.2*8(2612130000)", f"1.8.0*8({self.register - 20}*kWh)"]
        self.simulated = iec_meter(identification="/SIm6ACCIDENT")
        self.simulated.lines = lambda: [
            f"C.1.0({self.serial})",
            f"1.8.0({self.register:010.3f}*kWh)",
            "1.7.0(0*kW)",
            *billing,
        ]
        connect(site.ports, self.simulated, device=self.device).burst_seconds = 1

    @property
    def sensor(self):
        return entity_id(self.hass, self.entry, "1.8.0")

    async def start(self):
        data = {"device": self.device, "protocol": "iec", "manual": [], "serial": str(self.serial)}
        self.entry = MockConfigEntry(
            domain=DOMAIN,
            title=f"Meter {self.seed}",
            unique_id=f"SIM-{self.serial}",
            data=data,
            options={"scan_interval": INTERVAL, "transformer_ratio": self.ratio},
        )
        self.entry.add_to_hass(self.hass)
        await self.hass.config_entries.async_setup(self.entry.entry_id)
        await self.settle()
        # The diagnostic sensors have statistics too, which only cost time.
        for key in ("1.7.0", "failed_readouts", "readout_duration"):
            er.async_get(self.hass).async_update_entity(
                entity_id(self.hass, self.entry, key), disabled_by=er.RegistryEntryDisabler.USER
            )
        await self.site.set_source(self, is_on=True)
        self.cost_sensor = self.hass.data["energy"]["cost_sensors"][self.sensor]

    async def settle(self):
        """Wait until the register is published. Confirm a new meter on the way."""
        for _ in range(200):
            issue = ir.async_get(self.hass).async_get_issue(
                DOMAIN, f"other_meter_{self.entry.entry_id}"
            )
            if issue:
                flow = await async_create_fix_flow(self.hass, issue.issue_id, issue.data)
                flow.hass = self.hass
                await flow.async_step_confirm({})
            elif self.entry.state is ConfigEntryState.LOADED:
                data = self.entry.runtime_data.data
                total = data.values.get("1.8.0")
                is_there = total and total.value == self.register * self.ratio
                if data.is_current and is_there and data.state.reading.serial == str(self.serial):
                    if self.register:
                        return
                    self.count(0.004)  # A meter counts on after a reset.
            await asyncio.sleep(10)
        raise AssertionError(f"The total of {self.seed} was never published: {self.story}")

    async def catch_up(self):
        """Wait until all that has happened is in the statistics."""
        if not self.is_enabled:
            await self.toggle()
        await self.settle()
        await self.site.periods(1)

    def count(self, kwh):
        self.register += (kwh := Decimal(f"{kwh:.3f}"))
        self.used += float(kwh * self.ratio)
        self.priced += float(kwh * self.ratio)

    async def use(self, kwh=None):
        await self.settle()
        self.count(self.chance.uniform(0.01, 1.5) if kwh is None else kwh)

    async def reset(self):
        await self.settle()
        # A total that falls and comes back to the same value is taken for a misreading.
        if self.register > 0.01:
            self.register = Decimal(0)

    async def new_ratio(self, ratio=None):
        await self.settle()
        self.ratio = ratio or self.chance.choice(
            [each for each in (1, 5, 40) if each != self.ratio]
        )
        options = self.entry.options | {"transformer_ratio": self.ratio}
        self.hass.config_entries.async_update_entry(self.entry, options=options)
        await asyncio.sleep(0.1)

    async def new_meter(self, register=None):
        await self.settle()
        self.serial += 1
        self.register = Decimal(register or self.chance.choice([3, 4000, 90_000]))

    async def toggle(self):
        self.is_enabled = not self.is_enabled
        disabler = None if self.is_enabled else er.RegistryEntryDisabler.USER
        er.async_get(self.hass).async_update_entity(self.sensor, disabled_by=disabler)
        await asyncio.sleep(35 if self.is_enabled else 0.1)

    async def rename(self):
        """The user then picks the sensor in the dashboard again."""
        await self.site.set_source(self, is_on=False)
        er.async_get(self.hass).async_update_entity(self.sensor, new_entity_id=f"{self.sensor}_x")
        await asyncio.sleep(0.1)
        await self.site.set_source(self, is_on=True)

    async def adjust(self):
        arguments = (self.hass, 20, self.sensor, False, {"sum"})
        found = await async_in_recorder(
            self.hass, lambda _: statistics.get_last_short_term_statistics(*arguments)
        )
        rows = [
            row
            for row in found.get(self.sensor, ())
            if self.began - PERIOD < row["start"] < time.time()
        ]
        if rows:
            start = dt_util.utc_from_timestamp(self.chance.choice(rows)["start"])
            self.adjusted += (amount := self.chance.choice([0.5, 7, 3000]))
            get_instance(self.hass).async_adjust_statistics(self.sensor, start, amount, "kWh")

    async def delete_statistics(self):
        """The new statistic begins with the next period, so nothing changes in that period."""
        if not self.is_enabled or self.site.clock_error:
            return
        await self.settle()
        await self.site.periods(1)
        get_instance(self.hass).async_clear_statistics([self.sensor])
        self.used = self.adjusted = 0.0
        self.began = time.time()
        await self.site.periods(1)

    async def import_history(self):
        if self.entry.state is ConfigEntryState.LOADED:
            await self.hass.services.async_call(
                DOMAIN, "import_history", {"config_entry_id": self.entry.entry_id}, blocking=True
            )

    async def kill(self, meanwhile=lambda: None):
        """Lose all that is not on the disk. The dashboard's cost sensor restarts too."""
        async with self.entry.setup_lock:
            drop_pending_save(self.entry.runtime_data.store)
        await self.site.set_source(self, is_on=False)
        await self.hass.config_entries.async_unload(self.entry.entry_id)
        meanwhile()
        await self.hass.config_entries.async_setup(self.entry.entry_id)
        await self.site.set_source(self, is_on=True)

    @property
    def _key(self):
        return f"{DOMAIN}.{self.entry.entry_id}"

    def snapshot(self):
        if self._key in self.site.storage:
            self.snapshots.append(deepcopy(self.site.storage[self._key]))

    async def stale_store(self):
        await self.kill(
            lambda: self.site.storage.update(
                {self._key: deepcopy(self.chance.choice(self.snapshots))}
            )
        )

    async def damaged_store(self, part=None):
        def damage():
            if (
                name := part or self.chance.choice(["file", "runs", "totals", "reading", "notes"])
            ) == "file":
                self.site.storage.pop(self._key, None)
            elif self._key in self.site.storage:
                self.site.storage[self._key]["data"][name] = "damaged"

        await self.kill(damage)

    async def errors(self):
        """Return what is wrong with the statistics, after an hour has been finished."""
        sums, costs = [
            await hourly(self.hass, each, "sum") for each in (self.sensor, self.cost_sensor)
        ]
        imported = [value for start, value in sums.items() if start + HOUR <= self.began]
        found = {
            "sum": (list(sums.values())[-1] - (imported or [0])[-1], self.used + self.adjusted),
            "cost": (list(costs.values())[-1], self.priced * PRICE),
        }
        errors = [
            f"{n} {got:.3f}, not {true:.3f}"
            for n, (got, true) in found.items()
            if abs(got - true) > 0.001
        ]
        for name, statistic in (("energy", self.sensor), ("cost", self.cost_sensor)):
            if (lowest := min((await hourly(self.hass, statistic)).values())) < -0.001:
                errors.append(f"an hour's {name} is {lowest:.3f}")
        return errors
