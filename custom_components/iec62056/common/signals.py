"""What a meter tells a guard directly."""

from homeassistant.util.signal_type import SignalTypeFormat

from ..const import DOMAIN

# Format it with a sensor's entity id. It carries a value that was too small a change to become
# that sensor's state: the entity id, the number and its unit.
UNPUBLISHED = SignalTypeFormat[str, float, str](f"{DOMAIN}_unpublished_{{}}")
