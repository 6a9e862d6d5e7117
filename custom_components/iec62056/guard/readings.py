"""Reads a guard's sensors, and asks this integration's meters for what their states lack."""

from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant, State
from homeassistant.helpers import entity_registry as er

from ..const import DOMAIN
from ..meter.coordinator.base import MeterCoordinator
from ..metering.model.quantities import UNIT_DIMENSION, UNIT_SIZE, Dimension, Quantity
from .policy.directions import exporting
from .policy.effects import EffectEstimator
from .policy.model import Estimate, three_phase_volts
from .switching.controls import number_of

_MONTHS_PEAK = "1.6.0"


def measure(state: State | None, dimension: Dimension) -> float | None:
    """Return a state in watts or amperes. A number without a fitting unit is no reading."""
    unit = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT, "") if state else ""
    number = number_of(state.state) if state else None
    if number is None or UNIT_DIMENSION.get(unit) is not dimension:
        return None
    return number * float(UNIT_SIZE[unit])


def meter_of(hass: HomeAssistant, entity_id: str) -> MeterCoordinator | None:
    """Return the meter whose sensor this is, if the meter is one of this integration's."""
    registered = er.async_get(hass).async_get(entity_id)
    if not registered or registered.platform != DOMAIN:
        return None
    entry = hass.config_entries.async_get_entry(registered.config_entry_id or "")
    runtime = entry.runtime_data if entry and entry.state is ConfigEntryState.LOADED else None
    return runtime if isinstance(runtime, MeterCoordinator) else None


def interval_of(meter: MeterCoordinator | None) -> float | None:
    """Return the seconds between a meter's readings, where its settings decide that."""
    if meter is None or not meter.settings.interval:
        return None
    return meter.settings.interval + (0 if meter.meter.pushes else meter.data.readout_seconds or 0)


def months_peak(meter: MeterCoordinator | None) -> float | None:
    """Return a meter's own peak of this month, in watts."""
    peak = meter.data.values.get(_MONTHS_PEAK) if meter else None
    return peak.in_base_unit if peak and peak.quantity is Quantity.PEAK_DEMAND_IMPORT else None


def signed_currents(
    estimators: dict[int, EffectEstimator],
    watts: float | None,
    limit: float,
    time: float,
    *,
    has_neutral: bool,
) -> tuple[dict[int, Estimate], tuple[int, ...]]:
    """Return each phase's import, and the phases whose direction cannot be told."""
    values = {phase: estimator.fresh_value(time) for phase, estimator in estimators.items()}
    fresh = {phase: value for phase, value in values.items() if value is not None}
    volts = three_phase_volts(has_neutral=has_neutral) / 3
    surely, maybe = exporting(fresh, watts, volts) if watts is not None else (frozenset(),) * 2
    currents = {}
    for phase, estimator in estimators.items():
        if phase in fresh and (estimate := estimator.estimate):
            turned = 2 * fresh[phase] * (phase in surely)
            currents[phase] = Estimate(estimate.low - turned, estimate.high - turned)
        elif time - estimator.reported_at < estimator.silent_seconds:
            # An outdated current causes no pause, and allows no restore.
            currents[phase] = Estimate(0, limit)
    return currents, tuple(maybe - surely)
