"""The arrows of docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name

import pytest

from custom_components.iec62056.metering import Protocol
from custom_components.iec62056.metering.protocols import TABLE
from tests.support.meters import ROOT

LIBRARY = ROOT / "custom_components/iec62056/metering"
FOLDERS = [protocol.value for protocol in Protocol]
# From the bottom up. Parts of one layer do not know each other.
LAYERS = [
    ["model", "moved"],
    ["formats", "links", "checks"],
    ["base"],
    FOLDERS,
    ["protocols"],
    ["listener", "relay", "history", "pacing", "simulator", "fallback"],
    ["poll"],
    ["meter", "search", "captures"],
    ["shortcuts", "cli"],
    ["__init__"],
]
HEIGHT = {part: height for height, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(path.relative_to(LIBRARY) for path in LIBRARY.rglob("*.py"))


def part_of(module):
    return module.parts[0].removesuffix(".py")


def imports(module):
    package = ".".join(["library", *module.parent.parts])
    for node in ast.walk(ast.parse((LIBRARY / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def test_every_import_points_down():
    upward = [
        (str(module), name)
        for module in MODULES
        for name in imports(module)
        if name.startswith("library.")
        and (target := name.split(".")[1]) != part_of(module)
        and HEIGHT[target] >= HEIGHT[part_of(module)]
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("packages", "users"),
    [(("homeassistant", "custom_components"), set()), (("serialx",), {"links"})],
)
def test_who_may_import_what(packages, users):
    assert {part_of(m) for m in MODULES for n in imports(m) if n.startswith(packages)} == users


def test_a_protocol_is_named_only_in_the_folders_the_table_and_the_simulator():
    naming = {
        path.relative_to(LIBRARY.parent).as_posix()
        for path in LIBRARY.parent.rglob("*.py")
        if re.search(r"\bProtocol\.[A-Z]", path.read_text())
    }
    allowed = tuple(f"metering/{part}" for part in (*FOLDERS, "protocols.py", "simulator"))
    assert [name for name in naming if not name.startswith(allowed)] == []
    assert TABLE.keys() == set(Protocol)
