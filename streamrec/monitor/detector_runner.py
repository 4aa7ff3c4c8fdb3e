"""The life cycle of one subject's detector: made, run on a thread, replaced after a change or failure."""

import asyncio
import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from streamrec.alert import Alert, Evidence, iso_time
from streamrec.detection.detector import Detector, use_model
from streamrec.detection.model import Model
from streamrec.detection.subjects import Subject, new_detector
from streamrec.errors import InputError
from streamrec.monitor.baseline_keeper import BaselineKeeper
from streamrec.monitor.baseline_store import BaselineStore
from streamrec.monitor.open_episodes import FaultState, Notice, OpenEpisodes
from streamrec.monitor.reader import SAME_SUBJECT_S
from streamrec.monitor.workers import Workers
from streamrec.reading import Reading
from streamrec.registry import MEASURES
from streamrec.runtime.waits import reason_for
from streamrec.sinks.sink import Signal
from streamrec.sources.backlog import QueuedBlock
from streamrec.status import State
from streamrec.stream import Block, StreamInfo, SubjectId

log = logging.getLogger(__name__)

_RETRY_AFTER_S = 5.0
_QUICK_S = 0.01
_RESTARTS_IN_A_ROW = 2
# A detector that lived this long without watching was kept from it by its signal, and has said so itself.
_LONG_WARMUP_S = 300.0
_NO_EEG = {"flat", "missing samples", "clipped"}


@dataclass(frozen=True)
class Verdict:
    """What the detector made of a block, copied so that the event loop never touches the detector."""

    state: State = "warming_up"
    detail: str = ""
    bad_channels: dict[str, str] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    alerts: tuple[Alert, ...] = ()
    has_evidence: bool = False
    has_watched: bool = False
    watching: bool = False
    baseline_restored: bool = False
    # Only where an episode starts.
    recent_faults: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, detector: Detector, alerts: list[Alert]) -> "Verdict":
        """The detector as it stands, with the ``alerts`` that it has just given."""
        return cls(
            detector.state,
            detector.detail,
            detector.bad_channels,
            detector.readings,
            tuple(alerts),
            detector.has_evidence,
            detector.has_watched,
            detector.watching,
            detector.baseline_restored,
            detector.recent_faults() if any(alert.phase == "start" for alert in alerts) else {},
        )


class Restarts(FaultState):
    """Whether the sender restarts so often that the subject is mostly warming up.

    A baseline is cut short if it is given up before it has been in use for as long as it took to learn.
    """

    def __init__(self) -> None:
        super().__init__("signal_bad")
        self._cut_short = 0
        self._onset = self._learning_s = self._watched_s = 0.0

    @property
    def again(self) -> bool:
        """Whether the baseline before the present one was cut short."""
        return self._cut_short > 0

    def analysed(self, start_t: float, end_t: float, *, watched: bool) -> None:
        """Take a span of stream time. ``watched``: whether the warm-up was over by its end."""
        if not (self._cut_short or self._learning_s):
            self._onset = start_t
        if not watched:
            self._learning_s += end_t - start_t
            return
        self._watched_s += end_t - start_t
        if self._cut_short and self._watched_s >= self._learning_s:
            self._cut_short, self.fault = 0, None
            message = f"The stream has been watched for {self._watched_s:.0f} s without a restart."
            self.recovery = Notice(t=end_t, message=message)

    def restarted(self, t: float) -> None:
        """Note that a new baseline is learned from ``t`` on."""
        short = self._watched_s < self._learning_s < _LONG_WARMUP_S
        self._cut_short = self._cut_short + 1 if short else 0
        self._learning_s = self._watched_s = 0.0
        if self._cut_short >= _RESTARTS_IN_A_ROW and not self.fault:
            self.fault = Notice(
                t=t,
                onset=self._onset,
                message=f"The sender has restarted {self._cut_short} times in {t - self._onset:.0f} s. "
                "Each restart begins a new warm-up, so the stream is hardly or never watched. "
                "Check the device's power and link, and that no second device has its address.",
                evidence=(Evidence("restarts", self._cut_short, _RESTARTS_IN_A_ROW),),
            )


