"""One subject, from its stream's blocks to its alerts and its status."""

import asyncio
from collections import Counter
from dataclasses import replace
from functools import partial

from streamrec.alert import Evidence
from streamrec.detection.detector import LOST_AFTER_S
from streamrec.detection.evidence import list_channels
from streamrec.detection.model import Model
from streamrec.detection.subjects import Subject
from streamrec.errors import InputError
from streamrec.monitor.baseline_store import BaselineStore
from streamrec.monitor.detector_runner import DetectorRunner
from streamrec.monitor.dispatch import Dispatcher
from streamrec.monitor.open_episodes import OpenEpisodes, Overload
from streamrec.monitor.reader import StreamReader
from streamrec.monitor.workers import Placement
from streamrec.runtime import clock
from streamrec.runtime.waits import cancel, finish, supervise
from streamrec.sources.backlog import Backlog, QueuedBlock
from streamrec.status import State, StreamStatus

MAX_LAG_S = 20.0
# Handing a block to a detector costs more than a block that completes no step, so those wait. Where a
# sink shows the signal they wait for two ticks at most, which are further apart in a large ward.
_GATHER_S = 1.0
# A core is given back after this many steps, so that a subject that is behind shares the cores.
_STEPS_AT_ONCE = 16
_PAUSE_AT_BLOCKS = 8
_LAST_BLOCKS_S = 2.0
_WATCHED_BEFORE_S = 1.0
_LAST_BASELINE_S = 3.0


