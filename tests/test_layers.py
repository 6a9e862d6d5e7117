"""The layers of docs/architecture.md. Imports in functions and under TYPE_CHECKING count too."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from custom_components.iec62056.metering import Protocol
from custom_components.iec62056.metering.protocols import TABLE
from tests.support.meters import ROOT

FOLDER = ROOT / "custom_components/iec62056"
PROTOCOLS = [protocol.value for protocol in Protocol]
# For each package, its parts from the bottom up. Parts of one layer do not import each other.
LAYERS = {
    "": [
        ["const", "metering"],
        ["common"],
        ["meter"],
        ["guard"],
        ["binary_sensor", "button", "number", "sensor", "switch", "services", "repairs"],
        ["__init__", "config_flow", "diagnostics"],
    ],
    "meter": [
        ["__init__", "stored_reading", "settings", "pulse", "report"],
        ["data"],
        ["migration"],
        ["validation", "store"],
        ["registry"],
        ["coordinator"],
        ["entities", "statistics", "flow", "diagnostics"],
        ["dashboard"],
        ["setup"],
    ],
    "guard": [
        ["__init__", "policy"],
        ["settings", "estimates"],
        ["switching"],
        ["readings", "renames"],
        ["loads"],
        ["coordinator"],
        ["entities", "flow", "diagnostics"],
        ["setup"],
    ],
    "metering": [
        ["model", "moved"],
        ["formats", "links", "checks"],
        ["base", "assignments", "healing", "rate"],
        ["suggestions"],
        PROTOCOLS,
        ["protocols"],
        ["listener", "relay", "history", "pacing", "simulator", "fallback"],
        ["poll"],
        ["meter", "search", "captures"],
        ["shortcuts", "cli"],
        ["__init__"],
    ],
}
SOURCES = {
    ".".join(path.relative_to(FOLDER).with_suffix("").parts): path.read_text()
    for path in FOLDER.rglob("*.py")
}


def imported_names(module):
    """Yield full names. Those of the integration begin with `ours.`."""
    package = f"ours.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def module_of(name):
    parent = name.rpartition(".")[0]
    return next(m for m in (name, f"{name}.__init__", parent, f"{parent}.__init__") if m in SOURCES)


NAMES = {module: set(imported_names(module)) for module in SOURCES}
IMPORTS = {
    module: {module_of(name.removeprefix("ours.")) for name in names if name.startswith("ours.")}
    for module, names in NAMES.items()
}


def users_of(*prefixes):
    return {m for m, names in NAMES.items() if any(name.startswith(prefixes) for name in names)}


@pytest.mark.parametrize("package", LAYERS)
def test_every_import_points_down(package):
    height = {part: n for n, parts in enumerate(LAYERS[package]) for part in parts}
    prefix = f"{package}." if package else ""
    part = {m: m.removeprefix(prefix).split(".")[0] for m in SOURCES if m.startswith(prefix)}
    assert set(part.values()) == height.keys()
    upward = [
        (module, target)
        for module in part
        for target in IMPORTS[module] & part.keys()
        if part[target] != part[module] and height[part[target]] >= height[part[module]]
    ]
    assert upward == []


def test_there_is_no_circle_of_imports():
    assert set(TopologicalSorter(IMPORTS).static_order()) == SOURCES.keys()


@pytest.mark.parametrize(
    "pure",
    [
        "metering.",
        "meter.validation.",
        "meter.statistics.corrections",
        "meter.dashboard.sources",
        "guard.policy.",
        "meter.statistics.history.plans",
    ],
)
def test_pure_code_does_not_import_home_assistant(pure):
    users = users_of("homeassistant", "custom_components", "ours.common")
    assert [module for module in users if module.startswith(pure)] == []


@pytest.mark.parametrize(
    ("names", "place"),
    [
        (["serialx"], "metering.links."),
        (["serialx."], "metering.links.rfc2217"),
        (
            ["homeassistant.components.recorder", "homeassistant.helpers.recorder"],
            "meter.statistics.",
        ),
        (
            ["homeassistant.components.energy"],
            ("meter.statistics.prices", "meter.dashboard.preferences"),
        ),
        (["homeassistant.helpers.entity_component"], "guard.switching.scenes"),
    ],
)
def test_foreign_internals_are_used_in_one_place(names, place):
    users = users_of(*names)
    assert users
    assert [module for module in users if not module.startswith(place)] == []


def test_the_recorders_internals_are_not_used():
    recorder = "homeassistant.components.recorder"
    internals = (f"{recorder}.db_schema", f"{recorder}.tasks", f"{recorder}.util", "sqlalchemy")
    assert users_of(*internals, "homeassistant.helpers.recorder.session_scope") == set()


def test_a_meter_loads_nothing_optional():
    entry_points = [
        "config_flow",
        "sensor",
        "binary_sensor",
        "button",
        "diagnostics",
        "repairs",
    ]
    code = "import sys\n" + "".join(
        f"import custom_components.iec62056.{m}\n" for m in entry_points
    )
    output = subprocess.check_output([sys.executable, "-c", code + "print(*sys.modules)"], cwd=ROOT)
    loaded = re.findall(r"custom_components\.iec62056\.(\S+)", output.decode())
    unwanted = ("cli", "simulator", "search", "links.rfc2217", *PROTOCOLS)
    optional = (
        "guard.",
        "meter.statistics",
        "meter.dashboard",
        *(f"metering.{name}" for name in unwanted),
    )
    assert [module for module in loaded if module.startswith(optional)] == ["guard.setup"]


def test_a_protocol_is_named_only_in_the_folders_the_table_and_the_simulator():
    naming = [module for module, text in SOURCES.items() if re.search(r"\bProtocol\.[A-Z]", text)]
    allowed = tuple(f"metering.{part}" for part in (*PROTOCOLS, "protocols", "simulator"))
    assert [module for module in naming if not module.startswith(allowed)] == []
    assert TABLE.keys() == set(Protocol)
