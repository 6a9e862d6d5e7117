"""The command's subcommands and flags."""

import argparse
import math
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import NoReturn
from zoneinfo import ZoneInfo

from ..assignments import Assignment
from ..model.connection import CHOICES, SCALE_EXPONENTS, SCALES, Protocol
from ..model.errors import MeterError
from ..protocols import USUAL


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < (number := float(text)) < math.inf:
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _baud_rate(text: str) -> int:
    if not text.isdecimal() or not 300 <= int(text) <= 115200:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate from 300 to 115200")
    return int(text)


def _milliseconds(text: str) -> int:
    if not text.isdecimal() or int(text) > 1500:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time from 0 to 1500")
    return int(text)


def _scale(text: str) -> tuple[str, int]:
    name, _, exponent = text.partition("=")
    if name not in SCALES or exponent not in map(str, SCALE_EXPONENTS):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one of {', '.join(SCALES)} with a power of ten, such as energy=0"
        )
    return name, int(exponent)


def _meaning(text: str) -> tuple[str, str]:
    key, _, meaning = text.rpartition("=")
    with suppress(MeterError):
        if key:
            return key, str(Assignment.parse(meaning))
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a key, the OBIS code of an energy, a power, a voltage or a current, "
        "and the size of one count, such as item_3=1.8.0:0.001"
    )


def _watts(text: str) -> Decimal:
    return Decimal(str(_positive(text)))


def _date(text: str) -> datetime:
    with suppress(ValueError):
        if (date := datetime.fromisoformat(text)).year >= 1971:
            return date
    raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-07-14")


def _zone(text: str) -> ZoneInfo:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a time zone such as Europe/Berlin")


def _add_line_settings(verb: argparse.ArgumentParser) -> None:
    verb.add_argument("--address", help="the meter's address on a shared line, or a Pulse's node")
    verb.add_argument("--password", help="a Tibber bridge's, or the meter's for programming mode")
    verb.add_argument("--option", metavar="0ZY", help="the option characters, such as 050")
    verb.add_argument("--switch-delay", type=_milliseconds, metavar="MS", help="of the rate change")
    for name, choices in CHOICES.items():
        flag = "--" + name.replace("_", "-")
        verb.add_argument(flag, choices=["auto", *(each.value for each in choices)], default="auto")


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    """Parse a command line."""
    parser = _Parser(prog="iec62056", description="Read utility meters through their local port.")
    verbs = parser.add_subparsers(dest="verb", required=True)
    read = verbs.add_parser("read", help="find a meter on a port and read it")
    decode = verbs.add_parser("decode", help="decode a capture or a diagnostics file")
    history = verbs.add_parser("history", help="print the hours in a meter's memory")
    scan = verbs.add_parser("scan", help="list the meters of an M-Bus")
    simulate = verbs.add_parser("simulate", help="run a meter on a pseudo-terminal")

    source = read.add_mutually_exclusive_group(required=True)
    source.add_argument("device", nargs="?", metavar="DEVICE", help="a path or a URL")
    source.add_argument("--demo", action="store_true", help="read a simulated meter")
    decode.add_argument("file", metavar="FILE", help="text, hex or raw bytes; - is standard input")
    decode.add_argument("--checksum", choices=["auto", "none"], help="none reads text unchecked")
    history.add_argument("source", metavar="DEVICE|FILE", help="a port, or a saved answer")
    history.add_argument("--since", type=_date, metavar="DATE", help="such as 2026-07-14")
    history.add_argument("--time-zone", type=_zone, metavar="ZONE", help="of the meter's clock")
    history.add_argument("--csv", action="store_true", help="print CSV")
    history.add_argument(
        "--power-step", type=_watts, metavar="W", help="one count in a Pozyton's saved answer"
    )
    scan.add_argument("device", metavar="DEVICE", help="a path or a URL")
    scan.add_argument("--primary", action="store_true", help="try the addresses 0 to 250")
    simulate.add_argument(
        "--protocol", choices=[each.value for each in Protocol], default=USUAL.protocol
    )
    simulate.add_argument("--echo", action="store_true", help="let the reader hear itself")
    simulate.add_argument("--pulse", action="store_true", help="be a Tibber Pulse on loopback")

    read.add_argument("--interval", type=_positive, metavar="SECONDS", help="read until Ctrl-C")
    read.add_argument("--registers", metavar="KEY,KEY", help="read just these, such as 32.7.0")
    for verb in (read, history):
        _add_line_settings(verb)
    for verb in (read, history, scan):
        verb.add_argument("--baud-rate", type=_baud_rate, metavar="N", help="the first rate")
    for verb in (read, decode):
        verb.add_argument("--key", metavar="HEX", help="the encryption key of a HAN or P1 port")
        verb.add_argument("--auth-key", metavar="HEX", help="its authentication key")
        verb.add_argument(
            "--meaning",
            type=_meaning,
            action="append",
            metavar="KEY=OBIS:FACTOR",
            help="assign a raw register; one count is FACTOR kWh, kvarh, W, var, V or A",
        )
        verb.add_argument(
            "--scale",
            type=_scale,
            action="append",
            metavar="NAME=N",
            help="where a HAN list has no scaler, one count is 10^N V, A, W or Wh",
        )
    for verb in (read, decode, history, scan, simulate):
        verb.add_argument("--json", action="store_true", help="print JSON")
    return parser.parse_args(argv)
