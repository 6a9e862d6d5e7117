"""Our decoders beside other libraries, from the same bytes to values, checksums included.

It runs in an environment of its own, which has the peers and no Home Assistant.
"""

import importlib
import sys
import time
import timeit
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import meterbus
import teleinfo
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser
from han import autodecoder, hdlc
from smllib import SmlStreamReader

_ROOT = Path(__file__).parents[2]
sys.path.append(str(_ROOT / "custom_components/iec62056"))
metering, push, sml, mbus, tic, frames, telegrams, protocols = (
    importlib.import_module(f"metering{name}")
    for name in (
        *("", ".simulator.push", ".simulator.sml", ".simulator.mbus", ".simulator.tic"),
        *(".formats.mbus.frames", ".mbus.telegram", ".protocols"),
    )
)

_PHASES = (2, 4, 6)
# In a row of so many telegrams, every clock, total and measurement is new.
_TELEGRAMS = 300


def _dsmr(step: int) -> bytes:
    clock = f"26031409{step // 60:02}{step % 60:02}W"
    lines = [
        "1-3:0.2.8(50)",
        f"0-0:1.0.0({clock})",
        "0-0:96.1.1(4530303236303030303535353031353136)",
        *(f"1-0:{kind}.8.{n}(00{kind}{n}10.{step:03}*kWh)" for kind in (1, 2) for n in (1, 2)),
        "0-0:96.14.0(0002)",
        *(f"1-0:{kind}.7.0(01.{step:03}*kW)" for kind in (1, 2)),
        *("0-0:96.7.21(00013)", "0-0:96.7.9(00001)"),
        "1-0:99.97.0(1)(0-0:96.7.19)(250104180320W)(0000237126*s)",
        *(f"1-0:{n + 1}2.{kind}.0(0000{n})" for kind in (32, 36) for n in _PHASES),
        "0-0:96.13.0()",
        *(f"1-0:{n + 1}2.7.0({215 + step / 10:.1f}*V)" for n in _PHASES),
        *(f"1-0:{n + 1}1.7.0({step:03}*A)" for n in _PHASES),
        *(f"1-0:{n}{kind}.7.0(00.{step:03}*kW)" for kind in (1, 2) for n in _PHASES),
        "0-1:24.1.0(003)",
        "0-1:96.1.0(4730303332303030303535353030323139)",
        f"0-1:24.2.1({clock})(05120.{step:03}*m3)",
    ]
    return push.p1_telegram("/KFM5KAIFA-METER", lines)


def _aidon(step: int) -> bytes:
    texts = {"0.2.129": b"AIDON_V0001", "96.1.0": b"7359990000000001", "96.1.7": b"6534"}
    registers = {
        **{f"{n}.7.0": (1000, 0, 27 if n < 3 else 29) for n in (1, 2, 3, 4)},
        **{f"{n + 1}1.7.0": (20, -1, 33) for n in _PHASES},
        **{f"{n + 1}2.7.0": (2150, -1, 35) for n in _PHASES},
        **{f"{n}.8.0": (5_000_000, 1, 30 if n < 3 else 32) for n in (1, 2, 3, 4)},
    }
    items = [
        *(push.register(code, b"\x0a" + push.octets(text)[1:]) for code, text in texts.items()),
        push.register("1.0.0", push.clock(datetime.fromtimestamp(1.8e9 + 3600 * step, UTC))),
        *(push.register(c, push.number(n + step), *rest) for c, (n, *rest) in registers.items()),
    ]
    return push.han_frame(b"\x0f\x40\0\0\0\0\x01" + push.structure(*items)[1:])


def _sml(step: int) -> bytes:
    meter = sml.server_id("EFR", 55512345)
    entries = [
        sml.entry("96.50.1*1", b"EFR"),
        sml.entry("96.1.0", meter),
        *(sml.entry(f"{n}.8.0", 69_596_694 + step, "Wh", -1, 0x1C0104) for n in (1, 2)),
        *(sml.entry(f"{n}6.7.0", 500 + step, "W") for n in (1, 3, 5, 7)),
        *(sml.entry(f"{n + 1}2.7.0", 2150 + step, "V", -1) for n in _PHASES),
        *(sml.entry(f"{n + 1}1.7.0", 300 + step, "A", -2) for n in _PHASES),
        sml.entry("14.7.0", 49_800 + step, "Hz", -3),
    ]
    return sml.telegram(meter, entries, step)


