"""Which M-Bus records become a total, and which stay raw."""

import pytest

from custom_components.iec62056.metering.assignments import interpreted, raw_counts
from tests.library.test_mbus_records import ELECTRICITY, GAS, HEAT, decode
from tests.support.meters import numbers

VOLUME, TEN_O_CLOCK = "4c13 87193204", "466d 00000a2e3100"
SIX_ENERGIES = "0c04 65235600 0c04 45234100 0c04 20001500 0c04 65730100 0c04 45230100 0c04 20500000"


def totals(reading):
    return {v.key: v.value and float(v.value) for v in reading.values if v.is_total}


@pytest.mark.parametrize(
    ("records", "medium", "expected"),
    [
        (VOLUME + TEN_O_CLOCK, GAS, {"gas": 4321.987}),
        (VOLUME + TEN_O_CLOCK, 7, {"water": 4321.987}),
        ("4406 6d050000" + TEN_O_CLOCK, HEAT, {"heat_energy": 1389}),
        (VOLUME + "446d 000a2e31", GAS, {"gas": 4321.987}),
        (VOLUME + "466d 0000002e3100", GAS, {"gas": 4321.987}),  # Midnight on the 14th.
        (VOLUME + TEN_O_CLOCK + "046d 1e0a2e31", GAS, {"gas": 4321.987}),
        ("4c933a 87193204" + TEN_O_CLOCK, GAS, {"gas": 4321.987}),
        ("0c933a 87193204", GAS, {"gas": 4321.987}),
        ("0c933a 87193204 0c13 00100000", GAS, {"gas": 1}),
        (VOLUME + TEN_O_CLOCK + "0c13 00100000", GAS, {"gas": 1}),
        (VOLUME + TEN_O_CLOCK + "3c13 99999999", GAS, {}),  # The present value is in error.
        (VOLUME + TEN_O_CLOCK + "046d 1e0a2f31", GAS, {}),  # It is a day old.
        (VOLUME, GAS, {}),
        (VOLUME + "426c 1f3c", GAS, {}),
        (VOLUME + "446d 3b171f3c", GAS, {}),
        (VOLUME + "446d 00002e31", GAS, {}),
        (VOLUME + "466d 000000213100", GAS, {"gas": None}),
        (VOLUME + "466d 0000001f3c00", GAS, {"gas": None}),
    ],
)
def test_the_last_hour_is_the_total_but_a_due_date_is_not(records, medium, expected):
    reading = decode(records, medium)
    assert totals(reading) == expected
    assert medium == HEAT or not raw_counts(reading)


def test_the_stored_volume_keeps_its_key():
    assert numbers(decode(VOLUME + TEN_O_CLOCK, GAS))["gas_s1"] == 4321.987


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (SIX_ENERGIES, {}),
        ("0c04 00000000" * 2, {}),
        ("0c04 00010000" * 2, {"1.8.0": 1}),
        ("8c1004 00010000 8c1004 00020000 8c2004 00030000", {"1.8.2": 3, "1.8.0": None}),
    ],
)
def test_none_of_several_records_is_called_import(records, expected):
    assert totals(decode(records, ELECTRICITY, "PAD")) == expected


def test_the_user_can_assign_any_of_them():
    reading = decode(SIX_ENERGIES, ELECTRICITY, "PAD")
    assert (reading.is_understood, len(raw_counts(reading))) == (False, 6)
    assigned = interpreted(reading, {"1.8.0#2": "1.8.0:1", "1.8.0#3": "2.8.0:1"})
    assert totals(assigned) == {"1.8.0": 4123.45, "2.8.0": 1500.2}
