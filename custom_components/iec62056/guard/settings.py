"""The keys of a guard's options and of its loads' subentries."""

from collections.abc import Mapping
from typing import Any, Final

from homeassistant.config_entries import ConfigEntry

from .policy.tariff import Tariff

CONF_POWER_SENSOR: Final = "power_sensor"
CONF_PREFERRED_LIMIT: Final = "preferred_limit"
CONF_NORMAL_LIMIT: Final = "normal_limit"
CONF_MAX_LIMIT: Final = "max_limit"
CONF_RESTORE_DELAY: Final = "restore_delay"
CONF_ENABLED: Final = "enabled"
CONF_WATCH_ONLY: Final = "watch_only"
CONF_CAPACITY_TARIFF: Final = "capacity_tariff"
CONF_EXPENSIVE_HOURS: Final = "expensive_hours"
CONF_WEEKDAY_HOURS: Final = "weekday_hours"
CONF_WEEKEND_HOURS: Final = "weekend_hours"
CONF_EXPENSIVE_ENTITY: Final = "expensive_entity"
CONF_PHASE_LIMIT: Final = "phase_limit"
CONF_NO_NEUTRAL: Final = "no_neutral"
CONF_TARIFF_FIRST: Final = "tariff_first"
CONF_USE_PAID_PEAK: Final = "use_paid_peak"

CONF_ENTITY: Final = "entity"
CONF_CHARGER_SWITCH: Final = "charger_switch"
CONF_KIND: Final = "kind"
CONF_POWER: Final = "power"
CONF_PRIORITY: Final = "priority"
CONF_TEMPERATURE_SENSOR: Final = "temperature_sensor"
CONF_TARGET_TEMPERATURE: Final = "target_temperature"
CONF_COMFORT_FLOOR: Final = "comfort_floor"
CONF_SETBACK: Final = "setback"
CONF_PHASE: Final = "phase"
CONF_MIN_ON: Final = "min_on_time"
CONF_MIN_OFF: Final = "min_off_time"
CONF_MAX_OFF: Final = "max_off_time"

LIMITS: Final = (CONF_PREFERRED_LIMIT, CONF_NORMAL_LIMIT, CONF_MAX_LIMIT)
CURRENT_SENSORS: Final = ("current_l1", "current_l2", "current_l3")
MIN_LIMIT_WATTS: Final = 0
MAX_LIMIT_WATTS: Final = 1_000_000


def switched_entities(settings: Mapping[str, Any]) -> list[str]:
    """Return the entities that a guard switches for one load."""
    return [settings[key] for key in (CONF_ENTITY, CONF_CHARGER_SWITCH) if key in settings]


def is_budget_first(entry: ConfigEntry) -> bool:
    """Return whether a guard has a capacity tariff whose limit comes before the priorities."""
    has_tariff = entry.options.get(CONF_CAPACITY_TARIFF) in Tariff
    return has_tariff and bool(entry.options.get(CONF_TARIFF_FIRST))
