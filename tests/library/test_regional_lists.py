"""Lists and makers' records that are known from descriptions alone. The values are made up."""

import struct

import pytest

from custom_components.iec62056.metering import Quantity, decode
from custom_components.iec62056.metering.simulator import push
from custom_components.iec62056.metering.simulator.mbus import header
from tests.support.meters import mbus_frame, numbers
from tests.support.regional import sent_by

NAME, LABEL = push.octets(b"ISK1030755512345"), push.octets(bytes([0, 6, 25, 9, 0, 255]))


def halves(*counts):
    return [b"\x12" + count.to_bytes(2) for count in counts]


def words(*counts):
    return list(map(push.number, counts))


LISTS = {
    "Burgenland without angles": (
        [*halves(231, 232, 233, 100, 200, 300), *words(1380, 0, 5_000_000, 7000), NAME],
        {"52.7.0": 232, "71.7.0": 3, "1.7.0": 1380, "1.8.0": 5000, "2.8.0": 7},
    ),
    "Slovenia, one phase": (
        [NAME, LABEL, *words(920, 0, 30, 0), *halves(2305, 400), *words(920, 0)],
        {"32.7.0": 230.5, "31.7.0": 4, "21.7.0": 920, "3.7.0": 30},
    ),
    "Slovenia, power and tariffs": (
        [NAME, *words(920, 0, 3000, 1000, 2000, 700, 300, 400)],
        {"1.7.0": 920, "1.8.0": 3, "1.8.2": 2, "2.8.1": 0.3},
    ),
    "Slovenia, export tariffs": (
        [NAME, LABEL, *words(0, 920, 0, 0), *halves(2305), *words(3000, 4000)],
        {"2.7.0": 920, "32.7.0": 230.5, "2.8.2": 4},
    ),
    "Slovenia, totals": (
        [push.octets(b"55512345"), b"\x11\x01", *words(3000, 4000)],
        {"1.8.0": 3, "2.8.0": 4},
    ),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_is_known_by_all_of_its_types(name):
    items, right = LISTS[name]
    assert numbers(decode(push.han_frame(push.notification(*items)))).items() >= right.items()
    for other in ([*items, *words(1)], [*items[:-1], *halves(1)]):
        assert not decode(push.han_frame(push.notification(*other))).is_understood


def test_tariffs_over_their_total_are_another_list():
    items = [NAME, *words(920, 0, 3000, 9000, 2000, 700, 300, 400)]
    assert not decode(push.han_frame(push.notification(*items))).is_understood


@pytest.mark.parametrize(("count", "amperes"), [(40, 40), (4000, 40)])
def test_the_power_tells_whole_amperes_from_hundredths(count, amperes):
    pairs = {"1.7.0": words(9200), "32.7.0": halves(230), "31.7.0": halves(count)}
    codes = [
        push.structure(b"\x12\0\x03", push.label(code), b"\x0f\x02", b"\x12\0\0")
        for code in ("25.9.0", *pairs)
    ]
    listed = bytes([1, len(codes)]) + b"".join(codes)
    frame = push.han_frame(push.notification(listed, *(each for (each,) in pairs.values())))
    assert numbers(decode(frame))["31.7.0"] == amperes


def telegram(maker, version, medium, records):
    head = bytearray(header("55512345", maker, medium))
    head[6] = version
    return decode(mbus_frame(bytes(head) + bytes.fromhex(records)))


def test_ime_wraps_each_quantity_in_its_own_code():
    reading = telegram(
        *("IME", 0x66, 2),
        "84 90 10 ff 80 84 3b 10270000"  # Tariff 5 is the total,
        "84 90 10 ff 80 84 3c e8030000"
        "84 80 20 ff 87 48 01090000"  # and 8 is L1.
        "84 80 20 ff 89 59 c4090000",
    )
    assert numbers(reading) == {"1.8.0": 100, "2.8.0": 10, "32.7.0": 230.5, "31.7.0": 2.5}


def test_schneiders_floats_count_kilowatt_hours():
    reading = telegram("SEC", 0x18, 2, "05 03" + struct.pack("<f", 1234.5).hex())
    assert (numbers(reading)["1.8.0"], reading["1.8.0"].unit) == (1234.5, "kWh")


@pytest.mark.parametrize(
    ("maker", "medium", "place", "is_cooling"),
    [
        ("APA", 0x0D, "84 40", True),
        ("BMT", 0x0D, "84 10", True),
        ("BMT", 0x04, "84 10", False),
        ("SIM", 0x0D, "84 10", False),
    ],
)
def test_cooling_is_where_its_maker_counts_it(maker, medium, place, is_cooling):
    reading = telegram(maker, 1, medium, f"04 06 64000000 {place} 06 07000000")
    assert (reading.values[1].quantity is Quantity.COOLING_ENERGY) is is_cooling


@pytest.mark.parametrize(
    "form",
    [
        "(V) {}",
        "[09:26:53][V][dlms:041]: {}",
        "09:26:53.120 -> {}",
        "2026-03-14 09:26:53.120 DEBUG (MainThread) [custom_components.x] {}",
    ],
)
def test_a_message_may_be_pasted_from_a_log(form):
    raw = sent_by("ch_am550")
    lines = [form.format(raw[at : at + 16].hex(" ").upper()) for at in range(0, len(raw), 16)]
    assert decode("\n".join(lines)) == decode(raw)
