"""Tasks that outlive their own mistakes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any

from streamrec.errors import StreamrecError
from streamrec.text import printable

log = logging.getLogger(__name__)

# What another part's code can raise at us. A library may leak the cancellation of a task of its own.
FAILURES = (Exception, asyncio.CancelledError)


def reason_for(error: BaseException) -> str:
    """What went wrong, as a sentence. Raises again where ``error`` is this task's own cancellation."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError from error
    if isinstance(error, StreamrecError):
        text = str(error)
    elif isinstance(error, OSError) and error.strerror:
        text = error.strerror
    else:
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
    return printable(text[:600]) + ("" if text.endswith((".", "?")) else ".")


async def supervise(work: Callable[[], Awaitable[None]], report: Callable[[str], None]) -> None:
    """Run ``work`` until it returns. Where it raises, tell ``report`` why, and run it again."""
    last = ""
    while True:
        try:
            return await work()
        except FAILURES as error:
            reason = reason_for(error)
            if reason != last:
                log.exception("A task failed and is started again.")
            report(last := reason)
        await asyncio.sleep(1.0)


async def cancel(tasks: Iterable[asyncio.Task[Any]], timeout_s: float = 3.0) -> None:
    """Cancel ``tasks`` and give them time to clean up."""
    pending = set(tasks)
    # A library that times its own waits can swallow a cancellation, so it is repeated.
    for _ in range(2):
        for task in pending:
            task.cancel()
        if pending:
            _, pending = await asyncio.wait(pending, timeout=timeout_s / 2)


async def wait_for(event: asyncio.Event, timeout_s: float | None) -> bool:
    """Whether ``event`` is set within ``timeout_s``."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
    return event.is_set()
