import asyncio
import json
import signal
from argparse import Namespace
from functools import partial

import pytest

from custom_components.iec62056.metering.captures.decode import decode_capture
from custom_components.iec62056.metering.cli import verbs
from custom_components.iec62056.metering.cli import verbs as cli
from custom_components.iec62056.metering.cli.arguments import parse_arguments
from custom_components.iec62056.metering.formats.text.frames import EVEN_PARITY
from custom_components.iec62056.metering.simulator.push import han_frame, p1_telegram
from tests.support.meters import (
    AUTH_KEY,
    FIXTURES,
    KEY,
    P1_LINES,
    aidon_list,
    connect,
    connect_bus,
    connect_pusher,
    encrypted,
    iec_meter,
    mbus_meter,
    unknown_list,
)
from tests.support.ports import DEVICE
from tests.support.searching import find
from tests.support.waiting import until

TEXT = (FIXTURES / "landisgyr_zmf100.txt").read_text()
RAW = b"/LGZ4ZMF100AC.M29\r\n" + iec_meter().readout()
ROWS = [(at, RAW[at : at + 16]) for at in range(0, len(RAW), 16)]


def shown(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


SAVED_FORMS = {
    "CR LF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "double-spaced": TEXT.replace("\n", "\n\n").encode(),
    "indented": TEXT.replace("\n", " \n    ").encode(),
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "title": ("Zähler (Keller) /dev/ttyUSB0\n\n" + TEXT).encode("cp1252"),
    "request": b"/?!\r\n" + RAW.replace(b"\x02", b"\x06040\r\n\x02"),
    "coloured": TEXT.replace("231", "\x1b[32m231\x1b[0m").encode(),
    "twice": RAW + RAW,
    "raw": RAW,
    "raw with LF": RAW.replace(b"\r\n", b"\n"),
    "parity": RAW.translate(EVEN_PARITY),
    "spelt out": RAW.replace(b"\r\n", b"<CR><LF>\n")
    .replace(b"\x02", b"<STX>")
    .replace(b"\x03", b"<ETX>"),
    "hex": RAW.hex().encode(),
    "hex with title": b"My meter\n" + RAW.hex(" ").upper().encode(),
    "hex with parity": ", ".join(map(hex, RAW.translate(EVEN_PARITY)))
    .replace("0xa,", "0x0a,")
    .replace("0x3,", "0x03,")
    .encode(),
    "xxd": "".join(f"{at:08x}: {row.hex(' ', -2):39}  {shown(row)}\n" for at, row in ROWS).encode(),
    "hexdump": "".join(
        f"{at:08x}  {row.hex(' '):48}  |{shown(row)}|\n" for at, row in ROWS
    ).encode()
    + b"0000018f\n",
}


@pytest.fixture
def run(capsys, tmp_path):
    def run(*arguments, content=None):
        if content is not None:
            (tmp_path / "capture").write_bytes(content)
            arguments += (str(tmp_path / "capture"),)
        loop = asyncio.get_event_loop()
        try:
            return cli.main(list(arguments)), *capsys.readouterr()
        finally:
            asyncio.set_event_loop(loop)

    return run


async def output_of(capsys, verb, *arguments, seconds=100):
    """Run a verb on the virtual clock, and return its lines of JSON."""
    parsed: Namespace = parse_arguments([verb, DEVICE, "--json", *arguments])
    task = asyncio.create_task(getattr(verbs, f"_{verb}")(parsed))
    await asyncio.wait([task], timeout=seconds)
    if task.cancel():
        await asyncio.wait([task])
    else:
        task.result()
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_same_reading(form):
    assert decode_capture(SAVED_FORMS[form]) == decode_capture(TEXT.encode())


def test_decode_prints_json_or_a_table(run):
    status, out, err = run("decode", "--json", content=RAW)
    reading = json.loads(out)
    assert (status, err) == (0, "")
    assert [reading[name] for name in ("protocol", "manufacturer", "model", "serial")] == [
        "iec",
        "LGZ",
        "ZMF100AC.M29",
        "40799390",
    ]
    assert {
        "key": "32.7.0",
        "address": "32.7",
        "name": "Voltage L1",
        "value": 231,
        "unit": "V",
    } in reading["values"]
    rows = [" ".join(line.split()) for line in run("decode", content=RAW)[1].splitlines()]
    assert {"32.7.0 Voltage L1 231 V", "13.7.0 Power factor unknown"} <= set(rows)


def test_decode_takes_keys(run):
    keys = ("--key", KEY, "--auth-key", AUTH_KEY)
    assert "1500 W" in run("decode", *keys, content=han_frame(encrypted(aidon_list())))[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Dear diary", "no values"),
        (RAW.replace(b"231", b"232"), "checksum"),
        (p1_telegram("/SIM5P1", P1_LINES).replace(b"229", b"228"), "checksum"),
        (RAW.translate(EVEN_PARITY).replace(b"\xb23\xb1", b"\xb233"[:2] + b"1"), "parity"),
        (RAW.hex().encode()[:-1], "odd number"),
        (b"68 46 46 68 08 30 72 45\nzz\n71 43", "Line 2"),
        ((FIXTURES / "saia_ald1.hex").read_bytes()[:90], "middle"),
        (han_frame(encrypted(aidon_list())), "key"),
        (RAW.hex(" ").encode() + " é".encode(), "Line 1"),
        (b'{"data": {}}', "diagnostics"),
        (b"1.8.0(" + b"1" * 5000, "4 kB"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_failure_is_one_line_that_names_the_cause(run, content, cause):
    status, out, err = run("decode", content=content)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["decode", "/no/such/file"], "No such file"),
        (["read", "/dev/no-such-port"], "does not exist"),
        (["read", __file__], "not a serial port"),
        (["read", "nonsense://x"], "not a serial port"),
        (["read", "--demo", "--address", "1!"], "address"),
    ],
)
def test_a_wrong_argument_is_named(run, arguments, cause):
    status, _, err = run(*arguments)
    assert (status, err.count("\n")) == (1, 1)
    assert cause in err


