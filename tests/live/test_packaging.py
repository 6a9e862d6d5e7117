"""The command installs on Python 3.11 without Home Assistant."""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings

import pytest

from tests.support.meters import FIXTURES, ROOT

# These mostly wait, so they run beside the others from the start.
pytestmark = pytest.mark.xdist_group("waiting")


def run(*command, cwd):
    # The user's own Git settings may ask for a signature, or run hooks.
    env = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def create_oldest_environment(folder):
    """Use Python 3.11. Where it is neither installed nor to be had, warn and use our own."""
    command = ["uv", "venv", "--no-project", "--seed", "venv", "--python"]
    if subprocess.run([*command, "3.11"], cwd=folder, capture_output=True, check=False).returncode:
        warnings.warn("Python 3.11 is missing, so the wheel was not tried on it", stacklevel=1)
        run(*command, sys.executable, cwd=folder)


def run_example(folder):
    """Run the example of the library's page against the command's simulator."""
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)[
        1
    ]
    command = ["venv/bin/iec62056", "simulate"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            device = simulator.stdout.readline().strip()
            return run("venv/bin/python", "-c", example, device, cwd=folder)
        finally:
            simulator.terminate()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_reads_the_demo(tmp_path, source):
    copy = tmp_path / "copy"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "tests")
    )
    if source == "wheel":
        run("uv", "build", "--wheel", "--out-dir", tmp_path, cwd=copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *arguments, cwd=copy)
        target = f"git+{copy.as_uri()}"
    create_oldest_environment(tmp_path)
    run("venv/bin/pip", "install", "--no-compile", target, cwd=tmp_path)
    assert "homeassistant" not in run("venv/bin/pip", "list", cwd=tmp_path)
    for names in FIXTURES.glob("released_*.txt"):
        check = (ROOT / "tests/support/interface.py", "iec62056_metering", names)
        assert run("venv/bin/python", "-P", *check, cwd=tmp_path) == ""
    assert list(tmp_path.glob("venv/lib/*/site-packages/iec62056_metering/py.typed"))
    if source == "wheel":
        assert re.fullmatch(r"Simulated DEMO-3P 2\d\d\.\d V\n40799390\n", run_example(tmp_path))
    reading = json.loads(run("venv/bin/iec62056", "read", "--demo", "--json", cwd=tmp_path))
    assert 225 < next(v["value"] for v in reading["values"] if v["key"] == "32.7.0") < 235


def test_the_demo_prints_the_six_sensors():
    output = subprocess.check_output([ROOT / "scripts/demo", "--check"], text=True)
    assert re.search(r"Home Assistant \d{4}\.\d+", output)
    assert len(re.findall(r"_(?:voltage|current)_l[123] +[\d.]+ [VA]\n", output)) == 6
