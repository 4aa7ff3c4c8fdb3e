"""The time, read from the running event loop, so that a loop on simulated time moves every wait with it."""

import asyncio
import time


def now() -> float:
    """Seconds that never step back. On a real loop, and outside any, they are ``time.monotonic()``."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()


def unix_time(at: float | None = None) -> float:
    """The time of day at the moment when ``now()`` was ``at``. By default, the present."""
    return time.time() - time.monotonic() + (now() if at is None else at)