class DetectorRunner:
    """Feeds a subject's channels to its detector and passes its alerts on.

    While there is no working detector, a ``signal_bad`` episode says why. A recording has no ``store``,
    and never goes on from an earlier baseline.

    Attributes:
        stream: The whole stream, as of the last block that was taken.
        info: The subject's part of the stream; None before the first block, and while it lacks a channel.
        verdict: The latest.
        model: The early model that marks have led to, in place of the config's.
        baselines: Carries the baseline from one detector to the next.
        restarts: Whether new baselines keep the stream from being watched.
        t: Stream seconds after the last sample that was taken.
        due_t: Samples before this stream time complete no step, so they can wait.
        low_latency: Whether a trigger may wait for the verdict.
    """

    def __init__(
        self,
        subject: Subject,
        owner: SubjectId,
        episodes: OpenEpisodes,
        counters: Counter[str],
        pool: Workers,
        unix_time: Callable[[float], float],
        store: BaselineStore | None,
    ) -> None:
        self._subject, self._episodes, self._counters = subject, episodes, counters
        self.config = subject.config()
        self._pool, self._unix_time = pool, unix_time
        self.stream: StreamInfo | None = None
        self.info: StreamInfo | None = None
        self._columns: list[int] = []
        self._detector: Detector | None = None
        self._retry_t = self.t = self.due_t = 0.0
        self.low_latency, self._step_cpu_s = False, 0.0
        self.verdict = Verdict()
        self.model: Model | None = None
        self.restarts = Restarts()
        max_age_s = self.config.baseline.max_age_s if store else 0.0
        self.baselines = BaselineKeeper(owner, max_age_s, store or BaselineStore(None), counters)
        self._faults: set[str] = set()
        self._live = store is not None
        # For how long every channel has been bad.
        self._away_s = 0.0
        # One thread at a time has the detector.
        self._lock = asyncio.Lock()

    async def update(self, run: list[QueuedBlock], decided: Callable[[], None]) -> Signal | None:
        """Analyse consecutive blocks of the stream, and return the subject's part of them as one.

        ``decided`` is called as soon as there is a new ``verdict``, ahead of all that can wait.
        """
        async with self._lock:
            return await self._update(run, decided)

    async def accept_as_normal(self) -> None:
        """Make the latest signal the baseline. Raises ``InputError`` where there is none to go by."""
        async with self._lock:
            detector = self._detector
            if detector is None or not self.verdict.has_watched:
                raise InputError("There is no baseline to replace yet. Wait for the warm-up to end.")
            if self._faults <= _NO_EEG:
                raise InputError("No channel has a usable signal. Check the electrodes first.")
            verdict = await self._pool.run(
                lambda: Verdict.of(detector, detector.accept_as_normal()), urgent=True
            )
            self.baselines.accepted()
            self._away_s = 0.0
            self._succeed(replace(verdict, readings=()), explained=False)
            await self._save_baseline()

    async def save_baseline(self) -> None:
        """Store the baseline as it stands."""
        async with self._lock:
            await self._save_baseline()

    async def _save_baseline(self, *, half_warm: bool = False) -> None:
        # What returns after a long time could pass for a new gain, and must not change what is stored.
        if self._detector and self.baselines.is_on and self._away_s < SAME_SUBJECT_S:
            save = partial(self._detector.save_baseline, half_warm=half_warm)
            self.baselines.keep(await self._pool.run(save, urgent=False), on_disk=not half_warm)

    async def _update(self, run: list[QueuedBlock], decided: Callable[[], None]) -> Signal | None:
        first, stream = run[0], run[0].info
        start_t, end_t = first.block.index / stream.fs, run[-1].block.end / stream.fs
        if stream is not self.stream:
            await self._save_baseline(half_warm=self.restarts.again and not self.verdict.has_watched)
            self._begin(stream, start_t, first.reason)
        if self.info is None:
            self.t = end_t
            return None
        samples = np.concatenate([each.block.samples for each in run]) if run[1:] else first.block.samples
        if self.info.labels != stream.labels:
            samples = samples.take(self._columns, axis=1)
        block = Block(first.block.index, samples, self._unix_time(start_t), run[-1].arrived)
        if start_t >= self._retry_t:
            outcome = await self._analyse(self.info, block)
            if isinstance(outcome, Verdict):
                self._succeed(outcome, explained=first.explained)
                decided()
                if outcome.readings and outcome.has_watched and self.baselines.is_due:
                    await self._save_baseline()
            else:
                self._fail(outcome, end_t)
        self.t = end_t
        self.restarts.analysed(start_t, end_t, watched=self.verdict.has_watched)
        self._episodes.follow(self.restarts)
        signal = Signal(self.info, self.config, block, self.verdict.readings)
        if self._is_back(stream):
            self._counters["new_baselines"] += 1
            self._begin(stream, end_t, "The signal is back after a long time, and may be another subject's.")
        return signal

    def _is_back(self, stream: StreamInfo) -> bool:
        """Whether a signal has returned after so long that the electrodes may be on someone else."""
        verdict = self.verdict
        if not (self._live and verdict.has_watched and verdict.readings) or stream.replay:
            return False
        if verdict.state == "ictal":
            self._away_s = 0.0
        elif len(verdict.bad_channels) == len(verdict.readings[-1].channels):
            self._away_s += sum(all(reading.faults) for reading in verdict.readings) * self.config.hop_s
        elif self._away_s < SAME_SUBJECT_S:
            self._away_s = 0.0
        else:
            # A seizure that is about to be found must not be lost to the check.
            return not verdict.has_evidence
        return False

    def _begin(self, stream: StreamInfo, t: float, reason: str) -> None:
        """Give up the detector, and find the subject's channels in ``stream``."""
        self._episodes.interrupt_detected(t, reason)
        self._episodes.end("signal_bad", t=t, message=reason, interrupted=True)
        self.stream, self._detector, self._retry_t, self.due_t = stream, None, 0.0, 0.0
        self.verdict, self._away_s = Verdict(), 0.0
        self.restarts.restarted(t)
        try:
            self.info, self._columns = self._subject.part_of(stream)
        except InputError as error:
            self.info = None
            self._fail(error, t)

    async def _analyse(self, info: StreamInfo, block: Block) -> Verdict | BaseException:
        if self._detector is None:
            offered = await self.baselines.offer(info, block.index / info.fs)
            refusal = await self._pool.run(partial(self._start, info, offered), urgent=False)
            if isinstance(refusal, BaseException):
                return refusal
            if refusal:
                self.baselines.refuse(refusal)
        urgent = self.verdict.has_evidence
        if self.low_latency:
            # On a thread, the step that decides a trigger would share the GIL with every other subject's.
            if urgent and self._is_quick(len(block.samples) / info.fs):
                return self._detect(block)
            # Let such a step of another subject go first.
            await asyncio.sleep(0)
        return await self._pool.run(partial(self._detect, block), urgent=urgent)

    def _is_quick(self, seconds: float) -> bool:
        """Whether the event loop can spare the time for so much signal. A plug-in might never return."""
        built_in = all(table.kind in MEASURES.built_in for table in self.config.measures.values())
        return built_in and self._step_cpu_s <= _QUICK_S and seconds <= 2 * self.config.hop_s

    def _start(self, info: StreamInfo, offered: str | None) -> str | BaseException:
        """Make the detector. Returns why it refuses the ``offered`` baseline, if it does."""
        try:
            self._detector = new_detector(info, self.config, run=uuid.uuid4().hex)
            if offered is None or self._detector.restore_baseline(offered):
                return ""
            return "it is of another rate, set of channels or config"
        except InputError as error:
            return "it is damaged, or from a newer streamrec" if self._detector else error
        except BaseException as error:
            return error

    def _detect(self, block: Block) -> Verdict | BaseException:
        assert self._detector
        try:
            if self.model:
                use_model(self._detector, self.model)
            began = time.thread_time()
            verdict = Verdict.of(self._detector, self._detector.update(block.samples, index=block.index))
            if verdict.readings:
                self._step_cpu_s = (time.thread_time() - began) / len(verdict.readings)
            return verdict
        except BaseException as error:  # A panic in compiled code may be no Exception.
            return error

    def _succeed(self, verdict: Verdict, *, explained: bool) -> None:
        self.verdict = verdict
        self._episodes.pass_on(
            replace(alert, time=iso_time(self._unix_time(alert.t)))
            for alert in verdict.alerts
            if not (explained and alert.kind == "signal_lost")
        )
        if verdict.readings:
            t = verdict.readings[-1].t
            self.due_t = t + self.config.hop_s
            self._faults = set(verdict.readings[-1].faults)
            self.baselines.follow(
                usable=self._away_s < SAME_SUBJECT_S and any("" in each.faults for each in verdict.readings),
                ictal=verdict.state == "ictal",
                restored=verdict.baseline_restored,
                doubtful=verdict.has_watched and not verdict.watching,
            )
            if verdict.state != "warming_up":
                self._episodes.end("signal_bad", t=t, message="The stream is analysed again.")

    def _fail(self, error: BaseException, t: float) -> None:
        cause = "This stream cannot be analysed." if isinstance(error, InputError) else "The detector failed."
        message = f"{cause} {reason_for(error)}"
        if not self._episodes.own("signal_bad") and not isinstance(error, InputError):
            log.error("%s A new one is started.", cause, exc_info=error)
        self._counters["detector_errors"] += 1
        self._detector, self._retry_t = None, t + _RETRY_AFTER_S
        self.verdict = Verdict("bad_signal", message)
        self.baselines.detector_failed()
        self._episodes.interrupt_detected(t, cause)
        self._episodes.begin("signal_bad", t=t, onset=t, message=message)
