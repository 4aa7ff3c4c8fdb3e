"""One stream, from its source to its alerts."""

import asyncio
from collections import Counter
from dataclasses import replace

from streamrec.alert import Evidence
from streamrec.detection.detector import LOST_AFTER_S
from streamrec.detection.settings import Config
from streamrec.monitor.backlog import Backlog, QueuedBlock
from streamrec.monitor.detector_runner import DetectorRunner
from streamrec.monitor.dispatch import Dispatcher
from streamrec.monitor.open_episodes import OpenEpisodes, Overload
from streamrec.monitor.reader import StreamReader
from streamrec.monitor.workers import Workers
from streamrec.runtime import clock
from streamrec.runtime.waits import cancel, supervise
from streamrec.sinks.sink import Signal
from streamrec.sources.source import Source
from streamrec.status import State, StreamStatus

# Handing a block to a thread costs more than a block that completes no step, so those wait: less
# long where a sink shows the signal.
_GATHER_SHOWN_S = 0.2
_GATHER_S = 1.0
# A thread is given back after this many steps, so that a stream that is behind shares the cores.
_STEPS_AT_ONCE = 16
_PAUSE_AT_BLOCKS = 8
_LAST_BLOCKS_S = 2.0


class SubjectMonitor:
    """Reads, analyses and reports on one stream, in tasks that share nothing with another stream's.

    Attributes:
        finished: Whether the source was a recording and has been analysed to its end.
        failure: Why a recording could not be read to its end.
    """

    def __init__(self, source: Source, config: Config, dispatcher: Dispatcher, pool: Workers) -> None:
        self.name = source.name
        self.finished = False
        self.failure = ""
        self._source, self._config, self._dispatcher = source, config, dispatcher
        self._counters: Counter[str] = Counter(samples=0, missing_samples=0, dropped_samples=0)
        self._episodes = OpenEpisodes(self.name, dispatcher.alert)
        self._overload = Overload(self._episodes)
        self._reader = StreamReader(source, self._counters, self._take)
        self._backlog = Backlog()
        self._runner = DetectorRunner(config, self._episodes, self._counters, pool, self._reader.unix_time)
        self._gather_s = _GATHER_SHOWN_S if dispatcher.wants_signal else _GATHER_S
        self._wake = asyncio.Event()
        self._reading = True
        self._working_on: float | None = None
        self._lag_s = 0.0
        self._reading_task = asyncio.create_task(self._read())
        self._worker = asyncio.create_task(supervise(self._work, self._report))

    @property
    def state(self) -> State:
        """The detector's state, unless there is no signal, or a calm verdict cannot be relied on."""
        outages, state = self._reader.outages, self._runner.verdict.state
        if self.finished or outages.heard_at is None or outages.silent:
            return "no_signal"
        if outages.fault and not outages.unsteady:
            return "no_signal"
        return "bad_signal" if self._episodes.any_own and state in ("normal", "warming_up") else state

    def tick(self, now: float) -> None:
        """Hold the stream against the clock."""
        if self.finished or not self._source.live:
            return
        if self._is_due():
            self._wake.set()
        self._check_load(now)
        if self._reading:
            self._reader.tick(now)
            self._episodes.follow(self._reader.outages)

    def status(self, now: float) -> StreamStatus:
        """How the stream is doing."""
        session = self._reader.session
        counters = self._counters.copy()
        counters.update(self._source.counters)
        return StreamStatus(
            name=self.name,
            state=self.state,
            detail=self._detail(now),
            impaired=self._episodes.any_own,
            t=round(self._runner.t, 3),
            lag_s=round(max(self._lag_s, self._overdue_s(now)), 3),
            fs=session.info.fs if session else None,
            channels=len(session.info.labels) if session else 0,
            bad_channels=self._runner.verdict.bad_channels,
            counters=dict(counters),
        )

    async def stop(self, reason: str) -> None:
        """Analyse what has arrived, if that is quick, and close the open episodes."""
        self._reading = False
        self._wake.set()
        await asyncio.gather(
            cancel([self._reading_task]), asyncio.wait([self._worker], timeout=_LAST_BLOCKS_S)
        )
        await cancel([self._worker])
        if self._source.live:
            self._counters["dropped_samples"] += self._backlog.clear()
            self._check_load(clock.now())
        self._close(reason)

    async def _read(self) -> None:
        self.failure = await self._reader.run()
        self._reading = False
        self._wake.set()
        await asyncio.wait([self._worker])
        if self.failure:
            self._episodes.begin("signal_lost", t=self._reader.t, onset=self._reader.t, message=self.failure)
        self._close("The stream ended.")
        self.finished = True

    def _take(self, waiting: QueuedBlock) -> None:
        if not self._reading:
            return
        if waiting.leap_s and not waiting.explained:
            # The clock may be the one that is wrong: it stands still while the machine sleeps.
            t = waiting.block.index / waiting.session.info.fs
            message = f"The sample index leapt by {waiting.leap_s:.3g} s, so samples may be missing."
            evidence = (Evidence("gap_s", waiting.leap_s, LOST_AFTER_S),)
            self._episodes.begin("signal_lost", t=t, onset=t, message=message, evidence=evidence)
            self._episodes.end("signal_lost", t=t, message="Samples go on from the new index.")
            waiting = replace(waiting, explained=True)
        self._episodes.follow(self._reader.outages)
        self._episodes.follow(self._reader.pace)
        self._counters["dropped_samples"] += self._backlog.put(waiting, may_drop=self._source.live)
        if not self._source.live and len(self._backlog) >= _PAUSE_AT_BLOCKS:
            self._reader.room.clear()
        if self._is_due():
            self._wake.set()

    def _is_due(self) -> bool:
        if not (self._backlog and self._reading and self._source.live):
            return bool(self._backlog)
        return self._backlog.reaches(self._runner.due_t) or self._backlog.age_s(clock.now()) >= self._gather_s

    async def _work(self) -> None:
        while self._reading or self._backlog:
            if not self._is_due():
                self._wake.clear()
                await self._wake.wait()
                continue
            run = self._backlog.take(_STEPS_AT_ONCE * self._config.hop_s)
            self._reader.room.set()
            self._working_on = run[-1].arrived
            try:
                block = await self._runner.update(run)
            finally:
                self._working_on = None
            self._lag_s = clock.now() - run[-1].arrived if self._source.live else 0.0
            readings = self._runner.verdict.readings
            self._dispatcher.signal(Signal(run[0].session.info, self._config, block, readings))
            if not self._source.live:
                await self._dispatcher.keep_pace()

    def _overdue_s(self, now: float) -> float:
        if not self._source.live:
            return 0.0
        if self._working_on:
            return now - self._working_on
        return max(0.0, self._backlog.age_s(now) - self._gather_s)

    def _check_load(self, now: float) -> None:
        dropped = self._counters["dropped_samples"] + self._source.counters["dropped_samples"]
        self._overload.update(now, self._runner.t, self._overdue_s(now), dropped)

    def _report(self, reason: str) -> None:
        t = self._runner.t
        self._counters["detector_errors"] += 1
        self._episodes.begin("signal_bad", t=t, onset=t, message=f"The analysis failed. {reason}")

    def _close(self, reason: str) -> None:
        t = self._runner.t
        self._episodes.interrupt_detected(
            t, reason, at=self._reader.unix_time(t) if self._reader.is_recording else None
        )
        self._overload.end(t, reason, interrupted=True)
        self._episodes.interrupt_own(t, reason)

    def _detail(self, now: float) -> str:
        reader, verdict = self._reader, self._runner.verdict
        if self.finished:
            return self.failure or "the recording has ended"
        if reader.heard_at is None:
            return reader.problem or "waiting for the first samples"
        if reader.outages.silent:
            during = ", since the middle of a seizure alert" if verdict.state == "ictal" else ""
            return f"no samples for {now - reader.heard_at:.0f} s{during}. {reader.problem}".rstrip(". ")
        notes = [reader.pace.detail, verdict.detail, reader.doubt(now)]
        if self._runner.restarts.fault:
            notes.insert(0, "the sender keeps restarting")
        if reader.outages.fault:
            notes.insert(0, "the link is unsteady" if reader.outages.unsteady else "samples are returning")
        if self._episodes.own("overload"):
            notes.insert(0, "overloaded")
        if (
            reader.clock.speed != 1
            and reader.clock.settled
            and not (reader.is_recording or reader.pace.fault)
        ):
            notes.append(f"samples come at {reader.clock.speed:.3g} times the stated rate")
        return "; ".join(filter(None, notes))
