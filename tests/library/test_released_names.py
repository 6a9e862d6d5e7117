"""What a released wheel offered is still where it was. `tests/live` asks the same of the wheel."""

import pytest

from custom_components.iec62056 import metering
from tests.support.interface import breaks, takes
from tests.support.meters import FIXTURES


@pytest.mark.parametrize("release", ["0_1", "0_2"])
def test_every_module_class_function_and_parameter(release):
    names = (FIXTURES / f"released_{release}.txt").read_text()
    assert list(breaks(metering.__name__, names)) == []


@pytest.mark.parametrize(
    ("now", "is_compatible"),
    [
        ("a b= *c= *d=", True),
        ("a b= c=", True),
        ("b= a *c=", False),
        ("a b *c=", False),
        ("a b=", False),
    ],
)
def test_the_check_notices_a_changed_parameter(now, is_compatible):
    assert takes(now.split(), ["a", "b=", "*c="]) is is_compatible
