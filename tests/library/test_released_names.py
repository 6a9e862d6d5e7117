"""What a released wheel offered is still where it was. `tests/live` asks the same of the wheel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from custom_components.iec62056 import metering
from tests.support.interface import takes
from tests.support.meters import FIXTURES, ROOT


@pytest.mark.parametrize("release", ["0_1", "0_2"])
def test_every_module_class_function_and_parameter(release, tmp_path):
    check = (
        ROOT / "tests/support/interface.py",
        "iec62056_metering",
        FIXTURES / f"released_{release}.txt",
    )
    (tmp_path / "iec62056_metering").symlink_to(Path(metering.__file__).parent)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert subprocess.check_output([sys.executable, *check], env=environment).strip() == b""


def test_home_assistant_gets_no_finder_of_old_names():
    assert [each for each in sys.meta_path if "iec62056" in getattr(each, "__module__", "")] == []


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
