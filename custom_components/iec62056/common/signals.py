"""The dispatcher signals."""

from homeassistant.util.signal_type import SignalType, SignalTypeFormat

from ..const import DOMAIN

# Carries a value that the state throttle has skipped, since a guard needs every reading. Format
# the signal with the sensor's entity id. Its arguments are the entity id, the number and the unit.
THROTTLED_VALUE = SignalTypeFormat[str, float, str](f"{DOMAIN}_unpublished_{{}}")

DASHBOARD_CHANGED: SignalType[()] = SignalType(f"{DOMAIN}_dashboard_changed")