def _heat_meter(step: int) -> bytes:
    """Present values, and the totals at two due dates."""
    addresses = ["0406", "0414", "0422", "042d", "043b", "0459", "045d", "0461"]
    addresses += ["4406", "4414", "840106", "840114"]
    records = b"".join(bytes.fromhex(a) + (5000 + step).to_bytes(4, "little") for a in addresses)
    records += bytes.fromhex("0c78 45235155 426c 3f3c 046d") + bytes([step % 60, 9, 0x4E, 0x33])
    return frames.Frame(8, 1, 0x72, mbus.header("55512345", "KAM", 4) + records).encode()


def _linky(step: int) -> bytes:
    """Historic mode with Tempo. Only the running tariff's index can rise."""
    indexes = {f"BBRH{hours}J{day}": "001466099" for day in "BWR" for hours in "CP"}
    groups = {"ADCO": "042261555123", "OPTARIF": "BBR(", "ISOUSC": "30", **indexes}
    groups |= {"BBRHCJB": f"{18_328_000 + step:09}", "PTEC": "HCJB", "DEMAIN": "ROUG"}
    groups |= {"IINST": f"{step % 90:03}", "IMAX": "090", "PAPP": f"{10 * step:05}"}
    return tic.frame(groups | {"HHPHC": "A", "MOTDETAT": "000000"})


def _tic() -> Callable[[bytes], object]:
    decode = protocols.TABLE[metering.Protocol.TIC].decoder(metering.Connection()).feed
    decode(_linky(0))  # A value is believed from its second frame on.
    return decode


def _smllib(data: bytes) -> object:
    reader = SmlStreamReader()
    reader.add(data)
    return reader.get_frame().parse_frame()


def _amshan(data: bytes) -> object:
    (frame,) = hdlc.HdlcFrameReader(use_octet_stuffing=False, use_abort_sequence=False).read(data)
    return frame.is_valid and _AMSHAN.decode_message_payload(frame.payload)


def _pymeterbus(data: bytes) -> object:
    return [record.interpreted for record in meterbus.load(data).records]


def _pushed(protocol: str) -> Callable[[bytes], object]:
    decoder = protocols.TABLE[metering.Protocol(protocol)].decoder(metering.Connection())
    return lambda data: decoder.feed(data)[0].values


def _mbus(data: bytes) -> object:
    return telegrams.decode_telegrams([telegrams.parse_telegram(frames.parse_long_frame(data))])


_AMSHAN, _DSMR_PARSER = autodecoder.AutoDecoder(), TelegramParser(telegram_specifications.V5)
_Decode = Callable[[bytes], object]
# What makes a telegram, the peer's decoder, and ours.
PEERS: dict[str, tuple[Callable[[int], bytes], _Decode, _Decode]] = {
    "smllib": (_sml, _smllib, _pushed("sml")),
    "dsmr-parser": (_dsmr, lambda data: _DSMR_PARSER.parse(data.decode()), _pushed("p1")),
    "pymeterbus": (_heat_meter, _pymeterbus, _mbus),
    "pyteleinfo": (_linky, teleinfo.decode, _tic()),
    "amshan": (_aidon, _amshan, _pushed("han")),
}


def microseconds(decode: _Decode, row: list[bytes]) -> float:
    """Return the mean time of a telegram in the best of several runs."""
    if not all(map(decode, row)):
        raise ValueError("Nothing was decoded")
    run = timeit.Timer(lambda: deque(map(decode, row), 0), timer=time.process_time)
    return min(run.repeat(7, 1)) * 1e6 / len(row)


if __name__ == "__main__":
    for peer, (telegram, *decoders) in PEERS.items():
        row = list(map(telegram, range(_TELEGRAMS)))
        theirs, ours = (microseconds(each, row) for each in decoders)
        print(
            f"{peer} {version(peer)}, {len(row[0])} bytes: {theirs:.0f} µs, "
            f"ours {ours:.0f} µs, {theirs / ours:.1f} times as fast"
        )
