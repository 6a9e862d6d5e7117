"""What an entry stores: its connection, and its first options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from homeassistant.const import CONF_SCAN_INTERVAL

from ..const import CONF_EVERY_PUSH, CONF_FILL_GAPS
from ..metering import Connection
from ..metering.base.battery import has_battery
from ..metering.base.found import Found
from ..metering.pacing import default_interval
from ..metering.protocols import pushes, row_of

_NO_FIRST_LIST = "none"


def stored_connection(data: Mapping[str, Any]) -> Connection:
    """Return it so that it is chance no longer which unknown list gets the plain keys."""
    connection = Connection.from_dict(data)
    if connection.first_list or not row_of(connection).may_lack_scales:
        return connection
    return replace(connection, first_list=_NO_FIRST_LIST)


def first_options(found: Found) -> dict[str, Any]:
    """Return the options with which a meter begins."""
    options: dict[str, Any] = {CONF_SCAN_INTERVAL: default_interval(found)}
    if pushes(found.connection):
        options[CONF_EVERY_PUSH] = False
    elif row_of(found.connection).parse_profile and not has_battery(
        found.connection, found.reading
    ):
        options[CONF_FILL_GAPS] = True
    return options
