"""The sensors of a guard and of its loads."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import MAX_LENGTH_STATE_STATE, UnitOfPower, UnitOfTemperature
from homeassistant.core import HomeAssistant
from homeassistant.helpers.device_registry import DeviceEntryType, DeviceInfo
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from ...common.clock import monotonic, now
from ...common.texts import async_text
from ...const import DOMAIN
from ..coordinator import GuardCoordinator, GuardEntry
from ..loads import GuardedLoad
from ..policy.model import Reason
from ..settings import CONF_COMFORT_FLOOR, CONF_WATCH_ONLY, is_budget_first
from .base import GuardEntity


class LoadState(StrEnum):
    """What a load is doing."""

    RUNNING = auto()
    PAUSED = auto()
    THROTTLED = auto()
    WOULD_PAUSE = auto()
    OFF = auto()
    UNREACHABLE = auto()


@dataclass(frozen=True, kw_only=True)
class PowerDescription(SensorEntityDescription):
    """Describes a power sensor of a guard."""

    device_class: SensorDeviceClass = SensorDeviceClass.POWER
    state_class: SensorStateClass = SensorStateClass.MEASUREMENT
    native_unit_of_measurement: str = UnitOfPower.WATT
    suggested_display_precision: int = 0
    value_fn: Callable[[GuardCoordinator], float | None]
    attributes_fn: Callable[[GuardCoordinator], dict[str, Any] | None] = lambda _: None


def _peaks(guard: GuardCoordinator) -> dict[str, Any]:
    peaks = guard.window.peaks(now()) if guard.window else {}
    return {"peaks": {day: round(watts) for day, watts in peaks.items()}}


_POWERS = (
    PowerDescription(key="headroom", value_fn=lambda guard: guard.headroom),
    PowerDescription(
        key="house_power", value_fn=lambda guard: guard.power.fresh_value(monotonic())
    ),
    PowerDescription(key="limit", value_fn=lambda guard: guard.limits.preferred),
)
_TARIFF = (
    PowerDescription(
        key="window_forecast",
        value_fn=lambda guard: guard.window.forecast(now()) if guard.window else None,
    ),
    PowerDescription(
        key="monthly_peak",
        value_fn=lambda guard: guard.window.billed_peak(now()) if guard.window else None,
        attributes_fn=_peaks,
    ),
)
_HELD_BACK = SensorEntityDescription(key="loads_held_back")
_WHY = SensorEntityDescription(key="held_back")
_STATE, _REASON = (
    SensorEntityDescription(
        key=key, device_class=SensorDeviceClass.ENUM, options=[each.value for each in options]
    )
    for key, options in (("load_state", LoadState), ("load_reason", Reason))
)


async def async_setup_entry(
    _hass: HomeAssistant, entry: GuardEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the sensors of a guard."""
    guard = entry.runtime_data
    descriptions = (*_POWERS, *_TARIFF) if guard.window else _POWERS
    async_add_entities(PowerSensor(guard, description) for description in descriptions)
    async_add_entities([HeldBackSensor(guard, _HELD_BACK), WhySensor(guard, _WHY)])

    def add_load(load: GuardedLoad) -> None:
        sensors = [LoadStateSensor(guard, _STATE, load), LoadReasonSensor(guard, _REASON, load)]
        async_add_entities(sensors, config_subentry_id=load.id)

    guard.on_load_added = add_load
    for load in guard.loads:
        add_load(load)


class PowerSensor(GuardEntity, SensorEntity):
    """A power sensor of a guard."""

    entity_description: PowerDescription

    @property
    @override
    def native_value(self) -> int | None:
        """The power in watts."""
        watts = self.entity_description.value_fn(self.coordinator)
        return None if watts is None else round(watts)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any] | None:
        """The details of the value, such as the billed peaks."""
        return self.entity_description.attributes_fn(self.coordinator)


class HeldBackSensor(GuardEntity, SensorEntity):
    """How many loads the guard has paused or turned down."""

    @property
    def _titles(self) -> list[str]:
        return [load.title for load in self.coordinator.loads if any(p.pause for p in load.parts)]

    @property
    @override
    def native_value(self) -> int:
        """The number of loads."""
        return len(self._titles)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any]:
        """The names of the loads."""
        return {"loads": self._titles}


class WhySensor(GuardEntity, SensorEntity):
    """Which loads the guard has paused or turned down, and why."""

    @property
    @override
    def native_value(self) -> str:
        """The loads, grouped by their reason."""
        guard, titles = self.coordinator, defaultdict(list)
        for load in guard.loads:
            if paused := [part for part in load.parts if part.pause]:
                reason = guard.data.reasons.get(paused[-1].id, Reason.SWITCHING)
                why = async_text(self.hass, f"entity.sensor.load_reason.state.{reason}")
                titles[why].append(load.title)
        text = "; ".join(f"{', '.join(each)}: {reason}" for reason, each in titles.items())
        return text[:MAX_LENGTH_STATE_STATE] or async_text(self.hass, "common.guard_none")


class _LoadSensor(GuardEntity, SensorEntity):
    def __init__(
        self, guard: GuardCoordinator, description: SensorEntityDescription, load: GuardedLoad
    ) -> None:
        """Attach the sensor to the load's own device."""
        super().__init__(guard, description)
        self._load = load
        self._attr_unique_id = f"{load.id}_{description.key}"
        self._attr_device_info = DeviceInfo(
            identifiers={(DOMAIN, load.id)},
            name=load.title,
            entry_type=DeviceEntryType.SERVICE,
            via_device_id=guard.device_id,
        )

    @property
    def _deciding_part(self) -> GuardedLoad:
        """A charger's switch while that switch is off, and otherwise the load itself."""
        switch = self._load.switch
        return switch if switch and not switch.latest.level else self._load


class LoadStateSensor(_LoadSensor):
    """What a load is doing."""

    @property
    @override
    def native_value(self) -> str | None:
        """The state, or None before the guard's first decision."""
        load, guard = self._deciding_part.latest, self.coordinator
        if load.id not in guard.data.reasons:
            return None
        if load.blocked is Reason.OUT_OF_REACH:
            return LoadState.UNREACHABLE
        if self._deciding_part.pause:
            return LoadState.THROTTLED if load.level else LoadState.PAUSED
        is_chosen = any(command.load.id == load.id for command in guard.data.commands)
        if is_chosen and guard.config_entry.options[CONF_WATCH_ONLY]:
            return LoadState.WOULD_PAUSE
        return LoadState.RUNNING if load.level else LoadState.OFF

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any]:
        """The load's present priority, and the temperature below which it may exceed a tariff."""
        attributes: dict[str, Any] = {"priority": self._load.latest.priority}
        floor = self._load.comfort_floor
        if floor is not None and is_budget_first(self.coordinator.config_entry):
            shown = self.hass.config.units.temperature(floor, UnitOfTemperature.CELSIUS)
            attributes[CONF_COMFORT_FLOOR] = round(shown, 1)
        return attributes


class LoadReasonSensor(_LoadSensor):
    """Why a load is running or paused."""

    @property
    @override
    def native_value(self) -> str | None:
        """The reason."""
        return self.coordinator.data.reasons.get(self._deciding_part.id)
