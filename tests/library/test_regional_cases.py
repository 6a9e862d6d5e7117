"""Made-up inputs in the layouts of real meters. Their right values are model-labelled."""

import json

import pytest

from custom_components.iec62056.metering import MeterError, decode
from tests.support.meters import FIXTURES

CASES = {
    f"{index.parent.name}/{name}": case
    for index in sorted(FIXTURES.glob("regional/*/index.json"))
    for name, case in json.loads(index.read_text()).items()
}


def in_base_unit(figure, unit):
    if isinstance(figure, str) or figure is None:
        return figure, None
    is_kilo = (unit or "").startswith("k")
    return round(figure * 1000**is_kilo, 6), unit[1:] if is_kilo else unit


def settings_of(case):
    flags = case.get("args", [])
    pairs = list(zip(flags[::2], flags[1::2], strict=True))
    scale = {
        text.split("=")[0]: int(text.split("=")[1]) for flag, text in pairs if flag == "--scale"
    }
    return {flag[2:].replace("-", "_"): text for flag, text in pairs} | {"scale": scale or None}


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case, raw = CASES[name], (FIXTURES / "regional" / name).read_bytes()
    if "refused" in case:
        with pytest.raises(MeterError, match=case["refused"]):
            decode(raw, **settings_of(case))
        return
    reading = decode(raw, **settings_of(case)).as_json()
    figures = {v["key"]: in_base_unit(v["value"], v["unit"]) for v in reading["values"]}

    def is_shown(words, *figure):
        return any(
            figures[value["key"]] == in_base_unit(*figure)
            and all(word in value["name"].lower() for word in words.split())
            for value in reading["values"]
        )

    right = {key: in_base_unit(*figure) for key, figure in case.get("values", {}).items()}
    assert {key: figures.get(key) for key in right} == right
    assert [each for each in case.get("named", []) if not is_shown(*each)] == []
    assert [each for each in case.get("never", []) if is_shown(*each)] == []
    assert reading.items() >= case.get("identity", {}).items()
