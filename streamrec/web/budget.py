"""A thread for drawing that leaves the processor to detection, however many people look."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from streamrec.errors import StreamrecError

_MAX_WAITING = 32
# Work may run ahead of its share by this long, so that a page opens without delay.
_BURST_S = 1.0
# Compiling a kernel takes seconds, once, and is no reason to pause for longer than this.
_LONGEST_REST_S = 3.0

T = TypeVar("T")


class BusyError(StreamrecError):
    """Too many requests wait for the thread."""


class Budget:
    """Runs one job at a time, and rests so as to use no more than ``share`` of a core."""

    def __init__(self, name: str, share: float) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._share = share
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._paid_until = 0.0

    async def run(self, job: Callable[[], T]) -> T:
        """The result of ``job``. A caller that is cancelled while it waits costs nothing."""
        if self._waiting >= _MAX_WAITING:
            raise BusyError("Too many pages are open for this to be drawn now.")
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(self._paid_until - _BURST_S - time.monotonic())
                return await asyncio.get_running_loop().run_in_executor(self._thread, self._timed, job)
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """Let the thread go."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _timed(self, job: Callable[[], T]) -> T:
        began, used = time.monotonic(), time.thread_time()
        try:
            return job()
        finally:
            due = max(self._paid_until, began) + (time.thread_time() - used) / self._share
            self._paid_until = min(due, time.monotonic() + _BURST_S + _LONGEST_REST_S)
