"""Keeps every released name importable where it was. New code uses the new places."""

import sys
from importlib import import_module

from .model.connection import Connection
from .protocols import pushes, row_of

# A module's old name, and where it is now.
MODULES: dict[str, str] = {
    "connection": "model.connection",
    "errors": "model.errors",
    "exchange": "model.exchange",
    "makers": "model.makers",
    "obis": "model.obis",
    "quantities": "model.quantities",
    "reading": "model.reading",
    "line": "links.line",
    "port": "links.port",
    "totals": "checks.totals",
    "scale_check": "checks.scale",
    "crc": "formats.crc",
    "mbus.frames": "formats.mbus.frames",
    "han.axdr": "formats.dlms.axdr",
    "han.security": "formats.dlms.security",
    "iec.frames": "formats.text.frames",
    "iec.datasets": "formats.text.datasets",
    "iec.dialects": "formats.text.dialects",
    "iec.redact": "formats.text.redact",
    "iec.submeters": "formats.text.submeters",
    "iec.telegram": "p1.decoder",
    "detect": "search.detect",
    "push_search": "search.listening",
    "capture": "captures.decode",
    "hexdump": "captures.hexdump",
    "redact": "captures.redact",
    "push": "listener",
    "found": "base.found",
    "arguments": "cli.arguments",
    "report": "cli.report",
    "mbus.data": "formats.mbus.data",
    "mbus.records": "formats.mbus.records",
    "mbus.vif": "formats.mbus.vif",
    "mbus.values": "formats.mbus.values",
}
# A name that has left its module, and the module that has it now.
NAMES = {
    "pacing.is_rationed": "base.battery",
    "search.listening.SML_START": "sml.frames",
}
# What `Connection` used to know, and the table of protocols now does.
_PROPERTIES = {
    "pushes": pushes,
    "may_lack_scales": lambda connection: row_of(connection).may_lack_scales,
}


def install() -> None:
    """Put what has moved under its old name too."""
    for old, new in MODULES.items():
        sys.modules[f"{__package__}.{old}"] = module = import_module(f".{new}", __package__)
        _put(old, module)
    for old, new in NAMES.items():
        _put(old, getattr(import_module(f".{new}", __package__), old.rpartition(".")[2]))
    for name, getter in _PROPERTIES.items():
        setattr(Connection, name, property(getter))


def _put(path: str, thing: object) -> None:
    owner, _, name = f"{__package__}.{path}".rpartition(".")
    setattr(import_module(owner), name, thing)
