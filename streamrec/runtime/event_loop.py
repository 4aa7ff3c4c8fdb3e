"""The event loop that the transports need, and its clean end on Ctrl-C or SIGTERM."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


def new_loop() -> asyncio.AbstractEventLoop:
    """A loop with ``add_reader``. aiomqtt needs that, and the default loop on Windows lacks it."""
    return asyncio.SelectorEventLoop()


@contextmanager
def handling_signals(
    handler: Callable[[int, FrameType | None], object], *, hangup: bool = False
) -> Iterator[None]:
    """Call ``handler`` on Ctrl-C or SIGTERM, for the length of the block.

    With ``hangup``, also when the terminal closes, unless that is ignored, as under ``nohup``.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hangup and hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def run(work: Coroutine[Any, Any, T]) -> T | None:
    """Run ``work`` from the main thread. Ctrl-C or SIGTERM cancels it, and the result is then None."""
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(_until_signalled(work))


async def _until_signalled(work: Coroutine[Any, Any, T]) -> T | None:
    loop = asyncio.get_running_loop()
    task = loop.create_task(work)
    with handling_signals(lambda *_: loop.call_soon_threadsafe(task.cancel)):
        # Python runs a handler only once the main thread wakes, and another thread may get the signal.
        while not task.done():
            await asyncio.wait([task], timeout=0.25)
    return None if task.cancelled() else task.result()