class SubjectMonitor:
    """Analyses and reports on one subject of the stream that ``reader`` reads.

    It has a backlog, a detector and episodes of its own, so it shares only the link with other subjects.
    """

    def __init__(
        self,
        subject: Subject,
        reader: StreamReader,
        dispatcher: Dispatcher,
        placement: Placement,
        store: BaselineStore,
    ) -> None:
        self.id = subject.id_on(reader.source.name)
        self._reader, self._dispatcher, self._live = reader, dispatcher, reader.source.live
        self._counters: Counter[str] = Counter(dropped_samples=0)
        self._episodes = OpenEpisodes(self.id, dispatcher.alert)
        self._overload = Overload(self._episodes)
        self._backlog = Backlog(self._counters, max_age_s=MAX_LAG_S)
        kept = store if self._live and not reader.is_recording else None
        self._runner = DetectorRunner(
            subject, self.id, self._episodes, self._counters, placement, reader.unix_time, kept
        )
        if dispatcher.triggers:
            dispatcher.triggers.subjects.add(self.id)
            self._runner.low_latency = True
        self._runner.wants_readings = dispatcher.wants_readings or bool(dispatcher.triggers)
        self._placement = placement
        self._unwatched_t = 0.0
        self._gather_s = 0.0 if dispatcher.wants_signal else _GATHER_S
        self._wake, self._taken = asyncio.Event(), asyncio.Event()
        self._expecting = True
        self._finished = False
        self._working_on: float | None = None
        self._lag_s = 0.0
        self._worker = asyncio.create_task(supervise(self._work, self._report))

    @property
    def state(self) -> State:
        """The detector's state, unless there is no signal, or a fault makes ``normal`` unreliable."""
        state = self._runner.verdict.state
        if state == "normal" and self._runner.stream is not self._reader.info:
            # The verdict is on the sender before this one.
            state = "warming_up"
        if self._finished or self._reader.no_signal:
            return "no_signal"
        return "bad_signal" if self._episodes.any_own and state in ("normal", "warming_up") else state

    def put(self, queued: QueuedBlock, leap_s: float) -> None:
        """Take a block of all the stream's channels. ``leap_s`` is a gap before it that the clock denies."""
        if not self._expecting:
            return
        if leap_s and not queued.explained:
            # The clock may be the one that is wrong: it stands still while the machine sleeps.
            t = queued.block.index / queued.info.fs
            message = f"The sample index leapt by {leap_s:.3g} s, so samples may be missing."
            evidence = (Evidence("gap_s", leap_s, LOST_AFTER_S),)
            self._episodes.begin("signal_lost", t=t, onset=t, message=message, evidence=evidence)
            self._episodes.end("signal_lost", t=t, message="Samples go on from the new index.")
            queued = replace(queued, explained=True)
        self._follow_link()
        self._backlog.put(queued, may_drop=self._live)
        if self._is_due():
            self._wake.set()

    def can_wait(self, t: float) -> bool:
        """Whether no step, trace or trigger has a use yet for the samples before stream time ``t``."""
        runner, due_t = self._runner, self._runner.due_t
        if t >= due_t and self._working_on:
            # The detector has yet to say when its next step is. A busy ward must not cost more for that.
            hop_s = runner.config.hop_s
            due_t += hop_s * ((self._reader.t - due_t) // hop_s + 1)
        return t < due_t and self._live and self._gather_s >= _GATHER_S and not runner.low_latency

    async def wait_for_room(self) -> None:
        """Hold back a source that can wait until the detector has nearly caught up."""
        while len(self._backlog) >= _PAUSE_AT_BLOCKS:
            self._taken.clear()
            await self._taken.wait()

    def tick(self, now: float, every_s: float) -> None:
        """Check a live subject's detector, its lag and its link. This is called ``every_s``."""
        if self._dispatcher.wants_signal:
            self._gather_s = min(2 * every_s, _GATHER_S)
        self._runner.check_worker()
        if self._is_due():
            self._wake.set()
        self._check_load(now)
        self._follow_link()

    def status(self, now: float) -> StreamStatus:
        """How the subject is doing."""
        reader, info = self._reader, self._runner.info or self._reader.info
        counters = dict(self._counters)
        for name, count in (*reader.counters.items(), *reader.source.counters.items()):
            counters[name] = counters.get(name, 0) + count
        return StreamStatus(
            name=self.id.full_name,
            stream=self.id.stream,
            subject=self.id.subject,
            group=self.id.group,
            state=self.state,
            detail=self._detail(now),
            impaired=self._episodes.any_own
            or not (self._runner.verdict.watching and self._runner.config.rules),
            t=round(self._runner.t, 3),
            lag_s=round(max(self._lag_s, self._overdue_s(now)), 3),
            fs=info.fs if info else None,
            channels=len(info.labels) if info else 0,
            bad_channels=self._runner.verdict.bad_channels,
            counters=counters,
        )

    async def accept_as_normal(self) -> None:
        """Make the latest signal the baseline. Raises ``InputError`` where there is none to go by."""
        if self.state == "no_signal" or not self._expecting:
            raise InputError("There is no signal to take as normal. Try again when samples arrive.")
        await self._runner.accept_as_normal()

    def use_model(self, model: Model) -> None:
        """Use this version of the early model from the next block on."""
        self._runner.model = model

    async def finish(self) -> None:
        """Analyse the rest of a recording that has ended, and close the open episodes."""
        await self._drain(None)
        if failure := self._reader.failure:
            self._episodes.begin("signal_lost", t=self._reader.t, onset=self._reader.t, message=failure)
        self._close("The stream ended.")
        self._finished = True

    async def stop(self, reason: str) -> None:
        """Analyse what has arrived, if that is quick, and close the open episodes."""
        await self._drain(_LAST_BLOCKS_S)
        # A detector that is still at work cannot be asked for its baseline.
        if self._worker.done():
            await finish(asyncio.create_task(self._runner.save_baseline()), _LAST_BASELINE_S)
        await cancel([self._worker])
        if self._live:
            self._backlog.drop_all()
            self._check_load(clock.now())
        self._close(reason)

    def dismiss(self, reason: str) -> None:
        """Stop at once, for a subject that has no channel."""
        self._worker.cancel()
        self._episodes.follow(self._reader.outages)
        self._close(reason)

    async def _drain(self, timeout_s: float | None) -> None:
        self._expecting = False
        self._wake.set()
        await asyncio.wait([self._worker], timeout=timeout_s)

    def _follow_link(self) -> None:
        if self._expecting:
            self._episodes.follow(self._reader.outages)
            self._episodes.follow(self._reader.pace)

    def _is_due(self) -> bool:
        if not (self._backlog and self._expecting and self._live):
            return bool(self._backlog)
        return self._backlog.reaches(self._runner.due_t) or self._backlog.age_s(clock.now()) >= self._gather_s

    async def _work(self) -> None:
        while self._expecting or self._backlog:
            if not self._is_due():
                self._wake.clear()
                await self._wake.wait()
                continue
            run = self._backlog.take_run(_STEPS_AT_ONCE * self._runner.config.hop_s)
            self._taken.set()
            self._working_on = run[-1].arrived
            try:
                signal = await self._runner.update(run, partial(self._trigger, run))
            finally:
                self._working_on = None
            self._lag_s = clock.now() - run[-1].arrived if self._live else 0.0
            if signal:
                self._dispatcher.signal(signal)
            if not self._live:
                await self._dispatcher.keep_pace()

    def _trigger(self, run: list[QueuedBlock]) -> None:
        triggers, verdict, reader = self._dispatcher.triggers, self._runner.verdict, self._reader
        if not triggers:
            return
        unwatched = [step.t for step in verdict.readings if not step.watched]
        self._unwatched_t = max([self._unwatched_t or run[0].block.index / run[0].info.fs, *unwatched])
        for alert in verdict.alerts:
            if alert.kind == triggers.kind and alert.phase == "start":
                taken_at = min(reader.age.taken_at(alert.t), run[-1].arrived)
                # After a restart or a gap, a seizure that has had its trigger is found a second time.
                resumed = alert.onset < self._unwatched_t + _WATCHED_BEFORE_S
                fault = self._fault_at(alert.t, run[-1])
                triggers.take(alert, taken_at=taken_at, fault=fault, resumed=resumed)

    def _fault_at(self, t: float, last: QueuedBlock) -> str:
        """Why the step at ``t`` must cause no trigger. One faulty channel is enough, alerted or not."""
        verdict, now = self._runner.verdict, clock.now()
        step = min(verdict.readings, key=lambda reading: abs(reading.t - t))
        faults = {label: fault for label, fault in zip(step.channels, step.faults, strict=True) if fault}
        if faults := verdict.recent_faults | verdict.bad_channels | faults:
            return f"{list_channels(list(faults))}: {', '.join(dict.fromkeys(faults.values()))}"
        if last.info is not self._reader.info:
            return "the stream has changed since"
        if not step.watched or step.failures or self._episodes.any_own or self._reader.doubt(now):
            return self._detail(now) or "the signal or its baseline is in doubt"
        return ""

    def _overdue_s(self, now: float) -> float:
        if not self._live:
            return 0.0
        if self._working_on:
            return now - self._working_on
        return max(0.0, self._backlog.age_s(now) - self._gather_s)

    def _check_load(self, now: float) -> None:
        dropped = self._counters["dropped_samples"] + self._reader.source.counters["dropped_samples"]
        lag_s = self._overdue_s(now)
        if not self._episodes.own("overload"):
            # To wait for a worker that is starting begins no overload, as long as nothing is dropped.
            lag_s = min(lag_s, max(0.0, now - self._placement.ready_at))
        self._overload.update(now, self._runner.t, lag_s, dropped)

    def _report(self, reason: str) -> None:
        t = self._runner.t
        self._counters["detector_errors"] += 1
        self._episodes.begin("signal_bad", t=t, onset=t, message=f"The analysis failed. {reason}")

    def _close(self, reason: str) -> None:
        t = self._runner.t
        self._runner.release()
        self._episodes.interrupt_detected(
            t, reason, at=self._reader.unix_time(t) if self._reader.is_recording else None
        )
        self._overload.end(t, reason, interrupted=True)
        self._episodes.interrupt_own(t, reason)

    def _detail(self, now: float) -> str:
        reader, verdict = self._reader, self._runner.verdict
        if self._finished:
            return reader.failure or "the recording has ended"
        if reader.heard_at is None:
            return reader.problem or "waiting for the first samples"
        if reader.outages.silent:
            during = ", since the middle of a seizure alert" if verdict.state == "ictal" else ""
            return f"no samples for {now - reader.heard_at:.0f} s{during}. {reader.problem}".rstrip(". ")
        notes = ["overloaded" if self._episodes.own("overload") else "", *reader.notes(now)]
        if self._runner.restarts.fault:
            notes.append("the sender keeps restarting")
        return "; ".join(filter(None, [*notes, verdict.detail, self._runner.baselines.note]))
