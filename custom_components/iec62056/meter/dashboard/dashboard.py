"""One meter's part in the Energy dashboard."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

from homeassistant.components import persistent_notification
from homeassistant.core import callback
from homeassistant.exceptions import ServiceValidationError
from homeassistant.util import dt as dt_util
from homeassistant.util.hass_dict import HassKey

from ...common.clock import now
from ...common.issues import plain_text
from ...common.texts import async_text
from ...const import CONF_HOURLY_PRICES, DOMAIN
from ...metering.model.history import HOUR, hour_of
from ...metering.model.tariffs import tariff_number
from ..coordinator.base import MeterCoordinator, Offer
from ..data import MeterData
from ..registry.names import async_tariff_name
from . import sources
from .preferences import async_set_sources
from .repairs import DashboardRepairs
from .situation import Surveyor
from .sources import Additions, Price

# Two calls at once must not both add the same source.
_LOCK: HassKey[asyncio.Lock] = HassKey(f"{DOMAIN}_dashboard_lock")
_SECTIONS = ("grid", "gas", "water")


class MeterDashboard:
    """Adds a meter's sensors to the dashboard, with the user's prices."""

    def __init__(self, coordinator: MeterCoordinator) -> None:
        """Follow the meter's readings, and the dashboard's settings."""
        self._coordinator = coordinator
        self._hass, self._entry = coordinator.hass, coordinator.config_entry
        self._surveyor = Surveyor(coordinator)
        DashboardRepairs(coordinator, self._surveyor)
        coordinator.async_subscribe(self._async_add_awaited)

    async def async_add(self, *, by_tariff: bool) -> dict[str, Any]:
        """Add what is missing, and tell the user in a notification."""
        additions = await self._async_apply({}, by_tariff=by_tariff)
        if not (additions.added or additions.present or additions.left_out):
            key = "energy_comes_later" if self._awaits_totals else "no_total"
            raise ServiceValidationError(translation_domain=DOMAIN, translation_key=key)
        self._async_notify(additions)
        return {
            "added": additions.added,
            "present": additions.present,
            "left_out": list(additions.left_out),
        }

    async def async_offer(self) -> Offer | None:
        """Return what the dialog would add, and its price fields. None without a total."""
        if self._awaits_totals:
            return Offer(self._text("comes_later"), dict.fromkeys(("price", "price_export"), ""))
        situation = (await self._surveyor.async_situation()).without_unpriced(_SECTIONS)
        additions = sources.plan(situation, {}, by_tariff=sources.has_tariffs(situation))
        if not (additions.added or additions.present or additions.left_out):
            return None
        reading, fields = self._coordinator.data.state.reading, {}
        for total in additions.totals:
            number = tariff_number(total.value) or 0
            name = async_tariff_name(self._hass, reading, number) or f"T{number}"
            fields[total.price_field] = name
        return Offer("\n\n".join(self._paragraphs(additions, "will_add")), fields)

    async def async_accept(self, prices: Mapping[str, Price]) -> str:
        """Add the meter with these prices, now or when its totals come. Return what to say."""
        if self._awaits_totals:
            self._coordinator.store.awaited_prices = dict(prices)
            self._coordinator.store.async_changed(urgent=True)
            return self._text("comes_later")
        additions = await self._async_apply(prices, by_tariff=None)
        return "\n\n".join(self._paragraphs(additions, "added"))

    @property
    def _awaits_totals(self) -> bool:
        reading = self._coordinator.data.state.reading
        return bool(reading and reading.awaits_totals)

    async def _async_apply(
        self, prices: Mapping[str, Price], *, by_tariff: bool | None
    ) -> Additions:
        """Change the dashboard. Without `by_tariff`, the meter and the prices decide that."""
        hass, entry = self._hass, self._entry
        async with hass.data.setdefault(_LOCK, asyncio.Lock()):
            situation = await self._surveyor.async_situation()
            situation = situation.without_unpriced(set(map(sources.section_of, prices)))
            if by_tariff is None:
                by_tariff = sources.has_tariffs(situation) and "price" not in prices
                tariffs = sources.plan(situation, {}, by_tariff=by_tariff).totals
                given = {prices.get(c.price_field) for c in tariffs if c.price_field[-1].isdigit()}
                # A load profile has only the total. With one price, that is the better source.
                if len(given) == 1 and self._coordinator.may_read_profile:
                    by_tariff, price = False, given.pop()
                    prices = {**prices, **({} if price is None else {"price": price})}
            additions = sources.plan(situation, prices, by_tariff=by_tariff)
            if additions.sources:
                await async_set_sources(hass, situation.sources, additions.sources)
        hourly = {c.price_field for c in additions.totals if c.cost_id} & prices.keys()
        if hourly:
            kept = {name: prices[name] for name in hourly}
            hass.config_entries.async_update_entry(
                entry, options=entry.options | {CONF_HOURLY_PRICES: kept}
            )
        return additions

    @callback
    def _async_add_awaited(self, _: MeterData) -> None:
        store = self._coordinator.store
        if (prices := store.awaited_prices) is None or self._awaits_totals:
            return

        async def add() -> None:
            await asyncio.sleep(1)  # The totals get their entities.
            if store.awaited_prices is not None:
                store.awaited_prices = None
                store.async_changed(urgent=True)
                self._async_notify(await self._async_apply(prices, by_tariff=None))

        self._entry.async_create_background_task(self._hass, add(), "dashboard")

    @callback
    def _async_notify(self, additions: Additions) -> None:
        links = f"[{self._text('open')}](/energy) · [{self._text('settings')}](/config/energy)"
        persistent_notification.async_create(
            self._hass,
            "\n\n".join([*self._paragraphs(additions, "added"), links]),
            self._text("title", name=plain_text(self._entry.title)),
            f"{DOMAIN}_dashboard_{self._entry.entry_id}",
        )

    def _text(self, key: str, **placeholders: str) -> str:
        return async_text(self._hass, f"common.dashboard_{key}", **placeholders)

    def _paragraphs(self, additions: Additions, verb: str) -> Iterable[str]:
        names = self._surveyor.names
        if additions.added:
            yield self._text(verb, names=names(additions.added))
        if additions.added and verb == "added":
            yield self._text("first_bar", time=self._first_bar(additions))
            keys = sources.IMPORT_KEYS
            if all(source.get(key) is None for source in additions.sources for key in keys):
                yield self._text("no_price")
        if additions.present:
            yield self._text("present", names=names(additions.present))
        for doubt in dict.fromkeys(additions.left_out.values()):
            left_out = (name for name, each in additions.left_out.items() if each == doubt)
            yield self._text(doubt.reason, names=names(left_out), other=names([doubt.other]))

    def _first_bar(self, additions: Additions) -> str:
        """Return the end of the first hour that has two readings."""
        coordinator = self._coordinator
        is_polled = not (coordinator.meter.pushes or any(c.cost_id for c in additions.totals))
        wait = coordinator.settings.interval if is_polled else 0
        time = dt_util.as_local(dt_util.utc_from_timestamp(hour_of(now() + wait) + HOUR))
        return f"{time:%H:%M}" if wait < HOUR else f"{time:%Y-%m-%d %H:%M}"
