"""The connection that an entry has stored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..metering import Connection
from ..metering.protocols import row_of

_NO_FIRST_LIST = "none"


def stored_connection(data: Mapping[str, Any]) -> Connection:
    """Return it so that it is chance no longer which unknown list gets the plain keys."""
    connection = Connection.from_dict(data)
    if connection.first_list or not row_of(connection).may_lack_scales:
        return connection
    return replace(connection, first_list=_NO_FIRST_LIST)
