import pytest

from custom_components.iec62056.metering import MeterError, decode
from tests.support.regional import CASES, settings_of


def in_base_unit(figure, unit):
    if isinstance(figure, str) or figure is None:
        return figure, None
    is_kilo = (unit or "").startswith("k")
    return round(figure * 1000**is_kilo, 6), unit[1:] if is_kilo else unit


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case, raw = CASES[name], CASES[name]["path"].read_bytes()
    if "refused" in case:
        with pytest.raises(MeterError, match=case["refused"]):
            decode(raw, **settings_of(name))
        return
    reading = decode(raw, **settings_of(name)).as_json()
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
