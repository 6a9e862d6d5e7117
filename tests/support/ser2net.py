"""A real ser2net on loopback."""

import asyncio
import os
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

from .waiting import until

SER2NET = shutil.which("ser2net", path=f"{os.environ['PATH']}:/usr/sbin")


def is_listening(port):
    """Look without connecting, which would take ser2net's one place."""
    return f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()


@asynccontextmanager
async def ser2net(accepter, port, device, settings):
    config = f"connection: &meter#  accepter: {accepter},127.0.0.1,{port}"
    config += f"#  connector: serialdev,{device},{settings},local"
    process = await asyncio.create_subprocess_exec(SER2NET, "-n", "-u", "-Y", config)
    try:
        await until(lambda: is_listening(port))
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