@pytest.mark.parametrize(
    "flag", ["--interval=0", "--baud-rate=7", "--scale=heat=1", "--switch-delay=x"]
)
def test_a_wrong_flag_is_one_line(capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        parse_arguments(["read", DEVICE, flag])
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("protocol", ["iec", "p1", "han", "mbus"])
def test_the_demo_reads_over_a_pseudo_terminal(run, protocol):
    status, out, _ = run("read", "--demo", "--json", "--protocol", protocol)
    assert (status, json.loads(out)["protocol"]) == (0, protocol)


async def test_an_interval_gives_a_line_a_reading_and_survives_unplugging(ports, clock, capsys):
    connect(ports, meter := iec_meter(read_command="R1"))
    asyncio.get_running_loop().call_later(22, ports.unplug)
    asyncio.get_running_loop().call_later(42, ports.replug)
    lines = await output_of(
        capsys, "read", "--interval", "10", "--registers", "32.7.0", seconds=125
    )
    assert {tuple(value["value"] for value in line["values"]) for line in lines} == {(231,)}
    assert 8 <= len(lines) <= 11
    assert meter.readouts <= 2


async def test_an_interval_thins_pushes_out(ports, capsys):
    connect_pusher(ports, lambda: han_frame(aidon_list()))
    assert len(await output_of(capsys, "read", "--interval", "30")) == 4


async def test_scan_lists_the_bus_and_read_asks_which(ports, capsys):
    connect_bus(ports, mbus_meter("11111111", address=3), mbus_meter("22222222", address=4))
    (listed,) = await output_of(capsys, "scan")
    assert [each["serial"] for each in listed] == ["11111111", "22222222"]
    (primary,) = await output_of(capsys, "scan", "--primary")
    assert [each["address"] for each in primary] == ["3", "4"]
    with pytest.raises(ValueError, match=listed[1]["address"]):
        await output_of(capsys, "read")
    (reading,) = await output_of(capsys, "read", "--address", listed[1]["address"])
    assert reading["serial"] == "22222222"


async def test_simulate_prints_a_port_that_can_be_read(capsys):
    simulation = asyncio.create_task(
        verbs._simulate(parse_arguments(["simulate", "--json", "--echo"]))
    )
    printed = await until(lambda: capsys.readouterr().out)
    found = await find(json.loads(printed)["device"], protocol="iec")
    simulation.cancel()
    await asyncio.wait([simulation])
    assert found.reading.serial == "20260001"


@pytest.mark.parametrize("on_sigint", [signal.default_int_handler, signal.SIG_IGN])
def test_sigterm_ends_the_command_like_ctrl_c_and_only_while_it_runs(
    run, monkeypatch, request, on_sigint
):
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, on_sigint))
    )

    async def wait(_):
        signal.raise_signal(signal.SIGTERM)
        await asyncio.Event().wait()

    monkeypatch.setattr(verbs, "_simulate", wait)
    before = signal.getsignal(signal.SIGTERM)
    assert (run("simulate")[0], signal.getsignal(signal.SIGTERM)) == (130, before)


def test_a_list_that_is_not_understood_says_so_and_can_be_taught(tmp_path, capsys):
    (file := tmp_path / "list").write_bytes(unknown_list())
    assert verbs.main(["decode", str(file), "--json"]) == 0
    printed = capsys.readouterr()
    assert not json.loads(printed.out)["understood"]
    assert "not understood" in printed.err
    assert "--meaning item_3=32.7.0:0.1" in printed.err

    assert verbs.main(["decode", str(file), "--json", "--meaning", "item_2=1.8.0:0.001"]) == 0
    first = json.loads(capsys.readouterr().out)["values"][0]
    assert (first["key"], first["value"], first["unit"]) == ("1.8.0", 4500, "kWh")

    for wrong, cause in (("item_3=32.7.0:1", "physics"), ("item_77=1.8.0:1", "no item_77")):
        assert verbs.main(["decode", str(file), "--meaning", wrong]) == 1
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("verb", ["read", "scan", "history"])
@pytest.mark.parametrize(
    ("typed", "advice"),
    [("socket://127.0.0.1", "port number"), ("http://127.0.0.1/api/v1/telegram", "HomeWizard")],
)
def test_an_address_that_cannot_work_gets_advice(run, verb, typed, advice):
    status, _, error = run(verb, typed)
    assert status == 1
    assert advice in error
