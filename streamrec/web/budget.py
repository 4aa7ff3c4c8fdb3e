"""A thread for drawing that uses a bounded share of the processor, however many pages are open."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from streamrec.errors import StreamrecError

_MAX_WAITING = 32
# Compiling a kernel takes seconds, once, and is no reason to pause for longer than this.
_LONGEST_REST_S = 3.0

T = TypeVar("T")


class BusyError(StreamrecError):
    """Too many requests wait for the thread."""


class Budget:
    """Runs one job at a time, and rests so as to use no more than ``share`` of a core.

    Work may run ahead of its share by ``burst_s``, so that a page opens without delay.
    """

    def __init__(self, name: str, share: float, *, burst_s: float = 1.0) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._share, self._burst_s = share, burst_s
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._rest_until = 0.0

    async def run(self, job: Callable[[], T]) -> T:
        """The result of ``job``. A caller that is cancelled while it waits costs nothing."""
        if self._waiting >= _MAX_WAITING:
            raise BusyError("Too many pages are open for this to be drawn now.")
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(self._rest_until - self._burst_s - time.monotonic())
                return await asyncio.get_running_loop().run_in_executor(self._thread, self._timed, job)
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """End the thread."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _timed(self, job: Callable[[], T]) -> T:
        began, used = time.monotonic(), time.thread_time()
        try:
            return job()
        finally:
            due = max(self._rest_until, began) + (time.thread_time() - used) / self._share
            self._rest_until = min(due, time.monotonic() + self._burst_s + _LONGEST_REST_S)
