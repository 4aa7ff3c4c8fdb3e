"""A wildcard or query: it adds streams as they appear, and raises an alert while it can find none."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing
from math import inf

from streamrec.alert import Alert, Evidence
from streamrec.detection.detector import LOST_AFTER_S
from streamrec.monitor.open_episodes import OpenEpisodes
from streamrec.monitor.outages import STEADY_S
from streamrec.runtime import clock
from streamrec.runtime.waits import cancel, supervise
from streamrec.sources.source import Source, SourceFinder
from streamrec.status import StreamStatus
from streamrec.stream import SubjectId


class Search:
    """Hands each source of ``finder`` to ``found``.

    While nothing has been found, or the finder is cut off, the search shows as a stream without signal,
    under the finder's name.
    """

    def __init__(
        self, finder: SourceFinder, found: Callable[[Source], None], emit: Callable[[Alert], None]
    ) -> None:
        self.name = finder.name
        self._finder, self._found = finder, found
        self._episodes = OpenEpisodes(SubjectId(finder.name, finder.name), emit)
        self._empty = True
        self._failure, self._failed_at = "", 0.0
        self._working_at = clock.now()
        self._failing_at = -inf
        self._flapping = False
        self._task = asyncio.create_task(supervise(self._find, self._report))

    def tick(self, now: float) -> None:
        """Raise or end ``signal_lost``, as the search now stands."""
        if now - self._failed_at > LOST_AFTER_S:
            self._failure = ""
        if not (problem := self._problem()):
            self._working_at = now
            if not self._flapping or now - self._failing_at >= STEADY_S:
                self._episodes.end("signal_lost", t=0.0, message="Streams can be found.")
        elif now - self._working_at >= LOST_AFTER_S:
            if not self._episodes.own("signal_lost"):
                self._flapping = self._working_at - self._failing_at < STEADY_S
            self._failing_at = -inf if self._empty else now
            evidence = (Evidence("silence_s", now - self._working_at, LOST_AFTER_S),)
            self._episodes.begin("signal_lost", t=0.0, onset=0.0, message=problem, evidence=evidence)

    def status(self) -> StreamStatus | None:
        """Why streams may be missing; None where all is well."""
        problem = self._problem()
        return StreamStatus(name=self.name, state="no_signal", detail=problem) if problem else None

    async def stop(self, reason: str) -> None:
        """End the search."""
        await cancel([self._task])
        self._episodes.interrupt_own(0.0, reason)

    def _problem(self) -> str:
        return self._failure or self._finder.problem or ("No stream has been found." if self._empty else "")

    def _report(self, reason: str) -> None:
        self._failure, self._failed_at = f"The search for streams failed. {reason}", clock.now()

    async def _find(self) -> None:
        async with aclosing(self._finder.find()) as sources:
            async for source in sources:
                self._empty = False
                self._found(source)
