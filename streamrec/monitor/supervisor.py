"""The monitor: every stream, every sink, and the clock that they are held against."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial

from streamrec.alert import iso_time
from streamrec.detection.settings import Config
from streamrec.monitor.dispatch import Dispatcher
from streamrec.monitor.journal import Journal
from streamrec.monitor.search import Search
from streamrec.monitor.subject import SubjectMonitor
from streamrec.monitor.ward import MAX_STREAMS, Bed, free_name
from streamrec.monitor.workers import Workers
from streamrec.runtime import clock
from streamrec.runtime.waits import cancel, supervise, wait_for
from streamrec.sinks.console import Console
from streamrec.sinks.sink import Sink
from streamrec.sources.source import Source, SourceFinder
from streamrec.status import MonitorStatus
from streamrec.text import printable

log = logging.getLogger(__name__)

_TICK_S = 0.1
_HEARTBEAT_S = 1.0
# More threads than cores only take the GIL from the event loop. With one, a slow stream would stall the rest.
_THREADS = max(2, os.cpu_count() or 1)
_STOPPED = "The monitor was stopped."


class Monitor:
    """Watches ``beds`` and reports to ``sinks``, as the monitor called ``name``.

    Attributes:
        stopping: Set it to end ``run``.
    """

    def __init__(self, name: str, beds: Sequence[Bed], sinks: Sequence[Sink], journal: Journal) -> None:
        self.name = name
        self.stopping = asyncio.Event()
        self._beds, self._sinks, self._journal = beds, sinks, journal
        self._subjects: dict[str, SubjectMonitor] = {}
        self._searches: list[Search] = []
        self._refused = 0
        self._fault = ""
        self._dispatcher: Dispatcher
        self._pool: Workers

    @property
    def failures(self) -> list[str]:
        """Why recordings could not be read to their end."""
        return [
            f"{subject.name}: {subject.failure}" for subject in self._subjects.values() if subject.failure
        ]

    async def run(self, ready: Callable[[], None] = lambda: None) -> None:
        """Monitor until ``stopping`` is set or the sources have ended, then close episodes and sinks."""
        async with AsyncExitStack() as opened:
            for sink in self._sinks:
                await sink.open()
                opened.push_async_callback(sink.close)
            opened.pop_all()
        self._dispatcher = Dispatcher(self._sinks, self._journal)
        self._pool = Workers(_THREADS)
        for bed in self._beds:
            if isinstance(bed.source, SourceFinder):
                found = partial(self._admit, config=bed.config)
                self._searches.append(Search(bed.source, found, self._dispatcher.alert))
            else:
                self._watch(bed.source, bed.config)
        ticking = asyncio.create_task(supervise(self._tick, self._report))
        try:
            ready()
            await self.stopping.wait()
        finally:
            await cancel([ticking])
            await asyncio.gather(*(search.stop(_STOPPED) for search in self._searches))
            await asyncio.gather(*(subject.stop(_STOPPED) for subject in self._subjects.values()))
            await self._dispatcher.close(self.status(online=False))
            self._pool.close()

    def status(self, *, online: bool = True) -> MonitorStatus:
        """How the running monitor is doing."""
        now = clock.now()
        streams = [subject.status(now) for subject in self._subjects.values()]
        streams += filter(None, (search.status() for search in self._searches))
        if not online:
            streams = [s.model_copy(update={"state": "no_signal", "detail": _STOPPED}) for s in streams]
        problems = [self._fault, *self._dispatcher.problems(now)]
        if self._refused:
            problems.append(f"{self._refused} streams beyond the limit of {MAX_STREAMS} are not watched.")
        return MonitorStatus(
            monitor=self.name,
            online=online,
            time=iso_time(clock.unix_time()),
            streams=tuple(streams),
            problems=tuple(printable(problem) for problem in problems if problem),
        )

    def _watch(self, source: Source, config: Config) -> None:
        self._subjects[source.name] = SubjectMonitor(source, config, self._dispatcher, self._pool)

    def _admit(self, source: Source, config: Config) -> None:
        if len(self._subjects) >= MAX_STREAMS:
            if not self._refused:
                log.error("%s is not watched: one monitor takes %d streams.", source.name, MAX_STREAMS)
            self._refused += 1
            return
        source.name = free_name(source.name, {*self._subjects, *(search.name for search in self._searches)})
        log.info("Found the stream %s.", source.name)
        self._watch(source, config)

    def _report(self, reason: str) -> None:
        self._fault = f"The check for silent streams failed and was started again. {reason}"

    async def _tick(self) -> None:
        told: list[str] = []
        due = 0.0
        while self._searches or not all(subject.finished for subject in self._subjects.values()):
            now = clock.now()
            for search in self._searches:
                search.tick(now)
            for subject in self._subjects.values():
                subject.tick(now)
            states: list[str] = [subject.state for subject in self._subjects.values()]
            if now >= due or states != told:
                self._dispatcher.status(self.status())
                told, due = states, now + _HEARTBEAT_S - _TICK_S / 2
            if all(isinstance(sink, Console) and sink.closed for sink in self._sinks):
                log.warning("Nothing reads the alerts any more, and there is no other sink.")
                break
            await wait_for(self.stopping, _TICK_S)
            if self.stopping.is_set():
                return
        self.stopping.set()
