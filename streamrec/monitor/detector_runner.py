"""The life cycle of one subject's detector: made, run on a thread, replaced after a change or failure."""

import logging
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from streamrec.alert import Alert, Evidence, iso_time
from streamrec.detection.detector import Detector
from streamrec.detection.subjects import Subject, new_detector
from streamrec.errors import InputError
from streamrec.monitor.open_episodes import FaultState, Notice, OpenEpisodes
from streamrec.monitor.workers import Workers
from streamrec.reading import Reading
from streamrec.runtime.waits import reason_for
from streamrec.sinks.sink import Signal
from streamrec.sources.backlog import QueuedBlock
from streamrec.status import State
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

_RETRY_AFTER_S = 5.0
_RESTARTS_IN_A_ROW = 2
# A detector that lived this long without watching was kept from it by its signal, and has said so itself.
_LONG_WARMUP_S = 300.0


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


class Restarts(FaultState):
    """Whether the sender restarts so often that the subject is mostly warming up.

    A baseline is cut short if it is given up before it has been in use for as long as it took to learn.
    """

    def __init__(self) -> None:
        super().__init__("signal_bad")
        self._cut_short = 0
        self._onset = self._learning_s = self._watched_s = 0.0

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

    While there is no working detector, a ``signal_bad`` episode says why.

    Attributes:
        info: The subject's part of the stream; None before the first block, and while it lacks a channel.
        verdict: The latest.
        restarts: Whether new baselines keep the stream from being watched.
        t: Stream seconds after the last sample that was taken.
        due_t: Samples before this stream time complete no step, so they can wait.
    """

    def __init__(
        self,
        subject: Subject,
        episodes: OpenEpisodes,
        counters: Counter[str],
        pool: Workers,
        unix_time: Callable[[float], float],
    ) -> None:
        self._subject, self._episodes, self._counters = subject, episodes, counters
        self.config = subject.config()
        self._pool, self._unix_time = pool, unix_time
        self._stream: StreamInfo | None = None
        self.info: StreamInfo | None = None
        self._columns: list[int] = []
        self._detector: Detector | None = None
        self._retry_t = self.t = self.due_t = 0.0
        self.verdict = Verdict()
        self.restarts = Restarts()

    async def update(self, run: list[QueuedBlock]) -> Signal | None:
        """Analyse consecutive blocks of the stream, and return the subject's part of them as one."""
        first, stream = run[0], run[0].info
        start_t, end_t = first.block.index / stream.fs, run[-1].block.end / stream.fs
        if stream is not self._stream:
            self._begin(stream, start_t, first.reason)
        if self.info is None:
            self.t = end_t
            return None
        samples = np.concatenate([each.block.samples for each in run]) if run[1:] else first.block.samples
        if self.info.labels != stream.labels:
            samples = samples.take(self._columns, axis=1)
        block = Block(first.block.index, samples, self._unix_time(start_t), run[-1].arrived)
        if start_t >= self._retry_t:
            outcome = await self._pool.run(
                partial(self._detect, self.info, block), urgent=self.verdict.has_evidence
            )
            if isinstance(outcome, Verdict):
                self._succeed(outcome, explained=first.explained)
            else:
                self._fail(outcome, end_t)
        self.t = end_t
        self.restarts.analysed(start_t, end_t, watched=self.verdict.has_watched)
        self._episodes.follow(self.restarts)
        return Signal(self.info, self.config, block, self.verdict.readings)

    def _begin(self, stream: StreamInfo, t: float, reason: str) -> None:
        """Give up the detector and its baselines, and find the subject's channels in ``stream``."""
        self._episodes.interrupt_detected(t, reason)
        self._episodes.end("signal_bad", t=t, message=reason, interrupted=True)
        self._stream, self._detector, self._retry_t, self.due_t = stream, None, 0.0, 0.0
        self.verdict = Verdict()
        self.restarts.restarted(t)
        try:
            self.info, self._columns = self._subject.part_of(stream)
        except InputError as error:
            self.info = None
            self._fail(error, t)

    def _detect(self, info: StreamInfo, block: Block) -> Verdict | BaseException:
        try:
            self._detector = self._detector or new_detector(info, self.config, run=uuid.uuid4().hex)
            detector = self._detector
            alerts = tuple(detector.update(block.samples, index=block.index))
            return Verdict(
                detector.state,
                detector.detail,
                detector.bad_channels,
                detector.readings,
                alerts,
                detector.has_evidence,
                detector.has_watched,
            )
        except BaseException as error:  # A panic in river's compiled code is no Exception.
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
        self._episodes.interrupt_detected(t, cause)
        self._episodes.begin("signal_bad", t=t, onset=t, message=message)
