"""The browser tests must see our warnings, and no others, in a clone of any name."""

import pytest

from tests.support.logs import warnings_about_us

ERROR = "2026-12-14 12:20:00.000 ERROR (MainThread) "
TRACEBACK = '[homeassistant.setup] Failed\nTraceback:\n  File "{}/{}", line 1'


@pytest.mark.parametrize("clone", ["/srv/ha-iec62056", "/srv/my code/iec62056"])
@pytest.mark.parametrize(
    ("record", "is_ours"),
    [
        (TRACEBACK.format("CLONE", ".tools/live/lib/homeassistant/setup.py"), False),
        ("[homeassistant.util] Blocking call at CLONE/.tools/live/lib/a.py, line 3", False),
        (TRACEBACK.format("CLONE", "custom_components/iec62056/sensor.py"), True),
        ("[custom_components.iec62056] Unexpected error", True),
        ("[homeassistant.config_entries] Error setting up entry Meter for iec62056", True),
    ],
)
def test_only_the_integration_counts(clone, record, is_ours):
    assert bool(warnings_about_us(ERROR + record.replace("CLONE", clone))) == is_ours
