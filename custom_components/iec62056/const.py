"""Constants of the integration."""

import logging
from typing import Final

DOMAIN: Final = "iec62056"
LOGGER = logging.getLogger(__package__)

EVENT_GUARD_ACTION: Final = "iec62056_guard_action"
SUBENTRY_LOAD: Final = "load"

CONF_ADVANCED: Final = "advanced"
CONF_CORRECT_STATISTICS: Final = "correct_statistics"
CONF_ENERGY_DASHBOARD: Final = "energy_dashboard"
CONF_EVERY_PUSH: Final = "every_push"
CONF_FILL_GAPS: Final = "fill_gaps"
CONF_FORMER_IDS: Final = "former_ids"
CONF_GUARD: Final = "guard"
CONF_HOURLY_PRICES: Final = "hourly_prices"
CONF_LISTEN_LONGER: Final = "listen_longer"
CONF_MANUAL: Final = "manual"
CONF_MEANINGS: Final = "meanings"
CONF_REGISTER_READS: Final = "register_reads"
CONF_SCALES: Final = "scales"
CONF_SERIAL: Final = "serial"
CONF_TEACH: Final = "teach"
CONF_TRANSFORMER_RATIO: Final = "transformer_ratio"
