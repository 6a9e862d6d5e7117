"""Our decoders beside other libraries, from the same bytes to values, checksums included.

It runs in an environment of its own, which has the peers and no Home Assistant.
"""

import importlib
import sys
import timeit
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import meterbus
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser
from han import autodecoder, hdlc
from smllib import SmlStreamReader

_ROOT = Path(__file__).parents[2]
sys.path.append(str(_ROOT / "custom_components/iec62056"))
metering, push, sml, frames, telegrams, protocols = (
    importlib.import_module(f"metering{name}")
    for name in (
        *("", ".simulator.push", ".simulator.sml"),
        *(".formats.mbus.frames", ".mbus.telegram", ".protocols"),
    )
)

_PHASES = (2, 4, 6)
_DSMR = [
    "1-3:0.2.8(50)",
    "0-0:1.0.0(260314092653W)",
    "0-0:96.1.1(4530303236303030303535353031353136)",
    *(f"1-0:{kind}.8.{n}(00{kind}{n}10.250*kWh)" for kind in (1, 2) for n in (1, 2)),
    "0-0:96.14.0(0002)",
    *("1-0:1.7.0(01.412*kW)", "1-0:2.7.0(00.000*kW)"),
    *("0-0:96.7.21(00013)", "0-0:96.7.9(00001)"),
    "1-0:99.97.0(1)(0-0:96.7.19)(250104180320W)(0000237126*s)",
    *(f"1-0:{n + 1}2.{kind}.0(0000{n})" for kind in (32, 36) for n in _PHASES),
    "0-0:96.13.0()",
    *(f"1-0:{n + 1}2.7.0(23{n}.1*V)" for n in _PHASES),
    *(f"1-0:{n + 1}1.7.0(00{n}*A)" for n in _PHASES),
    *(f"1-0:{n}{kind}.7.0(00.{n}70*kW)" for kind in (1, 2) for n in _PHASES),
    "0-1:24.1.0(003)",
    "0-1:96.1.0(4730303332303030303535353030323139)",
    "0-1:24.2.1(260314090000W)(05120.640*m3)",
]
_REGISTERS = {
    **{f"{n}.7.0": (1000 + n, 0, 27 if n < 3 else 29) for n in (1, 2, 3, 4)},
    **{f"{n + 1}1.7.0": (20 + n, -1, 33) for n in _PHASES},
    **{f"{n + 1}2.7.0": (2300 + n, -1, 35) for n in _PHASES},
    **{f"{n}.8.0": (5_000_000 + n, 1, 30 if n < 3 else 32) for n in (1, 2, 3, 4)},
}
_HAN_ITEMS = [
    push.register("0.2.129", push.octets(b"AIDON_V0001")),
    push.register("96.1.0", push.octets(b"7359990000000001")),
    push.register("96.1.7", push.octets(b"6534")),
    push.register("1.0.0", push.clock(datetime(2026, 3, 14, 9, tzinfo=UTC))),
    *(push.register(code, push.number(n), *rest) for code, (n, *rest) in _REGISTERS.items()),
]
_SML_ENTRIES = [
    sml.entry("96.50.1*1", b"EFR"),
    sml.entry("96.1.0", sml.server_id("EFR", 55512345)),
    *(sml.entry(f"{n}.8.0", 69_596_694 // n, "Wh", -1, 0x1C0104) for n in (1, 2)),
    *(sml.entry(f"{n}6.7.0", 500 + n, "W") for n in (1, 3, 5, 7)),
    *(sml.entry(f"{n + 1}2.7.0", 2300 + n, "V", -1) for n in _PHASES),
    *(sml.entry(f"{n + 1}1.7.0", 200 + n, "A", -2) for n in _PHASES),
    sml.entry("14.7.0", 499, "Hz", -1),
]


def _smllib(data: bytes) -> object:
    reader = SmlStreamReader()
    reader.add(data)
    return reader.get_frame().parse_frame()


def _amshan(data: bytes) -> object:
    (frame,) = hdlc.HdlcFrameReader(use_octet_stuffing=False, use_abort_sequence=False).read(data)
    return frame.is_valid and _AMSHAN.decode_message_payload(frame.payload)


def _pushed(protocol: str) -> Callable[[bytes], object]:
    decoder = protocols.TABLE[metering.Protocol(protocol)].decoder(metering.Connection())
    return lambda data: decoder.feed(data)[0].values


def _mbus(data: bytes) -> object:
    return telegrams.decode_telegrams([telegrams.parse_telegram(frames.parse_long_frame(data))])


_AMSHAN, _DSMR_PARSER = autodecoder.AutoDecoder(), TelegramParser(telegram_specifications.V5)
PEERS: dict[str, tuple[Callable[[bytes], object], Callable[[bytes], object]]] = {
    "smllib": (_smllib, _pushed("sml")),
    "dsmr-parser": (lambda data: _DSMR_PARSER.parse(data.decode()), _pushed("p1")),
    "pymeterbus": (lambda data: [r.interpreted for r in meterbus.load(data).records], _mbus),
    "amshan": (_amshan, _pushed("han")),
}
_TELEGRAMS = {
    "smllib": sml.telegram(sml.server_id("EFR", 55512345), _SML_ENTRIES),
    "dsmr-parser": push.p1_telegram("/KFM5KAIFA-METER", _DSMR),
    "pymeterbus": bytes.fromhex((_ROOT / "tests/fixtures/saia_ald1.hex").read_text()),
    # Aidon's list is an array.
    "amshan": push.han_frame(b"\x0f\x40\0\0\0\0\x01" + push.structure(*_HAN_ITEMS)[1:]),
}


def microseconds(decode: Callable[[bytes], object], data: bytes) -> float:
    """Return the best time of one call, which must give something."""
    if not decode(data):
        raise ValueError("Nothing was decoded")
    return min(timeit.repeat(lambda: decode(data), number=10, repeat=60)) * 100_000


if __name__ == "__main__":
    for peer, decoders in PEERS.items():
        theirs, ours = (microseconds(each, _TELEGRAMS[peer]) for each in decoders)
        print(
            f"{peer} {version(peer)}, {len(_TELEGRAMS[peer])} bytes: {theirs:.0f} µs, "
            f"ours {ours:.0f} µs, {theirs / ours:.1f} times as fast"
        )
