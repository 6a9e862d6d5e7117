"""What the tests' meters say."""

from decimal import Decimal
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from custom_components.iec62056.metering.simulator import push, sml
from custom_components.iec62056.metering.simulator.iec import IecLine, IecMeter
from custom_components.iec62056.metering.simulator.mbus import MbusLine, MbusMeter, header
from custom_components.iec62056.metering.sml.messages import Signed

from .ports import DEVICE

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests/fixtures"
# Other people's captures, which may not be redistributed.
CAPTURES = ROOT.parent / "shared/meters"
needs_captures = pytest.mark.skipif(not CAPTURES.exists(), reason="needs third-party captures")

SIX = ("32.7.0", "52.7.0", "72.7.0", "31.7.0", "51.7.0", "71.7.0")
KEY, AUTH_KEY = "0F1E2D3C4B5A69788796A5B4C3D2E1F0", "A0A1A2A3A4A5A6A7A8A9AAABACADAEAF"
HEAT_LINES = ["6.8(0041.250*GJ)6.26(00512.75*m3)", "F(0)6.31(0020110*h)", "0.0(55512345)"]
P1_LINES = [
    "0-0:96.1.1(4530303132333435363738)",
    "1-0:1.8.1(000100.500*kWh)",
    "1-0:1.8.2(000200.250*kWh)",
    "1-0:1.7.0(01.250*kW)",
    "1-0:32.7.0(229.0*V)",
    "0-1:24.1.0(003)",
    "0-1:96.1.0(4730303938373635343332)",
    "0-1:24.2.1(261218120000W)(00750.125*m3)",
]
DUTCH_LINES = [
    "1-3:0.2.8(50)",
    *P1_LINES,
    "1-0:2.8.1(000000.000*kWh)",
    "1-0:2.8.2(000000.000*kWh)",
    "0-0:96.14.0(0002)",
]


def numbers(reading):
    return {v.key: float(v.value) for v in reading.values if isinstance(v.value, Decimal)}


class Readout(list):
    """The lines of a readout, which a test can change."""

    def set(self, address, content):
        index = next(n for n, line in enumerate(self) if line.startswith(f"{address}("))
        self[index] = f"{address}({content})"

    def __call__(self):
        return self


def iec_meter(name="landisgyr_zmf100", **settings):
    first, *lines, _ = (FIXTURES / f"{name}.txt").read_text().splitlines()
    settings["lines"] = Readout(settings.get("lines", lines))
    return IecMeter(**{"identification": first, **settings})


def pozyton(**settings):
    return iec_meter("pozyton_seab", mode="4", reaction=0.9, needs_option=True, **settings)


def slow_meter(**settings):
    """A 20 ms meter with 10 kB of history."""
    meter = iec_meter(identification="/ISk5SLOW", **settings)
    meter.lines.extend(f"1.8.0*{n % 99 + 1:02}({n:010.3f}*kWh)" for n in range(400))
    return meter


def connect(ports, *meters, device=DEVICE, echo=False, lag=0.0, link=None, **line):
    wire = ports.plug(device, echo=echo, lag=lag, **link or {})
    ports.run(IecLine(wire, list(meters), **line).serve())
    return wire


def mbus_fixture(name, address):
    frame = bytes.fromhex((FIXTURES / f"{name}.hex").read_text())
    return MbusMeter(address, lambda: [frame[7:-2]])


def mbus_meter(serial, *records, address=0, medium=7, maker="SIM", status=0, **settings):
    head = header(serial, maker, medium, status)
    telegrams = [head + bytes.fromhex(each) for each in records or ["0413 e8030000"]]
    return MbusMeter(address, Readout(telegrams), **settings)


def mbus_frame(telegram):
    body = b"\x08\0\x72" + telegram
    return bytes([0x68, len(body), len(body), 0x68]) + body + bytes([sum(body) % 256, 0x16])


def connect_bus(ports, *meters, device=DEVICE, echo=False, link=None, **line):
    wire = ports.plug(device, echo=echo, bits=11, **link or {})
    ports.run(MbusLine(wire, list(meters), **line).serve())
    return wire


def connect_pusher(
    ports, message, baud_rate=2400, period=2.5, first_delay=0.1, device=DEVICE, link=None
):
    wire = ports.plug(device, **link or {})
    ports.run(push.PushLine(wire, message, baud_rate, period, first_delay).serve())
    return wire


def aidon_list(watts=1500, *, long=True, wh=None, clock=None, serial=b"7359990000000001"):
    registers = [push.register("1.7.0", push.number(watts), 0, 27)]
    if long:
        registers += [
            push.register("0.2.129", push.octets(b"AIDON_V0001")),
            push.register("96.1.0", push.octets(serial)),
            push.register("96.1.7", push.octets(b"6534")),
            *(push.register(f"{n}2.7.0", push.number(2300 + n), -1, 35) for n in (3, 5, 7)),
            *(push.register(f"{n}1.7.0", push.number(20 + n), -1, 33) for n in (3, 5, 7)),
        ]
    if wh is not None:
        registers += [
            push.register("1.0.0", push.clock(clock)),
            push.register("1.8.0", push.number(wh), 0, 30),
        ]
    return push.notification(*registers)


def kamstrup_list(*, volts=231, counts=None, clock=None, model=b"6841121", watts=2000):
    pairs = {
        "0.0.5": push.octets(b"5706560000000002"),
        "96.1.1": push.octets(model),
        "1.7.0": push.number(watts),
        "31.7.0": push.number(866),
        "32.7.0": push.number(volts),
    }
    if counts is not None:
        pairs |= {"1.0.0": push.clock(clock), "1.8.0": push.number(counts)}
    items = [part for code, value in pairs.items() for part in (push.label(code), value)]
    return push.notification(push.octets(b"Kamstrup_V0001"), *items, b"\0", b"\0")


def encrypted(message, key=KEY, auth_key=AUTH_KEY):
    title, counter = b"KAM\x45\0\0\0\x07", b"\0\0\0\x2a"
    security = b"\x30" if auth_key else b"\x20"
    signed = security + bytes.fromhex(auth_key or "")
    sealed = AESGCM(bytes.fromhex(key)).encrypt(title + counter, message, signed)
    body = security + counter + sealed[: -4 if auth_key else -16]
    return b"\xdb\x08" + title + b"\x82" + len(body).to_bytes(2) + body


def unknown_list(wh=4_500_000, watts=1380, volts=2301):
    """Import energy, three voltages, three currents and the power, in no meter's order."""
    counts = (wh, volts, 2312, 2294, 210, 180, 220, watts)
    return push.han_frame(push.notification(push.octets(b"55512345"), *map(push.number, counts)))


def sml_telegram(tenths=20_439_059, *, is_locked=False, number=55_512_345, seconds=0):
    """A locked meter sends whole kWh and nothing else."""
    entries = [sml.entry("1.8.0", tenths // 10_000, "Wh", 3)]
    if not is_locked:
        entries = [
            sml.entry("1.8.0", tenths, "Wh", -1),
            sml.entry("16.7.0", Signed(-320, 4), "W"),
            sml.entry("32.7.0", 2304, "V", -1),
        ]
    meter = sml.server_id("EMH", number)
    key = sml.entry("199.130.5", b"public key of " + str(number).encode())
    return sml.telegram(meter, [sml.entry("96.1.0", meter), *entries, key], seconds)
