"""In real time, a test waits for what it needs and never for a number of seconds."""

import asyncio
import inspect

PATIENCE_SECONDS = 60


async def until(condition):
    """Return the condition's first true result."""
    async with asyncio.timeout(PATIENCE_SECONDS):
        while True:
            result = condition()
            if result := await result if inspect.isawaitable(result) else result:
                return result
            await asyncio.sleep(0.05)
