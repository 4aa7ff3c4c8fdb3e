"""Running tasks on an existing Dask cluster."""

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from streamrec.errors import InputError, require
from streamrec.offline.tasks import Failure, T, Task, attempt_as_worker
from streamrec.registry import Plugin
from streamrec.version import __version__

log = logging.getLogger(__name__)

_CONNECT_S = 10


def run_on_cluster(tasks: Sequence[Task[T]], address: str) -> Generator[tuple[int, T | Failure], None, None]:
    """Each task's position and outcome, as they finish. Dask gives a dead worker's tasks to the others."""
    distributed = require("distributed", "cluster", "--scheduler")
    # It would log tracebacks for a lost scheduler, which is reported below in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and pass the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    try:
        if not client.nthreads():
            log.warning("The scheduler has no worker yet. Waiting for one: `dask worker %s`.", address)
        boxed, plugins = [[task] for task in tasks], [task.plugins() for task in tasks]
        futures = client.map(_attempt, boxed, plugins, version=__version__, pure=False)
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield positions[future.key], _outcome(future, distributed.KilledWorker)
            # Or the scheduler would compute it again when the worker that holds it dies.
            future.release()
    finally:
        client.close()


def _attempt(boxed: list[Task[T]], plugins: list[Plugin], version: str) -> T | Failure:
    if version != __version__:
        return Failure(f"A worker has streamrec {__version__}, not {version}. Install the same everywhere.")
    return attempt_as_worker(boxed[0], plugins)


def _outcome(future: Any, killed: type[Exception]) -> Any:
    try:
        return future.result()
    except killed:
        return Failure("Each worker that took it died. Give the workers more memory.")
    except CancelledError:
        raise InputError("The scheduler was lost, or cancelled the work. Start it, and run again.") from None
    except Exception as error:
        return Failure(f"The cluster could not run it: {error}. Install streamrec on every node.")
