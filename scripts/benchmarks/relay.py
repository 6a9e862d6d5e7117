"""What lies before a meter in the cellar: a bridge that packs, a network that jitters."""

import asyncio
import random
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import serialx

_Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]
_IDLE_BITS = 44
# A busy computer cannot keep to four characters.
_SLACK_SECONDS = 0.1


@asynccontextmanager
async def _serving(handler: _Handler) -> AsyncIterator[int]:
    async with await asyncio.start_server(handler, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


async def _both(*jobs: Awaitable[None]) -> None:
    tasks = [asyncio.ensure_future(job) for job in jobs]
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def bridge(device: str, baud_rate: int, size: int) -> AsyncIterator[str]:
    """Forward a port's bytes after `size` of them or a pause, as a USR-TCP232 does."""

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        heard, port = await serialx.open_serial_connection(device, baudrate=baud_rate)

        async def down() -> None:
            while data := await reader.read(4096):
                port.write(data)

        async def up() -> None:
            while held := await heard.read(size):
                with suppress(TimeoutError):
                    while len(held) < size:
                        async with asyncio.timeout(_IDLE_BITS / baud_rate + _SLACK_SECONDS):
                            held += await heard.read(size - len(held))
                writer.write(held)

        await _both(down(), up())
        port.close()
        writer.close()

    async with _serving(handle) as number:
        yield f"socket://127.0.0.1:{number}"


@asynccontextmanager
async def jittery(target: int, seconds: float) -> AsyncIterator[int]:
    """Forward to a local TCP port, delaying each packet by up to this long, in order."""
    chance = random.Random(target)

    async def copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        loop, due = asyncio.get_running_loop(), 0.0
        while data := await source.read(4096):
            due = max(due + 1e-4, loop.time() + chance.uniform(0, seconds))
            loop.call_at(due, lambda data=data: sink.is_closing() or sink.write(data))

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target)
        await _both(copy(reader, far_writer), copy(far_reader, writer))
        far_writer.close()
        writer.close()

    async with _serving(handle) as number:
        yield number
