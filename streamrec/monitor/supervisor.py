"""The monitor: it starts and stops every stream and sink, and sends the status."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamrec.alert import iso_time
from streamrec.detection.model import Model
from streamrec.detection.subjects import Subject
from streamrec.monitor.baseline_store import BaselineStore
from streamrec.monitor.dispatch import Dispatcher
from streamrec.monitor.journal import Journal
from streamrec.monitor.search import Search
from streamrec.monitor.source_list import MAX_STREAMS, WatchedSource
from streamrec.monitor.stream_monitor import StreamMonitor
from streamrec.monitor.workers import Workers
from streamrec.runtime import clock
from streamrec.runtime.waits import cancel, running, supervise, wait_for
from streamrec.sinks.console import Console
from streamrec.sinks.sink import Sink
from streamrec.sinks.triggers.sender import TriggerSender
from streamrec.sources.source import Source, SourceFinder
from streamrec.status import MonitorStatus
from streamrec.text import free_name, printable

log = logging.getLogger(__name__)

_TICK_S = 0.1
# A tick visits every subject, and may send a status of them all. In a large ward, ticks are further apart.
_TICK_PER_SUBJECT_S = 0.002
_LONGEST_TICK_S = 0.9
_HEARTBEAT_S = 1.0
_STOPPED = "The monitor was stopped."


class Monitor:
    """Watches ``sources`` and reports to ``sinks``, as the monitor called ``name``.

    ``baselines`` is the folder in which they outlive this run.

    Attributes:
        stopping: Set it to end ``run``.
        triggers: Set it before ``run``, which opens and closes it.
        workers: Set it before ``run``: the most worker processes, or None to go by the streams and cores.
    """

    def __init__(
        self,
        name: str,
        sources: Sequence[WatchedSource],
        sinks: Sequence[Sink],
        journal: Journal,
        baselines: Path | None = None,
    ) -> None:
        self.name = name
        self.stopping = asyncio.Event()
        self.triggers: TriggerSender | None = None
        self.workers: int | None = 0
        self._sources, self._sinks, self._journal = sources, sinks, journal
        self._store = BaselineStore(baselines)
        self._streams: list[StreamMonitor] = []
        self._full_names: set[str] = set()
        self._searches: list[Search] = []
        self._refused = 0
        self._fault = ""
        self._dispatcher: Dispatcher
        self._pool: Workers

    @property
    def failures(self) -> list[str]:
        """Why recordings could not be read to their end."""
        readers = (stream.reader for stream in self._streams)
        return [f"{reader.source.name}: {reader.failure}" for reader in readers if reader.failure]

    async def run(self, ready: Callable[[], None] = lambda: None) -> None:
        """Monitor until ``stopping`` is set or the sources have ended, then close episodes and sinks."""
        async with self.triggers or nullcontext():
            await self._run(ready)

    async def _run(self, ready: Callable[[], None]) -> None:
        async with AsyncExitStack() as opened:
            for sink in self._sinks:
                await sink.open()
                opened.push_async_callback(sink.close)
            opened.pop_all()
        self._dispatcher = Dispatcher(self._sinks, self._journal, self.triggers)
        self._pool = Workers(self.workers, low_latency=bool(self.triggers))
        tasks: list[asyncio.Task[None]] = []
        try:
            await self._prepare_workers()
            for watched in self._sources:
                if isinstance(watched.source, SourceFinder):
                    found = partial(self._admit, subjects=watched.subjects)
                    self._searches.append(Search(watched.source, found, self._dispatcher.alert))
                else:
                    self._watch(watched.source, watched.subjects)
            tasks.append(asyncio.create_task(supervise(self._tick, self._report)))
            ready()
            await self.stopping.wait()
        finally:
            if self.triggers:
                self.triggers.disarm()
            await cancel(tasks)
            await asyncio.gather(*(search.stop(_STOPPED) for search in self._searches))
            await asyncio.gather(*(stream.stop(_STOPPED) for stream in self._streams))
            last = self.status(online=False)
            await asyncio.gather(self._pool.close(), self._dispatcher.close(last), self._store.close())

    def status(self, *, online: bool = True) -> MonitorStatus:
        """How the running monitor is doing."""
        now = clock.now()
        streams = [status for stream in self._streams for status in stream.statuses(now)]
        streams += filter(None, (search.status() for search in self._searches))
        if not online:
            streams = [s.model_copy(update={"state": "no_signal", "detail": _STOPPED}) for s in streams]
        problems = [
            self._fault,
            self._store.problem,
            *self._pool.problems(now),
            *self._dispatcher.problems(now),
        ]
        if self._refused:
            problems.append(f"{self._refused} streams beyond the limit of {MAX_STREAMS} are not watched.")
        return MonitorStatus(
            monitor=self.name,
            online=online,
            time=iso_time(clock.unix_time()),
            streams=tuple(streams),
            problems=tuple(printable(problem) for problem in problems if problem),
        )

    async def accept_as_normal(self, name: str) -> bool:
        """Make the latest signal the baseline of the subject of that full name, and say whether there is one.

        Raises ``InputError`` where that cannot be done now.
        """
        for stream in self._streams:
            for subject in stream.monitors.values():
                if subject.id.full_name == name:
                    # A caller that gives up must not cost the ends of the episodes.
                    await asyncio.shield(subject.accept_as_normal())
                    return True
        return False

    def use_model(self, name: str, model: Model) -> None:
        """Give the subject of that full name another version of its early model."""
        for stream in self._streams:
            for subject in stream.monitors.values():
                if subject.id.full_name == name:
                    subject.use_model(model)

    async def _prepare_workers(self) -> None:
        async with running(self._pool.prepare(self._sources)) as preparing:
            while not (preparing.done() or self.stopping.is_set()):
                await asyncio.wait([preparing], timeout=_TICK_S)
                self._pool.tick(_TICK_S)

    def _watch(self, source: Source, subjects: Sequence[Subject]) -> None:
        self._streams.append(
            StreamMonitor(source, subjects, self._dispatcher, self._pool, self._store, self._full_names)
        )

    def _admit(self, source: Source, subjects: Sequence[Subject]) -> None:
        if len(self._streams) >= MAX_STREAMS:
            if not self._refused:
                log.error("%s is not watched: one monitor takes %d streams.", source.name, MAX_STREAMS)
            self._refused += 1
            return
        taken = {name for stream in self._streams for name in stream.names} | {s.name for s in self._searches}
        names: dict[int | None, str] = {}
        # The name of an entry with a wildcard is a prefix for the streams that it finds.
        for entry, prefix in {subject.entry: subject.stream for subject in subjects}.items():
            names[entry] = free_name(f"{prefix}/{source.name}" if prefix else source.name, taken)
            taken.add(names[entry])
        if len(names) == 1:
            (source.name,) = names.values()
        log.info("Found the stream %s.", source.name)
        self._watch(source, [replace(subject, stream=names[subject.entry]) for subject in subjects])

    def _report(self, reason: str) -> None:
        self._fault = f"The check for silent streams failed and was started again. {reason}"

    async def _tick(self) -> None:
        told: list[str] = []
        due = 0.0
        while self._searches or not all(stream.finished for stream in self._streams):
            now = clock.now()
            tick_s = min(_LONGEST_TICK_S, max(_TICK_S, _TICK_PER_SUBJECT_S * len(self._full_names)))
            for search in self._searches:
                search.tick(now)
            for stream in self._streams:
                stream.tick(now, tick_s)
            states: list[str] = [each.state for stream in self._streams for each in stream.monitors.values()]
            if now >= due or states != told:
                self._dispatcher.status(self.status())
                told, due = states, now + _HEARTBEAT_S - tick_s / 2
            self._pool.tick(tick_s)
            if not self.triggers and all(isinstance(sink, Console) and sink.closed for sink in self._sinks):
                log.warning("Nothing reads the alerts any more, and there is no other sink.")
                break
            await wait_for(self.stopping, tick_s)
            if self.stopping.is_set():
                return
        self.stopping.set()
