"""Where each stream's detectors run: on a thread of this process, or in one of its worker processes.

A stream that was running both times a worker was lost goes to an extra, more patient worker, so that it
cannot keep taking others down. If three workers in a row fail to start, detectors run in this process. So do
those whose measure a worker could not import as it is here: registered by a call, or upgraded since.
"""

import asyncio
import logging
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from math import ceil, inf
from typing import Any

from streamrec.detection.settings import Config
from streamrec.detection.subjects import Subject
from streamrec.monitor.analyser import Analyser, DetectorError, Method
from streamrec.monitor.source_list import WatchedSource
from streamrec.monitor.threads import Threads
from streamrec.monitor.worker_link import LONG_HANG_S, Worker, WorkerLostError
from streamrec.registry import MEASURES, Plugin, identify
from streamrec.runtime import clock
from streamrec.runtime.cores import usable_cores
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.waits import sentence_for
from streamrec.sources.source import Source
from streamrec.stream import StreamInfo
from streamrec.version import __version__

log = logging.getLogger(__name__)

FEW_STREAMS = 8
# Load is counted in beds. A stream is at least one, and more if it has more values a second than this.
_BED_VALUES = 19 * 256
# A worker takes some hundred megabytes, so another is started only when each has this load.
_LOAD_OF_A_WORKER = 8.0
_GATHER_PER_STREAM_S = 0.0002
_LONGEST_GATHER_S = 0.04
# A worker that is killed from outside may be running any stream. Twice the same is no accident.
_SUSPECT_AFTER_LOSSES = 2
_MOST_FAILED_STARTS = 3
_LOSS_SHOWN_S = 60.0


class Handle:
    """One detector, wherever it runs.

    Attributes:
        analyser: None where it is in a worker.
    """

    analyser: Analyser | None = None

    @property
    def loss(self) -> DetectorError | None:
        """Why it has gone with its worker, if it has."""
        return None

    def call(self, method: Method, *arguments: Any, urgent: bool = False) -> Awaitable[Any]:
        """The result of a method of its ``Analyser``. It raises ``DetectorError``."""
        raise NotImplementedError

    def close(self) -> None:
        """Let its memory go."""


class _OnThread(Handle):
    analyser: Analyser

    def __init__(self, threads: Threads, config: Config) -> None:
        self._threads, self.analyser = threads, Analyser(config)

    def call(self, method: Method, *arguments: Any, urgent: bool = False) -> Awaitable[Any]:
        return self._threads.run(partial(self.analyser.call, method, arguments), urgent=urgent)


class _InWorker(Handle):
    def __init__(self, worker: Worker, key: int, keys: set[int]) -> None:
        self._worker, self._key, self._keys = worker, key, keys
        keys.add(key)

    @property
    def loss(self) -> DetectorError | None:
        return self._worker.loss

    def call(self, method: str, *arguments: Any, urgent: bool = False) -> Awaitable[Any]:
        return self._worker.call(self._key, method, arguments, urgent)

    def close(self) -> None:
        self._keys.discard(self._key)
        self._worker.tell(self._key, "close")


class Placement:
    """The place of one stream's detectors. It is chosen with the first of them, and when a worker is lost.

    Attributes:
        keys: Those of its detectors in a worker.
        losses: How many workers were lost while they ran one of its detectors.
    """

    def __init__(self, workers: "Workers") -> None:
        self._workers = workers
        self.config_of = workers.config_of
        self.worker: Worker | None = None
        self.is_in_process = False
        self.keys: set[int] = set()
        self.load, self.losses = 1.0, 0

    @property
    def ready_at(self) -> float:
        """Since when its detectors can be called; infinite while its worker starts."""
        return self.worker.ready_at if self.worker else -inf

    @property
    def is_suspect(self) -> bool:
        """Whether the stream seems to kill or hang its workers."""
        return self.losses >= _SUSPECT_AFTER_LOSSES

    async def open(self, subject: Subject, stream: StreamInfo) -> Handle:
        """A place for a detector of ``subject``, which is on ``stream``."""
        self.load = max(1.0, stream.fs * len(stream.labels) / _BED_VALUES)
        return await self._workers.open(self, subject)


