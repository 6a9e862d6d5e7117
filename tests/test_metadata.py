"""The rules of hassfest and HACS, which cannot be installed."""

import ast
import json
import re
from string import Formatter

import pytest
import yaml
from PIL import Image

from custom_components.iec62056.guard.flow import forms as guard_forms
from custom_components.iec62056.guard.policy.model import Reason
from custom_components.iec62056.meter.entities.descriptions import SENSORS
from custom_components.iec62056.meter.flow import forms
from custom_components.iec62056.meter.flow.assigning import RegisterAssigner
from custom_components.iec62056.meter.statistics.history.plans import Outcome
from custom_components.iec62056.metering import decode
from custom_components.iec62056.metering.model.address import ADVICE, Mistake
from custom_components.iec62056.metering.model.errors import MESSAGES, Fault
from tests.support.meters import ROOT, unknown_list

FOLDER = ROOT / "custom_components/iec62056"
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())
PLATFORMS = {"binary_sensor", "button", "number", "sensor", "switch", "water_heater"}


def flat(tree, path=""):
    if isinstance(tree, str):
        return {path: tree}
    return {
        k: v
        for name, sub in tree.items()
        for k, v in flat(sub, f"{path}.{name}".lstrip(".")).items()
    }


def texts(language):
    return flat(json.loads((FOLDER / f"translations/{language}.json").read_text()))


def placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name is not None}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level + (node.module or "")


ENGLISH = texts("en")


def test_the_manifest():
    keys = list(MANIFEST)
    assert keys == ["domain", "name", *sorted(keys[2:])]
    required = {"codeowners", "documentation", "iot_class", "issue_tracker", "version"}
    assert required <= set(keys)
    assert MANIFEST["domain"] == FOLDER.name
    assert MANIFEST["documentation"].startswith("https://")
    assert re.fullmatch(r"\d+\.\d+\.\d+", MANIFEST["version"])


def test_the_matchers_of_the_manifest():
    for matcher in MANIFEST["usb"]:
        ids = {name: matcher[name] for name in matcher.keys() & {"vid", "pid"}}
        globs = matcher.keys() - ids.keys()
        assert all(re.fullmatch(r"[0-9A-F]{4}", each) for each in ids.values())
        assert set() < globs <= {"serial_number", "manufacturer", "description"}
        assert all(matcher[name].islower() for name in globs)
    assert all(re.fullmatch(r"_[a-z0-9]+\._tcp\.local\.", each) for each in MANIFEST["zeroconf"])


def test_every_imported_component_is_declared():
    modules = {name for path in FOLDER.rglob("*.py") for name in imports(path)}
    used = {name.split(".")[2] for name in modules if name.startswith("homeassistant.components.")}
    own_platforms = {path.stem for path in FOLDER.glob("*.py")} & {
        "diagnostics",
        "repairs",
    }
    assert used <= {
        "homeassistant",
        "persistent_notification",
        *MANIFEST["dependencies"],
        *MANIFEST["after_dependencies"],
        *PLATFORMS,
        *own_platforms,
    }


def test_the_icons_have_the_sizes_that_hacs_needs():
    for name, size in (("icon.png", 256), ("icon@2x.png", 512)):
        with Image.open(FOLDER / "brand" / name) as icon:
            assert icon.size == (size, size)


@pytest.mark.parametrize("language", ["en", "de", "fr", "nb", "nl", "pl", "sv"])
def test_translations_match_and_follow_the_rules(language):
    translated = texts(language)
    assert translated.keys() == ENGLISH.keys()
    for key, text in translated.items():
        assert placeholders(text) == placeholders(ENGLISH[key]), key
        assert text == text.strip(), key
        assert not re.search(r"<\w|://|'\{|\[%key", text), key
        assert re.fullmatch(r"[a-z0-9]+(?:[._-][a-z0-9]+)*", key)
        assert key.replace(".data_description.", ".data.") in translated


def test_the_shape_of_the_translations():
    assert {
        "config_subentries.load.entry_type",
        "config_subentries.load.initiate_flow.user",
    } <= ENGLISH.keys()
    for issue in json.loads((FOLDER / "translations/en.json").read_text())["issues"].values():
        assert issue.keys() in ({"title", "description"}, {"title", "fix_flow"})
    for action, described in yaml.safe_load((FOLDER / "services.yaml").read_text()).items():
        assert {
            f"services.{action}.fields.{name}.name" for name in described["fields"]
        } <= ENGLISH.keys()


MAPPER = RegisterAssigner(decode(unknown_list()), {})


def test_everything_that_can_be_shown_has_a_text():
    for fault in Fault:
        assert ENGLISH[f"config.error.{fault}"].format(holder="") == MESSAGES[fault]
        # An entry's port has worked once, so a wrong name has other advice than in a form.
        is_same = ENGLISH[f"exceptions.{fault}.message"] == MESSAGES[fault]
        assert is_same == (fault not in (Fault.PORT_INVALID, Fault.PORT_MISSING))
    assert {mistake: ENGLISH[f"config.error.{mistake}"] for mistake in Mistake} == ADVICE
    assert {f"common.history_{outcome}" for outcome in Outcome} <= ENGLISH.keys()
    assert {f"entity.sensor.{quantity}.name" for quantity in SENSORS} <= ENGLISH.keys()
    assert {f"entity.sensor.load_reason.state.{reason}" for reason in Reason} <= ENGLISH.keys()


@pytest.mark.parametrize(
    ("path", "form"),
    [
        ("config.step.meter", forms.METER_FORM),
        ("config.step.meter", forms.LISTEN_LONGER_FORM),
        *(
            (f"{flow}.step.{step}", MAPPER.form(step))
            for flow in ("config", "options")
            for step in ("teach", "teach_total", "teach_summary")
        ),
        ("config.step.reconfigure", forms.RECONFIGURE_FORM),
        ("config.step.pulse", forms.PULSE_FORM),
        ("config.step.password", forms.PASSWORD_FORM),
        ("config.step.keys", forms.KEYS_FORM),
        ("config.step.guard", guard_forms.GUARD_FORM),
        ("options.step.guard", guard_forms.GUARD_FORM),
        ("config_subentries.load.step.user", guard_forms.load_form([])),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_every_field_and_choice_has_a_label(path, form):
    for name, field in form.schema.items():
        if hasattr(field, "schema"):
            test_every_field_and_choice_has_a_label(f"{path}.sections.{name}", field.schema)
            continue
        assert f"{path}.data.{name}" in ENGLISH
        if key := field.config.get("translation_key"):
            assert {
                f"selector.{key}.options.{each}" for each in field.config["options"]
            } <= ENGLISH.keys()


def test_icons():
    icons = flat(json.loads((FOLDER / "icons.json").read_text()))
    for key, icon in icons.items():
        assert icon.startswith("mdi:")
        assert key.rpartition(".")[0] + ".name" in ENGLISH


def test_the_quality_checklist_gives_a_reason_for_each_open_rule():
    rules = yaml.safe_load((FOLDER / "quality_scale.yaml").read_text())["rules"]
    assert all(rule == "done" or rule["comment"] for rule in rules.values())
