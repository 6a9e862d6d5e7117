"""The history verb, on saved answers and on simulated meters."""

import json
from datetime import UTC, datetime

import pytest

from custom_components.iec62056.metering import Fault, decode
from custom_components.iec62056.metering.cli import verbs
from custom_components.iec62056.metering.cli.arguments import parse_arguments
from custom_components.iec62056.metering.history import closings_of
from custom_components.iec62056.metering.simulator.mbus import header
from custom_components.iec62056.metering.simulator.profile import Profile
from tests.support.meters import FIXTURES, connect, mbus_frame, pozyton
from tests.support.ports import DEVICE
from tests.support.remembering import BERLIN, BILLING, remembering_meter, used_in, watt_hours
from tests.support.searching import fault_of

ZONE = ["--time-zone", "Europe/Berlin"]


@pytest.fixture
def history(capsys):
    async def history(*flags):
        await verbs._history(parse_arguments(["history", DEVICE, "--json", *ZONE, *flags]))
        listed = json.loads(capsys.readouterr().out)
        return {int(datetime.fromisoformat(e.pop("start")).timestamp()): e for e in listed}

    return history


def assert_right(hours, count):
    assert len(hours) == count == (max(hours) - min(hours)) // 3600 + 1
    assert [e["values"]["1.8.0"] for e in hours.values()] == [used_in(hour) for hour in hours]


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"has_registers": False},
        {"command": "R6"},
        {"command": "R2"},
        {"late_seconds": 7200},
    ],
    ids=str,
)
@pytest.mark.parametrize("today", ["2026-10-27 12:20", "2026-03-31 12:20"])
async def test_each_form_across_daylight_saving(ports, freezer, history, profile, today):
    freezer.move_to(today)
    meter = remembering_meter(days=4, **profile)
    meter.partial_bytes = 500
    wire = connect(ports, meter, echo=True)
    wire.burst_seconds = 1
    assert_right(await history(), 95 if profile.get("has_registers", True) else 96)
    assert {each.split()[0] for each in meter.received} <= {"R5", "R6", "R2", "B0"}


async def test_only_what_is_asked_for_is_read(ports, history):
    connect(ports, meter := remembering_meter())
    assert_right(await history("--since", "2026-12-13"), 37)
    assert meter.received.count("R5 P.01") == 3


@pytest.mark.parametrize("today", ["2026-10-26 12:20", "2026-03-30 12:20", "2027-01-02 05:20"])
async def test_a_pozyton_is_asked_by_index_and_for_its_step(ports, freezer, history, today):
    freezer.move_to(today)
    meter = pozyton(read_command="R1", password="", commands={"VI": "27."})
    meter.lines.set("27.", "1;230;5")
    meter.profile = Profile(watt_hours, BERLIN, days=2, command="R1")
    connect(ports, meter).burst_seconds = 1
    assert_right(await history(), 48)
    assert {each.split()[0] for each in meter.received} == {"P1", "R1", "B0"}


async def test_a_password_is_sent_once_and_never_guessed(ports, history):
    connect(ports, meter := remembering_meter(days=1))
    meter.password = "right"
    with pytest.raises(ValueError, match="no load profile"):
        await history()
    assert await fault_of(history("--password", "wrong")) is Fault.WRONG_PASSWORD
    assert_right(await history("--password", "right"), 23)
    assert [each for each in meter.received if each[0] == "P"] == ["P1 wrong", "P1 right"]


async def test_without_a_profile_billing_periods_are_spread(ports, history):
    meter = remembering_meter(BILLING)
    meter.read_command = ""
    connect(ports, meter)
    hours = await history()
    assert list(hours.values()) == [{"values": {"1.8.0": 1}, "estimated": True}] * 720


def test_a_saved_answer_as_csv(capsys, tmp_path):
    (saved := tmp_path / "saved").write_text(
        (FIXTURES / "profiles/emh_power.txt").read_text(), encoding="utf-16"
    )
    assert verbs.main(["history", str(saved), "--csv", "--since", "2026-07-15T02:00", *ZONE]) == 0
    assert capsys.readouterr().out.split() == [
        "start,1.8.0,2.8.0",
        "2026-07-15T00:00:00+00:00,1.144,0",
        "2026-07-15T01:00:00+00:00,0.477,0",
    ]


def test_a_pozytons_saved_answer_says_what_it_assumes(capsys):
    saved = str(FIXTURES / "profiles/pozyton_seab.txt")
    for flags, kwh in (([], 1.39), (["--power-step", "1"], 0.139)):
        assert verbs.main(["history", saved, "--json", *ZONE, *flags]) == 0
        printed = capsys.readouterr()
        assert json.loads(printed.out)[0]["values"]["1.8.0"] == kwh
        assert ("10 W" in printed.err) is (not flags)


def days(capture, key="1.8.0"):
    closings = closings_of(decode(capture), UTC).get(key, [])
    return {f"{datetime.fromtimestamp(t, UTC):%m-%d %H}": float(total) for t, total in closings}


@pytest.mark.parametrize(
    ("lines", "right"),
    [
        (
            (
                "1.8.1(9) 1.8.2(9) 0.1.2*01(26-02-01,00:00) 0.1.2*12(26-01-01,00:00) "
                "1.8.1*01(5) 1.8.2*01(2) 1.8.1*12(4) 1.8.2*12(1) "
                "0.1.2*11(25-12-01,00:00) 1.8.1*11(3)"
            ),
            {"01-01 00": 5, "02-01 00": 7},
        ),
        (
            (
                "1.8.0(9*kWh) 0.1.0*12(26-01-01,00:00) 0.1.0&12(25-12-30,16:02) 1.8.0*12(8*kWh) "
                "1.8.0&12(7000*Wh) 0.1.0*00(00-00-00,00:00) 1.8.0*00(0*kWh) 1.8.0*11(6*kWh)"
            ),
            {"12-30 16": 7, "01-01 00": 8},
        ),
    ],
    ids=["tariffs alone", "closed by hand, and empty slots"],
)
def test_billing_values_are_paired_with_their_dates(lines, right):
    assert days("\n".join(["/SIM5X", *lines.split(), "!"])) == right


def test_a_pozytons_billing_values_have_their_date_in_them():
    assert days("/POZ5sEA\n0.8.1(9.00)\n0.8.1.01(00:00 01-02-26;005.50)\n!", "1.8.1") == {
        "02-01 00": 5.5
    }


def test_m_bus_stored_values():
    records = "0413 e8030000 4413 20030000 426c 3f3c 840114 3c000000 82016c 2f3b 5413 01000000"
    frame = mbus_frame(header("55512345", "SIM", 7) + bytes.fromhex(records))
    assert days(frame, "water") == {"11-15 00": 0.6, "01-01 00": 0.8}


@pytest.mark.parametrize("lost_message", [b"\x01P0", b"\x02P.01"])
async def test_one_lost_answer_does_not_mean_that_there_is_no_profile(ports, history, lost_message):
    wire, lost = connect(ports, remembering_meter(days=1)), [b""]
    wire.burst_seconds = 1
    wire.damage = lambda data: lost.pop() if lost and data.startswith(lost_message) else data
    assert_right(await history(), 23)
    assert lost == []
