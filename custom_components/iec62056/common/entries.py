"""The two kinds of config entry."""

from homeassistant.config_entries import ConfigEntry

from ..const import CONF_GUARD


def is_guard(entry: ConfigEntry) -> bool:
    """Return whether an entry is a peak guard's. Every other entry is a meter's."""
    return CONF_GUARD in entry.data


def has_plain_names(entry: ConfigEntry) -> bool:
    """Return whether an entry was made with today's names and units. Older entries keep theirs."""
    return entry.minor_version >= 2
