"""The made-up inputs in the layouts of real meters. Their right values are model-labelled."""

import json

from custom_components.iec62056.metering.simulator.mbus import MbusMeter

from .meters import FIXTURES, connect_bus, connect_pusher

CASES = {
    name.partition(".")[0]: case | {"path": index.parent / name}
    for index in sorted(FIXTURES.glob("regional/*/index.json"))
    for name, case in json.loads(index.read_text()).items()
}


def settings_of(name):
    flags = CASES[name].get("args", [])
    pairs = list(zip(flags[::2], flags[1::2], strict=True))
    scale = {
        text.split("=")[0]: int(text.split("=")[1]) for flag, text in pairs if flag == "--scale"
    }
    return {flag[2:].replace("-", "_"): text for flag, text in pairs} | {"scale": scale or None}


def sent_by(name):
    path = CASES[name]["path"]
    return bytes.fromhex(path.read_text()) if path.suffix == ".hex" else path.read_bytes()


def connect_case(ports, name, **settings):
    raw, telegrams = sent_by(name), []
    if not name.startswith("mbus"):
        return connect_pusher(ports, lambda: raw, 9600, 5, **settings)
    while raw:
        telegrams.append(raw[7 : raw[1] + 4])
        raw = raw[raw[1] + 6 :]
    return connect_bus(ports, MbusMeter(0, lambda: telegrams), **settings)
