"""Keeps every released name importable where it was. New code uses the new names.

Nothing is imported until somebody asks for an old name.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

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
    "checks.likeness": "checks.doubts",
    "checks.anomaly": "checks.doubts",
    "checks.healing": "healing",
    "checks.meanings": "assignments",
    "checks.rate": "rate",
    "checks.suggestions": "suggestions",
    "search.hearing": "search.attempt",
}
# A name that has left its module or was renamed, and what it is now. Each module on the left
# sets `__getattr__ = moved.old_names(__name__)`.
NAMES = {
    "pacing.is_rationed": "base.battery.is_rationed",
    "search.listening.SML_START": "sml.frames.SML_START",
    "checks.doubts.Likeness": "checks.doubts.DoubtCheck",
    "search.attempt.Hearing": "search.attempt.ListenAttempt",
    "assignments.Taught": "assignments.Assignment",
    "assignments.taught_codes": "assignments.assigned_codes",
    "checks.doubts.AnomalyCheck": "checks.doubts.DoubtCheck",
    "assignments.failed_lessons": "assignments.failed_assignments",
    "history.Walk": "history.ProfileCursor",
}
# Former properties of `Connection`, which the table of protocols now answers.
_PROPERTIES = {
    "pushes": lambda connection: bool(_find("protocols.pushes")(connection)),
    "may_lack_scales": lambda connection: _find("protocols.row_of")(connection).may_lack_scales,
}
_PREFIX = f"{__package__}."


class _OldModules:
    """Imports a moved module by its old name. Python asks this finder after all others."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MODULES
        return ModuleSpec(name, cls) if is_moved else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(_spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        new_name = MODULES[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + new_name)


def install() -> None:
    """Make the old module names and the old properties of `Connection` work."""
    if _OldModules not in sys.meta_path:
        sys.meta_path.append(_OldModules)
    for name, getter in _PROPERTIES.items():
        setattr(_find("model.connection.Connection"), name, property(getter))


def old_names(module: str) -> Callable[[str], Any]:
    """Return a module's `__getattr__`, which finds the names that the module used to have."""

    def find_old_name(name: str) -> Any:
        if new_path := NAMES.get(f"{module.removeprefix(_PREFIX)}.{name}"):
            return _find(new_path)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find_old_name


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(_PREFIX + module), name)