class Workers:
    """Starts worker processes as streams need them, and gives each stream to the one with the least load.

    Args:
        most: How many to start at most. With None, one for each core, and none for ``FEW_STREAMS``.
        low_latency: Whether triggers wait for the detectors.
    """

    def __init__(self, most: int | None, *, low_latency: bool = False) -> None:
        cores = usable_cores()
        # More threads than cores only take the GIL from the event loop. With one, a slow stream stalls all.
        self.threads = Threads(max(2, cores))
        self._is_automatic, self._low_latency = most is None, low_latency
        self._most = most if most is not None else cores if cores > 1 else 0
        self._placements: list[Placement] = []
        self._placed: dict[Worker, list[Placement]] = {}
        # Suspect streams share a worker, so that they cannot end those of the others again and again.
        self._for_suspects: Worker | None = None
        self._closing: set[asyncio.Task[None]] = set()
        self._configs: dict[int, tuple[dict[str, Any], Config]] = {}
        self._keys = count(1)
        self._failed_starts = 0
        self._loss, self._lost_at = "", -inf
        self._log = SparseLog(log)

    def add_stream(self) -> Placement:
        """Count one more stream."""
        self._placements.append(placement := Placement(self))
        return placement

    def config_of(self, subject: Subject) -> Config:
        """Its config. The streams of one address share a table, which is validated once."""
        if id(subject.table) not in self._configs:
            self._configs[id(subject.table)] = subject.table, subject.config()
        return self._configs[id(subject.table)][1]

    async def prepare(self, sources: Sequence[WatchedSource]) -> None:
        """Start the workers that are known to be needed, so that no sample has to wait for them."""
        streams = sum(isinstance(each.source, Source) for each in sources)
        if self._is_automatic:
            wanted = ceil(streams / _LOAD_OF_A_WORKER) if streams > FEW_STREAMS else 0
        else:
            wanted = streams if streams == len(sources) else self._most
        by_config = {id(subject.table): subject for each in sources for subject in each.subjects}
        subjects = list(filter(self._can_move, by_config.values())) if wanted else []

        async def load_kernels(worker: Worker | None) -> None:
            for subject in subjects:
                with suppress(WorkerLostError):
                    if worker and (handle := await self._open_in(worker, subject, set())):
                        handle.close()

        if subjects:
            await asyncio.gather(*(load_kernels(self._start()) for _ in range(min(wanted, self._most))))

    async def open(self, placement: Placement, subject: Subject) -> Handle:
        """A place for a detector of ``subject``, with the others of its stream."""
        while self._can_move(subject) and (worker := self._worker_of(placement)):
            try:
                if handle := await self._open_in(worker, subject, placement.keys):
                    return handle
                break
            except WorkerLostError:
                # One that never answered is no fault of this subject's.
                if worker.ready_at < inf:
                    raise
        return _OnThread(self.threads, self.config_of(subject))

    def tick(self, every_s: float) -> None:
        """Notice workers that hang. This is called ``every_s``."""
        for worker in list(self._placed):
            worker.tick(every_s)

    def problems(self, now: float) -> list[str]:
        """What has become of workers."""
        if self._failed_starts >= _MOST_FAILED_STARTS:
            return [f"Workers cannot be started, so detectors run in the main process. {self._loss}"]
        return [self._loss] if now - self._lost_at < _LOSS_SHOWN_S else []

    async def close(self) -> None:
        """Drop the work that has not begun, and end the workers."""
        self.threads.close()
        await asyncio.gather(*(worker.close() for worker in self._placed), *self._closing)

    def _plugins(self, subject: Subject) -> list[Plugin]:
        return identify((MEASURES, table.kind) for table in self.config_of(subject).measures.values())

    def _can_move(self, subject: Subject) -> bool:
        """A measure that was registered by a call exists only in this process."""
        return self._most > 0 and all(plugin.package for plugin in self._plugins(subject))

    async def _open_in(self, worker: Worker, subject: Subject, keys: set[int]) -> Handle | None:
        """None where the worker's code is not that of this process."""
        handle, table = _InWorker(worker, next(self._keys), keys), subject.table
        refusal = await handle.call("open", __version__, self._plugins(subject), id(table), table)
        self._failed_starts = 0
        if not refusal:
            return handle
        handle.close()
        self._log.warning(refusal, "A config's detectors run in the main process. %s", refusal)
        return None

    def _worker_of(self, placement: Placement) -> Worker | None:
        if placement.worker or placement.is_in_process:
            return placement.worker
        placement.worker = worker = self._choose(placement)
        if worker is None:
            placement.is_in_process = True
            return None
        self._placed[worker].append(placement)
        if not self._low_latency:
            worker.gather_s = min(_LONGEST_GATHER_S, _GATHER_PER_STREAM_S * len(self._placed[worker]))
        return worker

    def _choose(self, placement: Placement) -> Worker | None:
        if self._is_automatic and len(self._placements) <= FEW_STREAMS:
            return None
        if placement.is_suspect:
            # It may only be very slow.
            self._for_suspects = self._for_suspects or self._start(patience_s=LONG_HANG_S)
            return self._for_suspects
        loads = {
            worker: sum(each.load for each in placed)
            for worker, placed in self._placed.items()
            if worker is not self._for_suspects
        }
        least = min(loads, key=loads.__getitem__, default=None)
        has_room = least and loads[least] < (_LOAD_OF_A_WORKER if self._is_automatic else 1)
        return least if has_room or len(loads) >= self._most else self._start() or least

    def _start(self, **options: float) -> Worker | None:
        while self._failed_starts < _MOST_FAILED_STARTS:
            try:
                worker = Worker(self._lose, **options)
            except OSError as error:
                self._failed_starts += 1
                self._report(f"A worker process could not be started. {sentence_for(error)}")
            else:
                log.info("Started the worker process %d.", worker.pid)
                self._placed[worker] = []
                return worker
        return None

    def _lose(self, worker: Worker, key: int) -> None:
        placed = self._placed.pop(worker)
        for placement in placed:
            placement.worker = None
            placement.losses += key in placement.keys
            placement.keys.clear()
        if worker is self._for_suspects:
            self._for_suspects = None
        self._failed_starts += worker.ready_at == inf
        self._report(f"{worker.loss} Its streams, {len(placed)} in all, get new detectors.")
        self._closing.add(closing := asyncio.create_task(worker.close()))
        closing.add_done_callback(self._closing.discard)

    def _report(self, loss: str) -> None:
        self._loss, self._lost_at = loss, clock.now()
        log.error("%s", loss)
