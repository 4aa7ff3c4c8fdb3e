"""A thread for the disk work of one file, so that a slow disk never blocks the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class DiskThread:
    """Runs calls in order. The loop's own threads would not do: all may be waiting for the network."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, f"streamrec-{name}")

    def run(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> asyncio.Future[T]:
        """Queue a call. It is made even if the caller is cancelled, so that no write is lost."""
        return asyncio.shield(asyncio.get_running_loop().run_in_executor(self._executor, work, *arguments))

    def close(self, *, wait: bool = False) -> None:
        """End the thread after the calls that are queued."""
        self._executor.shutdown(wait=wait)
