"""Running tasks in several local processes.

A process pool of the standard library fails all its tasks when one worker dies, and cannot stop a task
that has begun. Here a death costs one recording, and Ctrl-C ends the work at once.
"""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, cast

from streamrec.offline.tasks import Failure, T, Task, attempt_as_worker

_GRACE_S = 5.0


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.position = -1
        # A terminal sends Ctrl-C to the workers too. They inherit deafness to it, and are stopped from here.
        in_main = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main else None
        try:
            self.process.start()
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
            theirs.close()

    def stop(self) -> None:
        self.process.terminate()
        self.process.join(_GRACE_S)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    # Unwinding, where the default would just die, removes the task's drafts.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, EOFError, OSError):
        while True:
            task, plugins = pipe.recv()
            pipe.send((True, attempt_as_worker(task, plugins, lambda share: pipe.send((False, share)))))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def run_in_processes(
    tasks: Sequence[Task[T]], jobs: int, progress: Callable[[int, float], None]
) -> Generator[tuple[int, T | Failure], None, None]:
    """Each task's position and outcome, as they finish."""
    waiting = deque(enumerate(tasks))
    workers: list[_Worker] = []
    try:
        while waiting or any(worker.position >= 0 for worker in workers):
            while waiting and len(workers) < min(jobs, len(tasks)):
                workers.append(_Worker())
            for worker in workers:
                if worker.position < 0 and waiting:
                    worker.position, task = waiting.popleft()
                    # If it has died, the read below says so.
                    with suppress(OSError):
                        worker.pipe.send((task, task.plugins()))
            busy = {worker.pipe: worker for worker in workers if worker.position >= 0}
            for pipe in wait(list(busy)):
                worker = busy[cast(Any, pipe)]
                try:
                    finished, value = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.remove(worker)
                    worker.stop()
                    finished, value = True, Failure("Its process died. If memory ran out, lower --jobs.")
                if finished:
                    position, worker.position = worker.position, -1
                    yield position, value
                else:
                    progress(worker.position, value)
    finally:
        for worker in workers:
            worker.stop()
