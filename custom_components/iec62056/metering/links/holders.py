"""Finds other processes that have a local port open. Most take no lock that serialx detects."""

import os
from contextlib import suppress
from pathlib import Path

from ..model.reading import printable

_PROCESSES = Path("/proc")
_LOCK_FOLDER = Path("/var/lock")


def holder_of(device: str) -> str | None:
    """Return the name of another process that uses the port, if one is visible. Blocking I/O."""
    port = Path(os.path.realpath(device))
    if not port.is_char_device():
        return None
    locker = _locker(port)
    for process in _PROCESSES.glob("[0-9]*"):
        with suppress(OSError):
            if process.name != str(os.getpid()) and (
                process.name == locker or _holds(process, port)
            ):
                return printable((process / "comm").read_text(errors="replace").strip())
    return None


def _locker(port: Path) -> str | None:
    """Return the process id from the UUCP lock file, which also reveals other users' processes."""
    try:
        return (_LOCK_FOLDER / f"LCK..{port.name}").read_text().split()[0]
    except (OSError, ValueError, IndexError):
        return None


def _holds(process: Path, port: Path) -> bool:
    files = set()
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            files.add(descriptor.readlink())
    # The provider of a virtual port, such as socat, keeps this end open too but never reads it.
    provides = port.parent.name == "pts" and any(file.name == "ptmx" for file in files)
    return port in files and not provides
