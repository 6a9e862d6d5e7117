"""Real meters' output against its published values. Skipped where the captures are absent."""

import json
from datetime import date
from decimal import Decimal

import pytest

from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.captures.redact import redacted_exchange, redacted_reading
from custom_components.iec62056.metering.formats.mbus.frames import parse_long_frame
from custom_components.iec62056.metering.han.decoder import HanDecoder
from custom_components.iec62056.metering.mbus.telegram import parse_telegram
from custom_components.iec62056.metering.model.connection import Connection
from custom_components.iec62056.metering.model.errors import Fault, MeterError
from custom_components.iec62056.metering.model.exchange import Exchange
from tests.support.meters import CAPTURES, needs_captures

pytestmark = needs_captures


def index(name):
    path = CAPTURES / name / "index.json"
    return json.loads(path.read_text()) if path.exists() else {"frames": {}}


IEC = {name: entry for name, entry in index("iec").items() if name.endswith(".txt")}
HAN = index("han")["frames"]
MBUS = sorted(path.stem for path in CAPTURES.glob("mbus/*.json"))
UNANNOUNCED_SCALES = {
    "kamstrup_se_list2_3ph_wh": {"energy": 0},
    "kamstrup_dk_push1_ct": {"current": -3},
}
# From our unit to libmbus's.
UNITS = {
    "kWh": {"Wh": 1000, "kWh": 1},
    "MWh": {"Wh": 10**6},
    "GJ": {"J": 10**9},
    "m³": {"m^3": 1, "l": 1000},
    "m³/h": {"m^3/h": 1},
    "m³/pulse": {"m^3/pulse": 1},
    "min": {"s": 60},
    "h": {"s": 3600},
    "d": {"s": 86400},
}


def assert_replays_without_its_serial(data, connection, reading):
    exchange = Exchange()
    exchange.add(data, sent=False, baud_rate=300, now=0)
    transfers = redacted_exchange(exchange, connection, reading)
    text = json.dumps({"exchange": transfers, "settings": {"scales": connection.scales}})
    if serial := reading.serial:
        forms = [serial, serial.encode().hex(" ")]
        if connection.protocol == "mbus":
            forms.append(bytes.fromhex(serial)[::-1].hex(" "))
        shared = text + json.dumps(redacted_reading(reading))
        assert not serial.strip("0")[1:] or not any(form in shared for form in forms)

    def measurements(of):
        return {v.key: v.value for v in of.values if v.role == "main" and v.unit}

    assert measurements(decode_capture(text.encode())) == measurements(reading)


@pytest.mark.parametrize("name", IEC)
def test_iec_readout(name):
    raw = (CAPTURES / "iec" / name).read_bytes()
    reading = decode_capture(raw)
    for key, right in IEC[name]["expect"].items():
        unit = right["unit"].replace("m3ph", "m³/h").replace("m3", "m³")
        assert (key, reading[key].value, reading[key].unit) == (key, Decimal(right["value"]), unit)
    assert reading.protocol == ("p1" if IEC[name]["mode"] == "D" else "iec")
    assert_replays_without_its_serial(raw, Connection(protocol=reading.protocol), reading)


@pytest.mark.parametrize("name", HAN)
def test_han_frame(name):
    entry, raw = HAN[name], (CAPTURES / "han" / f"{name}.hex").read_bytes()
    connection = Connection.from_dict(
        entry | {"protocol": "han", "scales": UNANNOUNCED_SCALES.get(name)}
    )
    if name == "sagemcom_at_length_overflow":  # Its key is not published.
        with pytest.raises(MeterError) as caught:
            decode_capture(raw)
        assert caught.value.fault is Fault.KEY_NEEDED
        return
    reading = decode_capture(raw, connection)
    for key, right in entry.get("expect", {}).items():
        assert (key, reading[key].value) == (key, Decimal(str(right)))
        assert reading[key].quantity != "register"
    for key, text in entry.get("text", {}).items():
        assert reading[key].value == text
    if "clock" in entry:
        assert reading["1.0.0"].value.isoformat() == entry["clock"]
    decoder = HanDecoder(connection)
    assert decoder.feed(bytes.fromhex(raw.decode())) == [reading]
    assert_replays_without_its_serial(decoder.last_message, decoder.connection, reading)


@pytest.mark.parametrize("name", MBUS)
def test_mbus_frame(name):
    expected = json.loads((CAPTURES / "mbus" / f"{name}.json").read_text())
    raw = bytes.fromhex((CAPTURES / "mbus" / f"{name}.hex").read_text())
    reading = decode_capture(raw)
    assert reading.serial == expected["header"]["id_8_digits"]
    assert (reading.manufacturer or "@@@") == (expected["header"]["manufacturer"] or "@@@")

    records = expected["records"]
    if records[-1].get("dib") in ("0F", "1F"):
        tail = parse_telegram(parse_long_frame(raw)).user_data.tail
        assert tail.hex().upper() == records.pop()["data"]
    for record, value in zip(records, reading.values[: len(records)], strict=True):
        if "dib" in record:
            assert value.address == record["dib"] + record["vib"]
        assert_agrees(value, record | record.get("right", {}))
    assert_replays_without_its_serial(raw, Connection(protocol=reading.protocol), reading)


def assert_agrees(value, record):
    ours, theirs = value.value, record["value"]
    if record["function"] == "Value during error state" and record["unit"] != "s":
        assert ours is None  # A placeholder, which libmbus prints as a number.
    elif record.get("vib") == "7B":
        assert (ours, value.quantity) == (302, "register")  # libmbus gives nothing.
    elif theirs is None or ours is None:
        assert ours is ((theirs or "").strip() or None), record
    elif isinstance(ours, date):
        assert ours.isoformat().startswith(theirs.removesuffix("Z")), record
    elif isinstance(ours, str):
        assert ours == theirs.strip() or int(ours) == Decimal(theirs), record
    else:
        unit = (
            record["unit"]
            if record["unit"] not in ("", "-", "Reserved", "Units for H.C.A.")
            else None
        )
        is_same = value.unit in (unit, record.get("vif_text")) or (value.unit, unit) == ("var", "W")
        factor = 1 if is_same else UNITS[value.unit][unit]
        # libmbus prints a float's binary value to six decimals.
        is_float = record.get("dib", "00")[1] == "5"
        tolerance = max(abs(Decimal(theirs)) / 10**7, Decimal("1e-6")) if is_float else 0
        assert abs(ours * factor - Decimal(theirs)) <= tolerance, record
